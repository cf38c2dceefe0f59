"""Why requests go to the macro station."""

from dataclasses import dataclass

import numpy as np

from cellcache.config.arrays import Bools, Ints
from cellcache.planning.routing.caches import Caches
from cellcache.planning.routing.problem import RoutingProblem


@dataclass(frozen=True)
class CrowdTraffic:
    """An amount of traffic, counted both ways."""

    requests: int
    bytes: int


def macro_causes(
    problem: RoutingProblem, cached: Bools | Caches, routes: Ints
) -> dict[str, CrowdTraffic]:
    """Split a valid plan's macro traffic by the first thing that each request lacks.

    The keys are `no_helper_in_range`, `not_cached_in_range` and `out_of_bandwidth`. The last is
    every request left unrouted although a helper in range holds its file.
    """
    user, file, count = problem.requests.T
    size = problem.file_bytes[file]
    row, helper = problem.helpers_in_range(user)
    in_range = np.bincount(row, minlength=len(user)) > 0
    held = np.bincount(row[Caches.of(cached).holds(helper, file[row])], minlength=len(user)) > 0

    def traffic(rows: Bools) -> CrowdTraffic:
        return CrowdTraffic(int(count[rows].sum()), int(count[rows] @ size[rows]))

    servable = traffic(held)
    return {
        "no_helper_in_range": traffic(~in_range),
        "not_cached_in_range": traffic(in_range & ~held),
        "out_of_bandwidth": CrowdTraffic(
            servable.requests - int(routes[:, 3].sum()),
            servable.bytes - (problem.total_bytes - problem.macro_bytes(routes)),
        ),
    }
