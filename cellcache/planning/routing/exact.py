"""The optimum of eq. (1)-(8), by HiGHS."""

from cellcache.planning.routing.flow import route
from cellcache.planning.routing.problem import RoutingProblem, RoutingResult
from cellcache.planning.routing.program import optimise


def exact(problem: RoutingProblem, *, time_limit: float | None, **_: object) -> RoutingResult:
    network = problem.network
    answer = optimise(network, time_limit=time_limit)
    cached = network.cached(answer.opened)
    if network.equal_sizes:
        return RoutingResult(cached, route(problem, cached))
    return RoutingResult(cached, problem.deal(network.arc_demand, network.arc_helper, answer.flow))
