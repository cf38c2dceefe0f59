"""The table of routing solvers. Each is imported when it runs, since they all need scipy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Protocol

from cellcache.config.errors import InputError

if TYPE_CHECKING:
    from cellcache.config.arrays import Bools
    from cellcache.planning.routing.problem import RoutingProblem, RoutingResult


class Method(Protocol):
    """The signature of every solver. Only a time limit, in seconds, may make two runs differ."""

    def __call__(
        self, problem: RoutingProblem, *, seed: int, time_limit: float | None, start: Bools | None
    ) -> RoutingResult: ...


@dataclass(frozen=True)
class Solver:
    """A row of the table."""

    summary: str
    run: Method


def _imported(name: str) -> Any:
    def call(*args: object, **options: object) -> object:
        return resolve_name(f"{__package__}.{name}")(*args, **options)

    return call


SOLVERS: dict[str, Solver] = {
    "facility": Solver(
        "near-optimal in seconds, with a proven gap", _imported("facility:facility")
    ),
    "exact": Solver("the optimum of eq. (1)-(8), for small crowds", _imported("exact:exact")),
    "popular": Solver("the files most requested in range", _imported("baselines:popular")),
    "greedy": Solver("FemtoCaching, which ignores bandwidth", _imported("baselines:greedy")),
}
DEFAULT = "facility"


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
