"""The bicriteria algorithms of Table I. Each finds a split solution, then makes it whole."""

import math
import time
from collections.abc import Iterator
from itertools import chain, product

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import coo_array

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.planning.highs import minimise
from cellcache.planning.routing.network import totals
from cellcache.planning.routing.reduction.location import LocationProblem, LocationSolution
from cellcache.planning.routing.reduction.location_program import (
    UNFINISHED,
    require_room,
    solve_split,
)

_NEAREST = 2 / 3  # the share of a client that filtering keeps; it gives the factors 9 and 4
_LEAST_GAIN = 0.01  # of the cost, divided by the facilities: it keeps the search polynomial
_TINY = 1e-7


def filter_and_round(
    problem: LocationProblem, *, seed: int = 0, time_limit: float | None = None
) -> LocationSolution:
    """Shmoys, Tardos and Aardal: at most 9 times the optimum, within 4 times each capacity.

    That holds for metric costs if capacities are equal, or if facilities open for free.

    Args:
        problem: The facilities and clients.
        seed: Unused. Every solver takes it.
        time_limit: Seconds, or None for no limit.

    Returns:
        An assignment that may exceed capacities, with the linear relaxation's cost as
        `lower_bound`. If time runs out, it is empty and `finished` is false.

    Raises:
        InputError: If the capacities cannot hold the demand, even with clients split.
    """
    split = solve_split(problem, time_limit=time_limit)
    if split is None:
        return UNFINISHED
    require_room(split.cost)

    # Filter: each client keeps the nearest facilities that serve two thirds of it.
    links = np.lexsort((problem.link_cost, problem.link_group))
    links = links[split.clients[links] > _TINY]
    group, facility = problem.link_group[links], problem.link_facility[links]
    cost, share = problem.link_cost[links], split.clients[links] / problem.count[group]
    near = _sums_before(group, share) < _NEAREST
    radius = np.full(len(problem.count), -np.inf)
    np.maximum.at(radius, group[near], cost[near])
    kept = cost <= radius[group]
    group, facility, share = group[kept], facility[kept], share[kept]
    share /= np.bincount(group, share)[group]

    # Round: open whatever is half open. Then, the smallest radius first, each client with less
    # than half of its demand at open facilities opens the cheapest of its others.
    extent = split.opened / _NEAREST
    opened = extent >= 0.5
    while (needy := np.bincount(group, share * opened[facility], len(radius)) < 0.5).any():
        centre = np.where(needy, radius, np.inf).argmin()
        cluster = np.unique(facility[(group == centre) & ~opened[facility]])
        cluster = cluster[np.argsort(problem.opening_cost[cluster] / problem.capacity[cluster])]
        room = problem.capacity[cluster]
        chosen = cluster[room.cumsum() - room < extent[cluster] @ room - _TINY]
        inside = np.isin(facility, cluster)
        # Clients that are half served already may have a smaller radius, and are not moved.
        moved = inside & needy[group]
        weights = problem.capacity[chosen] / problem.capacity[chosen].sum()
        group = np.r_[group[~inside], group[moved].repeat(len(chosen))]
        facility = np.r_[facility[~inside], np.tile(chosen, moved.sum())]
        share = np.r_[share[~inside], np.outer(share[moved], weights).ravel()]
        opened[chosen] = True
    kept = opened[facility]
    return LocationSolution(
        make_whole(problem, group[kept], facility[kept], share[kept]), split.cost
    )


def local_search(
    problem: LocationProblem, *, seed: int = 0, time_limit: float | None = None
) -> LocationSolution:
    """Open, close and swap facilities while that gains, then round: within twice each capacity.

    For metric costs and equal capacities it costs at most 5 times the optimum. If facilities
    open for free there is nothing to search, and it costs no more than the optimum.

    Args:
        problem: The facilities and clients.
        seed: Decides the order in which moves are tried.
        time_limit: Seconds, or None for no limit.

    Returns:
        An assignment that may exceed capacities. Its `lower_bound` is the cost of serving with
        every facility open for free. If time runs out, `finished` is false, and the assignment is
        the best one found, or empty.

    Raises:
        InputError: If the capacities cannot hold the demand, even with clients split.
    """
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    opened, priced = np.ones(len(problem.capacity), bool), np.flatnonzero(problem.opening_cost)
    best = solve_split(problem, opened, time_limit=time_limit)
    if best is None:
        return UNFINISHED
    require_room(best.cost)
    lower_bound = best.cost - float(problem.opening_cost.sum())
    rng, finished = np.random.default_rng(seed), True
    moves = _moves(opened, rng.permutation(priced))
    while (trial := next(moves, None)) is not None:
        if problem.capacity @ trial < problem.demand @ problem.count:
            continue
        split = solve_split(problem, trial, time_limit=deadline - time.monotonic())
        if split is None or time.monotonic() > deadline:
            finished = False
            break
        if split.cost < best.cost * (1 - _LEAST_GAIN / len(opened)):
            best, moves = split, _moves(trial, rng.permutation(priced))
    used = best.clients > _TINY
    rows = make_whole(
        problem, problem.link_group[used], problem.link_facility[used], best.clients[used]
    )
    return LocationSolution(rows, lower_bound, finished)


def _moves(opened: Bools, priced: Ints) -> Iterator[Bools]:
    """Yield the open facilities after each opening or closing, then after each swap."""
    swaps = product(priced[opened[priced]], priced[~opened[priced]])
    for flipped in chain(priced, swaps):
        yield opened ^ np.isin(np.arange(len(opened)), flipped)


def make_whole(problem: LocationProblem, group: Ints, facility: Ints, weight: Floats) -> Ints:
    """Round groups that are split over facilities in proportion to `weight` (Shmoys and Tardos).

    The cost does not rise, and no facility gains more demand than its largest client has.
    """
    # At each facility, the parts of clients that are left over fill slots of one client each,
    # the largest demand first. A cheapest matching of whole clients to those slots is whole.
    order = np.lexsort((-problem.demand[group], facility))
    group, facility, weight = group[order], facility[order], weight[order]
    clients = weight / np.bincount(group, weight)[group] * problem.count[group]
    whole = np.floor(clients + _TINY).astype(np.int64)
    left = problem.count - totals(group, whole, len(problem.count))
    parts = np.flatnonzero((clients > whole + _TINY / 10) & (left[group] > 0))
    if len(parts):
        part = (clients - whole)[parts]
        start = _sums_before(facility[parts], part)
        slot = np.r_[start + _TINY / 100, start + part - _TINY / 100].astype(np.int64)
        parts = np.tile(parts, 2)  # each reaches two slots at most
        _, slot = np.unique(facility[parts] * len(parts) + slot, return_inverse=True)
        ones, each = np.ones(len(parts)), np.arange(len(parts))
        placed = coo_array((ones, (group[parts], each)), shape=(len(left), len(parts)))
        matching = minimise(
            problem.unit_cost(group[parts], facility[parts]) * problem.demand[group[parts]],
            [
                LinearConstraint(placed, left, left),
                LinearConstraint(coo_array((ones, (slot, each))), ub=1),
            ],
            upper=1.0,
            integral=True,
        )
        if matching.solution is None:
            raise RuntimeError("a fractional matching has no whole one")
        whole += totals(parts, matching.solution.round().astype(np.int64), len(whole))
    return np.column_stack([group, facility, whole])[whole > 0]


def _sums_before(group: Ints, values: Floats) -> Floats:
    """Return the sum of the earlier values of the same group. Groups are in rising order."""
    before: Floats = values.cumsum() - values
    before -= before[np.searchsorted(group, group)]
    return before
