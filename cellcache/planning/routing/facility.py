"""The default solver."""

from cellcache.planning.routing.baselines import greedy, popular
from cellcache.planning.routing.problem import RoutingProblem, RoutingResult


def facility(problem: RoutingProblem, **_: object) -> RoutingResult:
    return min(popular(problem), greedy(problem), key=lambda r: problem.macro_bytes(r.routes))
