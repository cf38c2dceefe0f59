"""The table of routing solvers. Each is imported when it runs, since they all need scipy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Protocol

from cellcache.config.errors import InputError
from cellcache.planning.progress import report
from cellcache.planning.routing.caches import Caches

if TYPE_CHECKING:
    from cellcache.config.arrays import Bools
    from cellcache.planning.routing.problem import RoutingProblem, RoutingResult
    from cellcache.planning.routing.reduction.location import LocationSolver


class RoutingMethod(Protocol):
    """The signature of every solver. Only a time limit, in seconds, may make two runs differ."""

    def __call__(
        self, problem: RoutingProblem, *, seed: int, time_limit: float | None, start: Bools | None
    ) -> RoutingResult: ...


@dataclass(frozen=True)
class RoutingSolver:
    """A row of `ROUTING_SOLVERS`, the table of solvers for a crowd.

    Args:
        summary: One line on what the solver does, for `--help` and comparisons.
        run: Called as `run(problem, *, seed, time_limit, start)`, it returns a `RoutingResult`.
            `time_limit` is in seconds, or None. `start` is the (helpers, files) array of the
            previous plan's caches, or None. It raises `InputError` for a problem that it cannot
            take.
    """

    summary: str
    run: RoutingMethod


def _imported(name: str) -> Any:
    def call(*args: object, **options: object) -> object:
        return resolve_name(f"{__package__}.{name}")(*args, **options)

    return call


def _reduced(
    name: str, solver: LocationSolver, max_links: int, *, uniform: bool = False
) -> RoutingMethod:
    def run(
        problem: RoutingProblem, *, seed: int, time_limit: float | None, start: Bools | None
    ) -> RoutingResult:
        from cellcache.planning.routing.reduction.bicriteria import through_reduction

        return through_reduction(
            problem,
            name,
            solver,
            uniform=uniform,
            max_links=max_links,
            seed=seed,
            time_limit=time_limit,
        )

    return run


SOLVERS: dict[str, RoutingSolver] = {
    "facility": RoutingSolver(
        "searches by prices for a near-optimal plan, and proves its gap",
        _imported("facility:facility"),
    ),
    "exact": RoutingSolver("finds the optimum, for small crowds", _imported("exact:exact")),
    "popular": RoutingSolver(
        "each helper caches what is most requested in its range", _imported("baselines:popular")
    ),
    "greedy": RoutingSolver(
        "adds the file that reaches most new requests, ignoring bandwidth (FemtoCaching)",
        _imported("baselines:greedy"),
    ),
    "location-exact": RoutingSolver(
        "solves the thesis's reduction to facility location exactly, for small crowds",
        _reduced("location-exact", _imported("reduction.location_program:solve_exactly"), 5_000),
    ),
    "location-rounding": RoutingSolver(
        "solves that reduction by rounding its linear program; for study",
        _reduced(
            "location-rounding", _imported("reduction.approximations:filter_and_round"), 100_000
        ),
    ),
    "location-search": RoutingSolver(
        "solves that reduction by local search; for study",
        _reduced("location-search", _imported("reduction.approximations:local_search"), 100_000),
    ),
}
DEFAULT = "facility"
_BUILT_IN = dict(SOLVERS)


def add_location_solver(
    name: str, solver: LocationSolver, *, uniform: bool = False, max_links: int = 10_000_000
) -> None:
    """Offer a facility-location solver as the routing solver `name`, in this process.

    Args:
        name: What `plan`, `run` and `compare` will call it. An earlier solver that was added under
            this name is replaced.
        solver: Called as `solver(problem, *, seed, time_limit)` with the crowd's
            `LocationProblem`, it returns a `LocationSolution`. The first line of its docstring
            becomes its summary.
        uniform: Whether it needs the form of F_JCR in which all capacities are equal.
        max_links: The largest problem that it takes.

    Raises:
        InputError: If `name` is that of a built-in solver. Planning raises it too, if files differ
            in size, if there are more than `max_links` links, or if `uniform` is asked of helpers
            that differ in bandwidth.
    """
    if name in _BUILT_IN:
        raise InputError(f"{name!r} is a built-in routing solver: choose another name")
    summary = (solver.__doc__ or "a facility-location solver").strip().partition("\n")[0]
    SOLVERS[name] = RoutingSolver(summary, _reduced(name, solver, max_links, uniform=uniform))


def solve(
    problem: RoutingProblem,
    name: str = DEFAULT,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    start: Bools | Caches | None = None,
) -> RoutingResult:
    """Run a solver. `start`, the caches of an earlier plan, is kept if it fits and is as good."""
    from cellcache.planning.routing.flow import route

    if name not in SOLVERS:
        raise InputError(f"there is no routing solver {name!r}: choose from {', '.join(SOLVERS)}")
    report(f"Routing the crowd with {name}")
    solver, earlier = SOLVERS[name], None if start is None else Caches.of(start)
    # Solvers from outside are promised an array. Ours take the list, which may be far smaller.
    given: Any = earlier if earlier is None or solver in _BUILT_IN.values() else earlier.dense()
    result = solver.run(problem, seed=seed, time_limit=time_limit, start=given)
    if earlier is not None and problem.fits(earlier).all():
        routes = route(problem, earlier)
        if problem.macro_bytes(routes) <= problem.macro_bytes(result.routes):
            return replace(result, cached=earlier, routes=routes, repair=None)
    return result
