"""Questions that are answered offline: how good is this plan, and which method is better?

`evaluate` checks one plan and works out its figures afresh, on the model and on the real walks that
`traces` reads. `headline` sets them beside a baseline and a bound, and `explanation` adds the
causes of what is missed and the thesis's own bounds.

`compare` runs solvers side by side. `sweeps` varies the scenario, `solver_runs` runs and judges
each solver there, and each run becomes one of the `rows` of the `results`, which `tables` and
`plots` show. `simulation` replays a request log against policies instead. `csv_export`
writes a plan for spreadsheets.

Nothing here prints: the commands do, from the tables of text that these modules return.
"""
