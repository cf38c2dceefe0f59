"""The thesis's reduction of a crowd with files of one size to facility location, and its solvers.

    RoutingProblem -> construction -> LocationProblem -> a solver -> bicriteria -> RoutingResult

- `location` defines facility location, and knows nothing of caches.
- `construction` builds the instance F_JCR, and reads a solution of it back by Rules 1-3.
- `location_program` solves any instance exactly, and `approximations` within stated factors.
- `bicriteria` runs the whole chain, and repairs a solution that exceeds capacities.
- `guarantees` works out what the thesis's Table I promises for a scenario.

F_JCR has a facility for every helper and file, so these solvers suit small catalogues only.
"""
