"""Facility location as a program for HiGHS: solved exactly, or with clients split."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import coo_array, diags_array, hstack

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.config.errors import InputError
from cellcache.planning.highs import HighsResult, minimise
from cellcache.planning.routing.reduction.location import LocationProblem, LocationSolution

UNFINISHED = LocationSolution(np.zeros((0, 3), np.int64), finished=False)


@dataclass(frozen=True, eq=False)
class Split:
    """A solution in which a client may use several facilities."""

    cost: float
    opened: Floats
    """(facilities,) between 0 and 1."""
    clients: Floats
    """(links,)"""


def solve_exactly(
    problem: LocationProblem, *, seed: int = 0, time_limit: float | None = None
) -> LocationSolution:
    """Find an optimum, within every capacity, with HiGHS.

    Args:
        problem: The facilities and clients.
        seed: Unused. Every solver takes it.
        time_limit: Seconds, or None for no limit.

    Returns:
        The optimum, and its cost as `lower_bound`. If time runs out, `finished` is false, and the
        assignment is the best one found, or empty.

    Raises:
        InputError: If the capacities cannot hold the demand.
    """
    group, facility = problem.link_group, problem.link_facility
    most = np.minimum(problem.count[group], problem.capacity[facility] // problem.demand[group])
    # A client that fills a facility shuts out all others, just as closing it would. Saying so
    # makes the relaxation of F_JCR as tight as that of eq. (1)-(8).
    fills = problem.demand[group] == problem.capacity[facility]
    outcome = _minimise(problem, most, fills, None, whole=True, time_limit=time_limit)
    require_room(outcome.bound)
    if outcome.solution is None:
        return UNFINISHED
    clients = outcome.solution[len(problem.capacity) :].round().astype(np.int64)
    rows = np.column_stack([group, facility, clients])[clients > 0]
    return LocationSolution(rows, outcome.bound, outcome.optimal)


def solve_split(
    problem: LocationProblem, opened: Bools | None = None, *, time_limit: float | None = None
) -> Split | None:
    """Solve the linear relaxation, or with `opened` given the transportation problem.

    The cost is infinite if the demand does not fit. None means that time ran out.
    """
    group, facility = problem.link_group, problem.link_facility
    most = problem.count[group] * (problem.demand[group] <= problem.capacity[facility])
    no_link = np.zeros(len(group), bool)
    outcome = _minimise(problem, most, no_link, opened, whole=False, time_limit=time_limit)
    if outcome.bound == math.inf:
        return Split(math.inf, np.zeros(len(problem.capacity)), np.zeros(len(group)))
    if outcome.solution is None or not outcome.optimal:
        return None
    return Split(outcome.bound, *np.split(outcome.solution.clip(min=0), [len(problem.capacity)]))


def require_room(cost: float) -> None:
    if cost == math.inf:
        raise InputError("the facilities' capacities cannot hold the clients' demand")


def _minimise(
    problem: LocationProblem,
    most: Ints,
    fills: Bools,
    opened: Bools | None,
    *,
    whole: bool,
    time_limit: float | None,
) -> HighsResult:
    """The columns are the opening of each facility, then the clients on each link."""
    facilities, groups, links = len(problem.capacity), len(problem.count), len(most)
    ones, each = np.ones(links), np.arange(links)
    of_group = coo_array((ones, (problem.link_group, each)), shape=(groups, links))
    at_facility = coo_array((ones, (problem.link_facility, each)), shape=(facilities, links))
    demand = problem.demand[problem.link_group].astype(float)
    shut_out = diags_array(most * ~fills * 1.0) @ at_facility.T
    served = hstack([coo_array((groups, facilities)), of_group])
    capacity = hstack([diags_array(-1.0 * problem.capacity), at_facility.multiply(demand)])
    only_open = hstack(
        [-shut_out, diags_array(~fills * 1.0) + shut_out @ at_facility.multiply(fills)]
    )
    free = problem.opening_cost == 0
    return minimise(
        np.r_[problem.opening_cost, problem.link_cost * demand],
        [
            LinearConstraint(served, problem.count, problem.count),
            LinearConstraint(capacity, ub=0),
            LinearConstraint(only_open, ub=0),
        ],
        lower=np.r_[free if opened is None else opened, np.zeros(links)],
        upper=np.r_[np.ones(facilities) if opened is None else opened, most].astype(float),
        integral=whole,
        time_limit=time_limit,
    )
