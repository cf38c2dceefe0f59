from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.planning.routing.causes import CrowdTraffic, macro_causes
from cellcache.planning.routing.flow import place, route, split_flow
from cellcache.planning.routing.problem import routing_problem
from tests.support.crowds import (
    asked_bytes,
    checked_macro_bytes,
    checked_served_bytes,
    crowd,
    long_tail,
    most_served,
    tiny_crowds,
    written,
)


@given(tiny_crowds() | tiny_crowds(equal_sizes=False), st.integers(0, 99))
def test_routing_for_fixed_caches_matches_enumeration(scenario, seed):
    problem = routing_problem(scenario)
    cached = np.random.default_rng(seed).random(problem.shape) < 0.7
    cached &= (cached * problem.file_bytes).cumsum(axis=1) <= problem.cache_bytes[:, None]
    macro = checked_macro_bytes(scenario, cached, route(problem, cached))
    assert asked_bytes(scenario) - macro == most_served(scenario, list(map(np.flatnonzero, cached)))


def test_a_flow_past_32_bits_is_exact_to_the_last_request():
    big = 2**50
    users = [([0, 1], [big + 3]), ([0], [big + 5])]
    scenario = written([1], [(1, big + 7), (1, big + 1)], users)
    cached = np.ones((2, 1), bool)
    routes = route(routing_problem(scenario), cached)
    assert routes.tolist() == [[0, 0, 0, 2], [0, 0, 1, big + 1], [1, 0, 0, big + 5]]


def test_exchanges_come_close_to_the_split_flow_on_a_large_crowd():
    sizes = range(10**6, 9 * 10**7, 77_777)
    scenario = crowd(
        0, helpers=20, files=50, users=90, requests=3000, held=99, load=0.5, sizes=sizes
    )
    problem = routing_problem(scenario)
    network = problem.network
    placement = place(network, np.ones(len(network.helper), bool))
    checked_macro_bytes(
        scenario, network.caches(placement.opened).dense(), problem.routes(placement.flow)
    )
    assert placement.served >= 0.999 * split_flow(network).sum()


def test_rounding_in_tiers_leaves_little_bandwidth_unused():
    tail = {"helpers": 30, "files": 10**6, "users": 200, "requests": 6_000, "reach": 6}
    problem = long_tail(0, **tail, cache=10**9, bandwidth=1)
    problem = replace(problem, bandwidth_bytes=np.full(30, problem.total_bytes // 30))
    network = problem.network
    placement = place(network, np.ones(len(network.helper), bool))
    result = problem.result(placement.opened, placement.flow, 0)
    assert checked_served_bytes(problem, result) >= 0.999 * split_flow(network).sum()


@pytest.mark.parametrize(
    ("cache", "share", "usable"), [(100, 0.29, 29), (2**62 - 1, 1, 2**62 - 1), (7, 0.5, 3)]
)
def test_the_share_of_a_cache_is_floored_to_bytes(cache, share, usable):
    assert routing_problem(written([1], [(cache, 1)], []), share).cache_bytes.tolist() == [usable]


def test_macro_traffic_is_split_by_cause():
    problem = routing_problem(written([2, 3], [(2, 4)], [([], [1, 1]), ([0], [5, 4])]))
    cached = np.array([[True, False]])
    assert macro_causes(problem, cached, route(problem, cached)) == {
        "no_helper_in_range": CrowdTraffic(2, 5),
        "not_cached_in_range": CrowdTraffic(4, 12),
        "out_of_bandwidth": CrowdTraffic(3, 6),
    }
