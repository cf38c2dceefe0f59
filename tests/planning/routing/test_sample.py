"""Large crowds, made small: the threshold is lowered, so that exact answers are within reach."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from cellcache.planning.progress import reporting_to
from cellcache.planning.routing import best_replies, facility, sample
from cellcache.planning.routing.problem import routing_problem
from cellcache.planning.routing.program import RoutingProgram
from cellcache.planning.routing.sample import Sample
from cellcache.planning.routing.solvers import solve
from tests.support.cases import EXPECTED, case
from tests.support.crowds import checked_served_bytes, long_tail, written

TAIL = {"helpers": 4, "files": 20_000, "users": 12, "requests": 5_000}


@pytest.fixture
def large_from(monkeypatch):
    def lower(arcs):
        for module in facility, best_replies:
            monkeypatch.setattr(module, "LARGE_ARCS", arcs)
        monkeypatch.setattr(facility, "_SMALL_UNEVEN_ARCS", 0)  # or HiGHS would do the proving

    return lower


def test_a_sample_keeps_to_its_arcs_and_stands_for_all_the_data():
    network = long_tail(0, **TAIL, cache=10**8, bandwidth=10**9).network
    drawn = Sample.of(network, np.ones(len(network.helper), bool), 2_000).network
    assert len(drawn.arc_demand) < 2_200 < len(network.arc_demand) / 2
    for amount in (lambda n: n.size[n.file].sum()), (lambda n: n.arc_limit @ n.arc_size):
        assert amount(drawn) == pytest.approx(amount(network), rel=0.1)


def test_files_that_are_large_beside_a_cache_get_no_stand_ins():
    network = routing_problem(case("crowd-12")).network
    drawn = Sample.of(network, np.ones(len(network.helper), bool), 10)
    assert drawn.kept.all()
    assert np.array_equal(drawn.network.size, network.size)


@pytest.mark.parametrize(("cache", "bandwidth"), [(3 * 10**6, 10**9), (5 * 10**6, 14 * 10**6)])
def test_a_sampled_crowd_is_planned_and_bounded_near_its_linear_program(
    large_from, cache, bandwidth
):
    large_from(4_000)
    problem, said = long_tail(1, **TAIL, cache=cache, bandwidth=bandwidth), []
    with reporting_to(said.append):
        result = solve(problem)
    program = RoutingProgram.of(problem.network)
    best = -linprog(-program.gain, program.matrix, program.limit, bounds=(0, 1)).fun * program.scale
    bound = problem.total_bytes - result.macro_bytes_lower_bound
    assert 0.99 * best <= checked_served_bytes(problem, result) <= best <= bound + 1 <= 1.02 * best
    assert any("sampling" in line for line in said)


@pytest.mark.parametrize("example", ["crowd-uneven", "crowd-uneven-tight"])
def test_the_bound_holds_against_the_optimum_however_poor_the_sample(
    large_from, monkeypatch, example
):
    large_from(60)
    monkeypatch.setattr(sample, "_GRAIN", 0.5)
    problem = routing_problem(case(example))
    result = solve(problem)
    macro = problem.total_bytes - checked_served_bytes(problem, result)
    assert 0 < result.macro_bytes_lower_bound <= EXPECTED[example]["macro_bytes_optimum"] <= macro


def test_a_sampled_crowd_keeps_its_files_when_one_cache_shrinks(large_from):
    large_from(4_000)
    problem = long_tail(1, **TAIL, cache=3 * 10**6, bandwidth=10**9)
    before = solve(problem).caches
    smaller = replace(problem, cache_bytes=problem.cache_bytes - [10**5, 0, 0, 0])
    after = solve(smaller, start=before, seed=1)
    checked_served_bytes(smaller, after)
    fetched = after.caches.file[~before.holds(after.caches.helper, after.caches.file)]
    assert problem.file_bytes[fetched].sum() < 0.1 * problem.cache_bytes.sum()


def test_a_helper_with_requests_waiting_gives_way_to_an_idle_one(large_from):
    large_from(0)
    # The first helper can send 4 of the 11 requests for its files. Only file 0 is of use to both.
    users = [([0, 1], [3, 0, 0]), ([0], [0, 8, 0]), ([1], [0, 0, 2])]
    network = routing_problem(written([1, 1, 1], [(2, 4), (1, 9)], users)).network
    opened = network.opened(np.array([[1, 1, 0], [0, 0, 1]], bool))
    replied = best_replies.reply_in_turn(network, opened, np.inf)
    assert network.caches(replied).dense()[1].tolist() == [True, False, False]
