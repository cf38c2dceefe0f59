from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from cellcache.config.errors import InputError
from cellcache.planning.routing.reduction.approximations import (
    filter_and_round,
    local_search,
    make_whole,
)
from cellcache.planning.routing.reduction.location import LocationProblem
from cellcache.planning.routing.reduction.location_program import solve_exactly


def metric(seed, *, clients, facilities, uniform=True):
    """Return points in a square, with capacities for two to five times the demand."""
    rng = np.random.default_rng(seed)
    places, sites = rng.random((clients, 2)), rng.random((facilities, 2))
    demand = rng.integers(1, 6, clients)
    capacity = np.full(facilities, max(5, rng.integers(2, 6) * demand.sum() // facilities))
    if not uniform:
        capacity += rng.integers(0, 9, facilities)
    distance = np.linalg.norm(places[:, None] - sites, axis=2)
    return LocationProblem.from_costs(rng.uniform(1, 9, facilities), capacity, demand, distance)


@pytest.mark.parametrize("seed", range(6))
def test_exact_matches_enumeration(seed):
    problem = metric(seed, clients=6, facilities=3, uniform=False)
    cost, demand = problem.link_cost.reshape(6, 3), problem.demand
    optimum = min(
        problem.opening_cost[list(set(to))].sum() + cost[range(6), to] @ demand
        for to in product(range(3), repeat=6)
        if (np.bincount(to, demand, 3) <= problem.capacity).all()
    )
    solution = solve_exactly(problem)
    assert problem.cost(solution.checked(problem)) == pytest.approx(optimum)
    assert solution.lower_bound == pytest.approx(optimum)
    assert (problem.load(solution.assignment) <= problem.capacity).all()


@pytest.mark.parametrize("seed", range(8))
def test_approximations_keep_their_factors(seed):
    problem = metric(seed, clients=14, facilities=6)
    optimum = problem.cost(solve_exactly(problem).assignment)
    for solver, alpha, beta in [(filter_and_round, 9, 4), (local_search, 5, 2)]:
        solution = solver(problem, seed=seed)
        assignment = solution.checked(problem)
        assert solution.lower_bound <= optimum + 1e-9
        assert problem.cost(assignment) <= alpha * optimum
        assert (problem.load(assignment) <= beta * problem.capacity).all()


def test_rounding_opens_facilities_that_the_relaxation_opens_only_a_little():
    # Each client is near 4 of 13 sites on a ring, so the relaxation opens a quarter of each.
    offset = (np.arange(13)[:, None] - np.arange(13)) % 13
    problem = LocationProblem.from_costs([2] * 13, [13] * 13, [1] * 13, np.where(offset < 4, 1, 3))
    solution = filter_and_round(problem)
    assignment = solution.checked(problem)
    assert solution.lower_bound == pytest.approx(13 + 2 * 13 / 4)
    assert len(set(assignment[:, 1])) <= 3 * 13 / 4  # at most thrice what the relaxation opens
    assert problem.cost(assignment) <= 9 * solution.lower_bound


def test_local_search_swaps_where_opening_and_closing_gain_nothing():
    problem = LocationProblem.from_costs([100] * 3, [9] * 3, [1, 1], [[1, 4, 9], [9, 4, 1]])
    for seed in range(6):
        assert problem.cost(local_search(problem, seed=seed).assignment) == 108


@pytest.mark.parametrize("seed", range(10))
def test_making_whole_costs_no_more_and_adds_one_client_at_most(seed):
    rng = np.random.default_rng(seed)
    problem = metric(seed, clients=12, facilities=4)
    problem = replace(problem, opening_cost=np.zeros(4), count=rng.integers(1, 4, 12))
    share = rng.dirichlet([0.5] * 4, 12)
    split = share * (problem.count * problem.demand)[:, None]
    rows = make_whole(problem, problem.link_group, problem.link_facility, share.ravel())
    assert np.bincount(rows[:, 0], rows[:, 2]).tolist() == problem.count.tolist()
    assert problem.cost(rows) <= problem.link_cost @ split.ravel() + 1e-6
    assert (problem.load(rows) <= split.sum(axis=0) + problem.demand.max()).all()


@pytest.mark.parametrize("solver", [solve_exactly, filter_and_round, local_search])
def test_demand_that_does_not_fit_is_refused(solver):
    with pytest.raises(InputError, match="cannot hold"):
        solver(LocationProblem.from_costs([1], [3], [2, 2], [[1], [1]]))


@pytest.mark.parametrize(("demand", "message"), [([1], "a row for each"), ([1, 1.5], "whole")])
def test_wrong_costs_are_explained(demand, message):
    with pytest.raises(InputError, match=message):
        LocationProblem.from_costs([1], [3], demand, [[1], [1]])
