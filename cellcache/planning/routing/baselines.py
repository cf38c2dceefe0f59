"""Two ways to fill caches with no regard to bandwidth. Both are then routed as well as can be."""

import heapq

import numpy as np

from cellcache.config.arrays import Bools
from cellcache.planning.routing.flow import route
from cellcache.planning.routing.network import Network
from cellcache.planning.routing.problem import RoutingProblem, RoutingResult


def popular(problem: RoutingProblem, **_: object) -> RoutingResult:
    """Each helper caches what the users in its range ask for most."""
    cached = problem.network.caches(most_requested(problem.network))
    return RoutingResult(cached, route(problem, cached))


def greedy(problem: RoutingProblem, **_: object) -> RoutingResult:
    """FemtoCaching: cache, again and again, the file that puts the most new requests in reach."""
    cached = problem.network.caches(most_covering(problem.network))
    return RoutingResult(cached, route(problem, cached))


def most_requested(network: Network) -> Bools:
    """Return the facilities that `popular` opens."""
    return network.fill(network.by_facility(network.demand_count[network.arc_demand]))


def most_covering(network: Network) -> Bools:
    """Return the facilities that `greedy` opens. Ties go to the earlier helper, then file."""
    uncovered, room = network.demand_count.copy(), network.cache.tolist()
    helper, size = network.helper.tolist(), network.size[network.file].tolist()
    first_arc = np.searchsorted(network.arc_facility, np.arange(len(helper) + 1))
    opened = np.zeros(len(helper), bool)
    # Gains only fall, so one that is still right when it reaches the top is the largest.
    gains = network.by_facility(uncovered[network.arc_demand])
    queue = [(-gain, facility) for facility, gain in enumerate(gains.tolist())]
    heapq.heapify(queue)
    while queue:
        promised, facility = heapq.heappop(queue)
        if size[facility] > room[helper[facility]]:
            continue
        demands = network.arc_demand[first_arc[facility] : first_arc[facility + 1]]
        gain = int(uncovered[demands].sum())
        if gain == -promised:
            opened[facility], uncovered[demands] = True, 0
            room[helper[facility]] -= size[facility]
        elif gain:
            heapq.heappush(queue, (-gain, facility))
    return opened
