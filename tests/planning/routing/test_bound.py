import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cellcache.planning.routing.bound import (
    demand_prices,
    evident_bound,
    facility_values,
    upper_bound,
)
from cellcache.planning.routing.problem import routing_problem
from tests.support.crowds import asked_bytes, least_macro_bytes, long_tail, tiny_crowds, written


@given(tiny_crowds(equal_sizes=False), st.integers(0, 99))
def test_any_prices_give_a_true_bound(scenario, seed):
    problem, rng = routing_problem(scenario), np.random.default_rng(seed)
    network = problem.network
    prices = rng.random(len(network.volume)) ** 3, rng.random(len(network.cache)) ** 3
    served = asked_bytes(scenario) - least_macro_bytes(scenario)
    assert upper_bound(network, *prices) * problem.unit_bytes >= served
    assert evident_bound(network) * problem.unit_bytes >= served


def test_the_evident_bound_takes_the_tighter_limit_of_each_helper():
    users = [([0], [5, 4]), ([1], [7, 1])]
    assert evident_bound(routing_problem(written([1, 1], [(2, 3), (1, 99)], users)).network) == 10


def test_a_file_of_one_demand_is_priced_at_what_its_cheapest_helper_gains():
    users = [([0, 1], [4, 1])]
    network = routing_problem(written([1, 1], [(1, 9), (1, 9)], users)).network
    prices = demand_prices(network, np.array([2.0, 1.0]), np.array([0.0, 0.125]))
    assert prices.tolist() == [1 - 0.125 - 1 / 4, 0]


def test_no_facility_earns_more_than_its_room_costs():
    problem = long_tail(
        0, helpers=6, files=300, users=30, requests=900, cache=10**7, bandwidth=10**9
    )
    network, rng = problem.network, np.random.default_rng(0)
    cache, bandwidth = 3 * rng.random(6), rng.random(6) / 2
    value = facility_values(network, demand_prices(network, cache, bandwidth), bandwidth)
    assert (value <= cache[network.helper] + 1e-9).all()
