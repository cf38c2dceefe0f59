import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings

from cellcache.config.errors import InputError
from cellcache.planning.routing.problem import routing_problem
from cellcache.planning.routing.solvers import SOLVERS, solve
from tests.support.cases import CROWDS, EXPECTED, case
from tests.support.crowds import (
    KINDS,
    UNEVEN,
    asked_bytes,
    checked_macro_bytes,
    crowd,
    least_macro_bytes,
    scaled,
    tiny_crowds,
    written,
)

ANY_SIZES = ["facility", "exact", "popular", "greedy"]
OPTIMAL = ["facility", "exact", "location-exact"]  # on tiny crowds
STADIUM = {"helpers": 32, "files": 100, "users": 300, "requests": 10_000, "held": 5, "load": 0.45}


def run(scenario, name, **options):
    """Return a solver's result and its macro bytes, after checking that the plan is valid."""
    result = solve(routing_problem(scenario), name, **options)
    macro = checked_macro_bytes(scenario, result.cached, result.routes)
    assert (result.macro_bytes_lower_bound or 0) <= macro
    return result, macro


def check_against_enumeration(scenario, names):
    optimum = least_macro_bytes(scenario)
    for name in names:
        result, macro = run(scenario, name)
        assert (result.macro_bytes_lower_bound or 0) <= optimum
        if name in OPTIMAL:
            assert result.macro_bytes_lower_bound == macro == optimum


@given(tiny_crowds())
def test_every_solver_gives_a_valid_plan_and_a_true_bound(scenario):
    check_against_enumeration(scenario, SOLVERS)


@settings(max_examples=40)
@given(tiny_crowds(equal_sizes=False))
def test_plans_and_bounds_hold_for_unequal_sizes(scenario):
    check_against_enumeration(scenario, ANY_SIZES)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(
    ("helper", "users", "macro"),
    [
        pytest.param((10, 99), [([], [2, 1])], 30, id="out of range"),
        pytest.param((10, 99), [([0], [0, 0])], 0, id="no demand"),
        pytest.param((10, 99), [], 0, id="no users"),
        pytest.param((0, 99), [([0], [2, 1])], 30, id="no cache"),
        pytest.param((0, 0), [([0], [2, 1])], 30, id="offline"),
        pytest.param((10, 9), [([0], [2, 1])], 30, id="bandwidth below one file"),
        pytest.param((2**62, 2**62), [([0], [2, 1])], 0, id="cache past the catalogue"),
    ],
)
def test_edges(name, helper, users, macro):
    assert run(written([10, 10], [helper], users), name)[1] == macro


def test_the_thesis_example_loses_6_requests_when_bandwidth_is_ignored():
    result, macro = run(case("thesis-example"), "greedy")
    assert macro == 6
    assert result.cached.tolist() == [[False, True], [True, False]]


