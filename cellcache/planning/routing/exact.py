"""The optimum of eq. (1)-(8), by HiGHS."""

from cellcache.config.errors import InputError
from cellcache.planning.routing.baselines import most_covering, most_requested
from cellcache.planning.routing.flow import place
from cellcache.planning.routing.problem import RoutingProblem, RoutingResult
from cellcache.planning.routing.program import optimise

MAX_ARCS = 3_000
MAX_ARCS_WITH_TIME_LIMIT = 50_000


def exact(problem: RoutingProblem, *, time_limit: float | None, **_: object) -> RoutingResult:
    """Return the optimum; at a time limit, the best of HiGHS's plan and the baselines'."""
    network = problem.network
    arcs = len(network.arc_demand)
    if arcs > (MAX_ARCS if time_limit is None else MAX_ARCS_WITH_TIME_LIMIT):
        raise InputError(
            f"the crowd is too large for the routing solver 'exact': it has {arcs:,} pairs of a "
            f"demand and a helper, and the limit is {MAX_ARCS:,}, or {MAX_ARCS_WITH_TIME_LIMIT:,} "
            "with a time limit; use 'facility'"
        )
    answer = optimise(network, time_limit=time_limit)
    best = place(network, answer.opened, known=answer.flow, thorough=False)
    if best.served < answer.bound:
        others = (place(network, rule(network)) for rule in (most_requested, most_covering))
        best = max(best, *others, key=lambda placement: placement.served)
    return problem.result(best.opened, best.flow, answer.bound)
