"""JCR by any facility-location solver, and the two uses of a solution that exceeds capacities."""

import logging
import math
from dataclasses import replace

import numpy as np

from cellcache.config.arrays import Bools, Ints
from cellcache.config.errors import InputError
from cellcache.planning.routing.baselines import popular
from cellcache.planning.routing.network import running_totals
from cellcache.planning.routing.problem import Repair, RoutingProblem, RoutingResult
from cellcache.planning.routing.reduction.construction import Reduction
from cellcache.planning.routing.reduction.location import LocationSolver

log = logging.getLogger(__name__)

MAX_DEMAND = 10**12  # costs are floats, and must still tell one request from none
MAX_PAIRS = 10**8  # Rule 1 and its repair work on (helpers, files) arrays


def through_reduction(
    problem: RoutingProblem,
    name: str,
    solver: LocationSolver,
    *,
    uniform: bool,
    max_links: int,
    seed: int,
    time_limit: float | None,
) -> RoutingResult:
    """Theorem 1: build F_JCR, solve it, and make a valid plan of the solution."""
    reduction = Reduction(problem, uniform)
    if obstacle := reduction.obstacle or _too_large(reduction, max_links):
        raise InputError(f"the routing solver {name!r} does not suit: {obstacle}; use 'facility'")
    if not len(reduction.helpers):
        return replace(popular(problem), macro_bytes_lower_bound=problem.total_bytes)
    solution = solver(reduction.location, seed=seed, time_limit=time_limit)
    result = repaired(reduction, solution.checked(reduction.location))
    if not solution.finished:
        log.warning("%s ran out of time; taking the better of its plan and popular's", name)
        result = min(result, popular(problem), key=lambda each: problem.macro_bytes(each.routes))
    if solution.lower_bound is None or not math.isfinite(solution.lower_bound):
        return result
    requests = math.ceil(solution.lower_bound * (1 - 1e-7) - reduction.base_cost)  # Lemma 2
    least = min(max(0, requests) * problem.unit_bytes, problem.macro_bytes(result.routes))
    return replace(result, macro_bytes_lower_bound=least)


def _too_large(reduction: Reduction, max_links: int) -> str | None:
    if reduction.links > max_links:
        return f"F_JCR has {reduction.links:,} links, and its limit is {max_links:,}"
    if reduction.total_demand > MAX_DEMAND:
        return f"F_JCR has a demand of {reduction.total_demand:,}, and its limit is 10^12"
    if (pairs := math.prod(reduction.problem.shape)) > MAX_PAIRS:
        return f"there are {pairs:,} pairs of a helper and a file, and its limit is {MAX_PAIRS:,}"
    return None


def repaired(reduction: Reduction, assignment: Ints) -> RoutingResult:
    """Apply Rules 1-3, and undo whatever breaks a constraint of JCR."""
    problem, network = reduction.problem, reduction.problem.network
    placed, asked, misrouted = reduction.rules(assignment)

    # Blockers that share a facility leave too many files cached. The least used go.
    use = np.zeros(problem.shape, np.int64)
    use[network.helper, network.file] = network.by_facility(asked)
    rank = np.where(placed, -use, 1).argsort(axis=1, kind="stable").argsort(axis=1)
    cached = placed & (rank < network.cache[:, None])

    def to_files_in(caches: Bools) -> Ints:
        return asked * caches[network.helper, network.file][network.arc_facility]

    relaxed = to_files_in(cached)
    room = network.bandwidth[network.arc_helper] - running_totals(network.arc_helper, relaxed)
    valid = (room + relaxed).clip(0, relaxed)
    relaxed_routes, routes = problem.routes(relaxed), problem.routes(valid)
    load = network.by_helper(relaxed) * problem.unit_bytes
    repair = Repair(
        macro_bytes_before=problem.total_bytes
        - (int(asked.sum()) + misrouted) * problem.unit_bytes,
        evicted_files=int((placed & ~cached).sum()),
        misrouted_requests=misrouted + int((asked - to_files_in(placed)).sum()),
        routes_with_extra_bandwidth=relaxed_routes,
        macro_bytes_with_extra_bandwidth=problem.macro_bytes(relaxed_routes),
        extra_bandwidth_bytes=(load - problem.bandwidth_bytes).clip(min=0),
        macro_bytes_after=problem.macro_bytes(routes),
    )
    return RoutingResult(cached, routes, repair=repair)
