"""Joint caching and routing (JCR) for a crowd that stands still: chapter 2 of the thesis.

It chooses whole files for each cache and a helper for each request, so that the macro station sends
the fewest bytes. docs/routing.md states the model.

    Scenario -> problem -> network -> a solver -> open facilities -> flow -> RoutingResult

- `problem` holds the scenario as arrays, and deals a flow back out to users as routes.
- `network` merges like requests into *demands*, and lists the *facilities*: the pairs of a helper
  and a file that someone in its range wants. Nothing else is ever looked at, so time and memory
  follow the requests, and not helpers times files. `caches` lists the result in the same way.
- `solvers` is the table of solvers: `baselines`, `exact`, `facility`, and those of `reduction`.
- `facility`, the default, directs `best_replies`, `prices`, `sample` and `bound`.
- `program` writes the model for HiGHS and for `prices`.
- `flow` routes requests to given caches, and `causes` says why the others were missed.
"""
