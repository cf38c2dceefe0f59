import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import cellcache
from cellcache.planning.routing.caches import Caches
from cellcache.planning.routing.causes import macro_causes
from cellcache.planning.routing.problem import routing_problem
from cellcache.planning.routing.solvers import solve
from cellcache.solvers import ROUTING_SOLVERS, RoutingResult, RoutingSolver, route
from tests.support.cases import case
from tests.support.crowds import checked_served_bytes, long_tail


@pytest.mark.parametrize("share", [0, 0.4, 1])
def test_a_list_of_copies_agrees_with_its_array(share):
    cached = np.random.default_rng(0).random((4, 7)) < share
    helper, file = np.nonzero(cached)
    repeated = Caches.from_pairs((4, 7), np.r_[helper[::-1], helper], np.r_[file[::-1], file])
    for caches in Caches.of(cached), repeated:
        assert np.array_equal(caches.dense(), cached)
        assert np.array_equal(caches.holds(*np.indices((4, 7))), cached)
        assert len(caches.file) == cached.sum()


def test_a_plugged_in_solver_gets_arrays_and_may_edit_a_built_in_result(monkeypatch):
    starts = []

    def without_the_first_helper(problem, *, seed, time_limit, start):
        starts.append(start)
        result = ROUTING_SOLVERS["popular"].run(problem, seed=seed, time_limit=None, start=start)
        result.cached[0] = False
        return replace(result, routes=route(problem, result.cached))

    monkeypatch.setitem(ROUTING_SOLVERS, "mine", RoutingSolver("", without_the_first_helper))
    scenario = case("crowd-8")
    first, second, *_ = cellcache.plan(scenario, routing="mine").allocation.values()
    assert (len(first), len(second) > 0) == (0, True)

    problem = routing_problem(scenario)
    solve(problem, "mine", start=Caches.from_pairs(problem.shape, [1], [2]))
    assert np.argwhere(starts[-1]).tolist() == [[1, 2]]


def test_a_result_needs_its_caches_and_routes_need_the_right_shape():
    with pytest.raises(TypeError, match="cached"):
        RoutingResult(routes=np.zeros((0, 4), int))
    with pytest.raises(cellcache.InputError, match=r"shape \(20, 8\), and need \(8, 20\)"):
        route(routing_problem(case("crowd-8")), np.zeros((20, 8), bool))


def test_memory_does_not_follow_helpers_times_files():
    problem = long_tail(
        0, helpers=1000, files=2_000_000, users=500, requests=1500, cache=10**6, bandwidth=10**7
    )
    tracemalloc.start()
    try:
        result = solve(problem, start=solve(problem, "popular").caches)
        macro_causes(problem, result.caches, result.routes)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1000 * 2_000_000 / 10  # a bit for each pair would be more
    assert checked_served_bytes(problem, result) > 0.9 * problem.total_bytes
