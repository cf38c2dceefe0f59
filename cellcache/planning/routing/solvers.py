"""The table of routing solvers. Each is imported when it runs, since they all need scipy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Protocol

from cellcache.config.errors import InputError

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
    """A row of the table."""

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
        "near-optimal in seconds, with a proven gap", _imported("facility:facility")
    ),
    "exact": RoutingSolver(
        "the optimum of eq. (1)-(8), for small crowds", _imported("exact:exact")
    ),
    "popular": RoutingSolver("the files most requested in range", _imported("baselines:popular")),
    "greedy": RoutingSolver("FemtoCaching, which ignores bandwidth", _imported("baselines:greedy")),
    "location-exact": RoutingSolver(
        "the optimum of the facility-location instance, for small crowds",
        _reduced("location-exact", _imported("location_program:solve_exactly"), 5_000),
    ),
    "location-rounding": RoutingSolver(
        "Table I, row 3: filter and round the linear program",
        _reduced("location-rounding", _imported("approximations:filter_and_round"), 100_000),
    ),
    "location-search": RoutingSolver(
        "Table I, rows 1, 4 and 5: local search, then rounding",
        _reduced("location-search", _imported("approximations:local_search"), 100_000),
    ),
}
DEFAULT = "facility"
_BUILT_IN = frozenset(SOLVERS)


def add_location_solver(
    name: str, solver: LocationSolver, *, uniform: bool = False, max_links: int = 10_000_000
) -> None:
    """Offer a facility-location solver as the routing solver `name`, in this process.

    With `uniform` it is given the form of F_JCR in which all capacities are equal.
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
    start: Bools | None = None,
) -> RoutingResult:
    """Run a solver. `start`, the caches of an earlier plan, is kept if it fits and is as good."""
    from cellcache.planning.routing.flow import route

    if name not in SOLVERS:
        raise InputError(f"there is no routing solver {name!r}: choose from {', '.join(SOLVERS)}")
    result = SOLVERS[name].run(problem, seed=seed, time_limit=time_limit, start=start)
    if start is not None and problem.fits(start).all():
        routes = route(problem, start)
        if problem.macro_bytes(routes) <= problem.macro_bytes(result.routes):
            return replace(result, cached=start.copy(), routes=routes, repair=None)
    return result
