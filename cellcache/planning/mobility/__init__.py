"""Storage for moving users: chapter 1 of the thesis.

A user walks from helper to helper, collects coded pieces of a file, and fails if they do not add up
to the file by a deadline. The aim is the allocation that fails least often.

The model. `problem` turns a scenario into arrays: the `chain` that users follow, and the
`popularity` of the files. `bundling` joins like files, and solvers then take each bundle for one
file. `walks` groups the walks that meet the same helpers, and `failure` judges an allocation on
them.

Solving. `solvers` is the table of methods: `independent` has HUA and ACA, `mip` has OCA, and
`cooperative` is the default. A distributed one runs on two sides. The coordinator's cuts out each
helper's `subproblem`, and asks for and checks its answers (`questioning`). The helper's is
`local_solver`, with `knapsack`, and needs numpy only. What passes between them is in `exchange`,
and is validated with `checks`.

Judging. `bound` proves how good any plan can be, and `analysis` gives the figures of the thesis's
section V. `ragged` has the array helpers that several of these share.
"""