def test_popular_ranks_by_the_requests_in_range_and_skips_what_does_not_fit():
    scenario = written([3, 2, 1], [(4, 99), (2, 99)], [([0], [5, 4, 1]), ([1], [0, 1, 1])])
    assert run(scenario, "popular")[0].cached.tolist() == [[1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize("name", OPTIMAL)
@pytest.mark.parametrize("example", ["thesis-example", "thesis-reduction", "crowd-edges"])
def test_the_smallest_cases_are_solved_exactly(example, name):
    assert run(case(example), name)[1] == EXPECTED[example]["macro_bytes_optimum"]


@pytest.mark.parametrize("example", ["crowd-8", "crowd-uneven"])
def test_exact_proves_the_known_optimum(example):
    result, macro = run(case(example), "exact")
    assert macro == result.macro_bytes_lower_bound == EXPECTED[example]["macro_bytes_optimum"]


@pytest.mark.parametrize("example", CROWDS)
def test_facility_serves_all_but_half_a_percent_of_the_optimum(example):
    total, optimum = EXPECTED[example]["total_bytes"], EXPECTED[example]["macro_bytes_optimum"]
    result, macro = run(case(example), "facility")
    assert total - macro >= 0.995 * (total - optimum)
    assert result.macro_bytes_lower_bound <= optimum


@pytest.mark.parametrize(("sizes", "gap"), [((1,), 0.015), (UNEVEN, 0.04)])
def test_facility_proves_a_small_gap_without_highs(sizes, gap):
    scenario = crowd(1, **STADIUM, sizes=sizes)
    result, macro = run(scenario, "facility")
    assert macro - result.macro_bytes_lower_bound <= gap * (asked_bytes(scenario) - macro)
    assert macro < run(scenario, "greedy")[1]


def test_a_seed_decides_the_plan():
    first, again, other = (run(case("crowd-12"), "facility", seed=seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first.routes, again.routes)
    assert not np.array_equal(first.cached, other.cached)


@pytest.mark.parametrize("name", [name for name in SOLVERS if name != "greedy"])
def test_a_time_limit_that_allows_nothing_still_matches_popular(name):
    scenario = case("crowd-12")
    assert run(scenario, name, time_limit=1e-9)[1] <= run(scenario, "popular")[1]


@pytest.mark.parametrize("name", ["facility", "popular"])
def test_a_start_that_is_as_good_is_kept(name):
    scenario = written([1, 1], [(1, 5)], [([0], [2, 2])])
    for start in np.eye(2, dtype=bool)[:, None]:
        assert np.array_equal(run(scenario, name, start=start)[0].cached, start)


def test_an_empty_start_changes_nothing():
    starts = None, np.zeros((12, 30), bool)
    cold, empty = (run(case("crowd-12"), "facility", start=start)[0] for start in starts)
    assert np.array_equal(cold.routes, empty.routes)


def test_a_start_that_no_longer_fits_is_cut_down():
    scenario = case("crowd-12")
    everything = np.ones((12, 30), bool)
    assert run(scenario, "facility", start=everything)[1] < run(scenario, "greedy")[1]


def test_a_start_keeps_most_files_in_place_when_a_helper_goes_offline():
    scenario = crowd(2, **STADIUM)
    before = run(scenario, "facility", seed=5)[0].cached
    data = scenario.model_dump()
    data["helpers"][0] |= {"cache": 0, "bandwidth": 0}
    cold, warm = (run(type(scenario)(**data), "facility", start=s)[0] for s in (None, before))
    assert (warm.cached & ~before).sum() < (cold.cached & ~before).sum() / 2


@pytest.mark.parametrize("factor", [10**6, 10**8])
def test_large_counts_overflow_nothing(factor):
    small = case("crowd-12")
    scenario, reference = scaled(small, factor), run(small, "facility")[1]
    result, macro = run(scenario, "facility")
    assert macro <= reference * factor
    assert macro - result.macro_bytes_lower_bound <= 0.01 * (asked_bytes(scenario) - macro)


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_takes_counts_in_the_millions(name):
    result, macro = run(scaled(case("thesis-example"), 10**7), name)
    assert (result.macro_bytes_lower_bound or 0) <= 2 * 10**7 <= macro
    assert macro == 2 * 10**7 or name not in OPTIMAL


@pytest.mark.parametrize("name", ["facility", "exact", "popular"])
def test_demand_at_the_limit_of_the_format_is_counted_exactly(name):
    users = [([0], [2**60 + 1, 1, 0]), ([0, 1], [1, 2**59, 1])]
    scenario = written([1, 3, 2**59], [(4, 2**60 + 5), (2**62, 2**62)], users)
    assert run(scenario, name)[1] == 0


@pytest.mark.parametrize("name", ["exact", "location-exact"])
def test_a_crowd_too_large_is_refused_naming_a_solver_that_fits(name):
    with pytest.raises(InputError, match=f"'{name}'.*limit.*use 'facility'"):
        solve(routing_problem(crowd(1, **STADIUM)), name)


@pytest.mark.parametrize("name", sorted(set(SOLVERS) - set(ANY_SIZES)))
def test_location_solvers_refuse_unequal_sizes(name):
    with pytest.raises(InputError, match="differ in size; use 'facility'"):
        solve(routing_problem(crowd(1, **KINDS["uneven"])), name)


def test_an_unknown_name_is_answered_with_the_known_ones():
    with pytest.raises(InputError, match="'best': choose from facility, exact"):
        solve(routing_problem(case("thesis-example")), "best")


def test_the_table_loads_without_scipy():
    code = "import sys, cellcache.planning.routing.solvers; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
