import numpy as np
import pytest
from hypothesis import given, settings

from cellcache.config.errors import InputError
from cellcache.planning.mobility import failure as failure_module
from cellcache.planning.mobility.cooperative import search
from cellcache.planning.mobility.failure import failure
from cellcache.planning.mobility.problem import storage_problem
from cellcache.planning.mobility.solvers import SOLVERS, solve
from tests.support.cases import EXPECTED, MOVING, case
from tests.support.walks import assert_valid, moving, ring, scenarios


def fails(problem, name, **options):
    result = solve(problem, name, **options)
    assert_valid(problem, result.allocation)
    return failure(problem, result.allocation).probability


@pytest.mark.parametrize("solver", ["hua", "aca"])
@pytest.mark.parametrize("name", MOVING)
def test_the_thesis_methods_give_the_known_figures(name, solver):
    expected = EXPECTED[name][f"failure_{solver}"]
    assert fails(storage_problem(case(name)), solver) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "name", ["moving-slow", "moving-uneven"]
)  # the benchmark has the slow ones
def test_oca_finds_and_proves_the_known_optimum(name):
    problem, optimum = storage_problem(case(name)), EXPECTED[name]["failure_oca"]
    result = solve(problem, "oca")
    assert_valid(problem, result.allocation)
    assert failure(problem, result.allocation).probability == pytest.approx(optimum, abs=1e-9)
    assert result.failure_lower_bound == pytest.approx(optimum, abs=1e-9)


@pytest.mark.parametrize("name", MOVING)
def test_cooperative_is_within_half_a_percent_of_the_optimum(name):
    problem, optimum = storage_problem(case(name)), EXPECTED[name]["failure_oca"]
    result = solve(problem, "cooperative")
    assert_valid(problem, result.allocation)
    assert 1 - failure(problem, result.allocation).probability >= 0.995 * (1 - optimum)
    assert 0 < result.failure_lower_bound <= optimum


@settings(max_examples=40)
@given(scenarios())
def test_the_solvers_and_bounds_keep_their_order_with_pins(scenario):
    problem = storage_problem(scenario)
    pinned = np.zeros_like(problem.pinned)
    pinned[::2, -1] = problem.sizes[-1] <= problem.cache_bytes[::2]
    problem = storage_problem(scenario, pinned)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "PATIENCE", 300_000)
        result = solve(problem, "cooperative")
    assert_valid(problem, result.allocation)
    reached = failure(problem, result.allocation).probability
    assert result.failure_lower_bound - 1e-9 <= fails(problem, "oca") <= reached + 1e-9
    assert reached <= min(fails(problem, "hua"), fails(problem, "aca")) + 1e-9


@pytest.mark.parametrize("solver", ["oca", "cooperative"])
@pytest.mark.parametrize("name", MOVING)
def test_with_no_time_the_plan_is_no_worse_than_hua_or_aca_and_has_a_bound(name, solver):
    problem, expected = storage_problem(case(name)), EXPECTED[name]
    result = solve(problem, solver, time_limit=0)
    assert_valid(problem, result.allocation)
    baseline = min(expected["failure_hua"], expected["failure_aca"])
    assert failure(problem, result.allocation).probability <= baseline + 1e-12
    assert 0 < result.failure_lower_bound <= expected["failure_oca"]


@pytest.mark.parametrize("steps", [1, 7, 20, 45, 80])
def test_cooperative_stopped_part_way_leaves_a_valid_plan(monkeypatch, steps):
    late = iter([False] * steps)
    monkeypatch.setattr(search.Search, "_late", lambda _: next(late, True))
    problem = storage_problem(case("moving-uneven"))
    assert fails(problem, "cooperative") <= EXPECTED["moving-uneven"]["failure_aca"]


def test_cooperative_gains_on_a_deadline_whose_walks_must_be_sampled(monkeypatch):
    monkeypatch.setattr(failure_module, "MAX_SAMPLE", 2000)
    monkeypatch.setattr(search, "PATIENCE", 0)
    problem = storage_problem(ring(40, sizes=[2] * 20, deadline=30))
    assert problem.walks is None
    ours = failure(problem, solve(problem, "cooperative").allocation)
    theirs = failure(problem, solve(problem, "aca").allocation)
    assert ours.interval[1] < theirs.interval[0]


def test_the_bound_sees_that_users_who_stay_need_whole_files():
    # With equal sizes, E[Y] alone would credit parts of files that nobody can complete.
    problem = storage_problem(moving([[1]], sizes=[4, 4, 4], cache=4, slot_bytes=2))
    result = solve(problem, "cooperative")
    assert result.failure_lower_bound == pytest.approx(fails(problem, "hua"))


def test_room_that_serves_nobody_goes_to_popular_whole_files():
    # Only the last file can be had in the one slot. ACA stores pieces of the others.
    problem = storage_problem(ring(3, sizes=[4, 4, 4, 2], cache=7, slot_bytes=2, deadline=1))
    assert solve(problem, "cooperative").allocation.tolist() == [[1, 0, 0, 1]] * 3


def test_a_helper_that_nobody_visits_holds_popular_whole_files():
    scenario = moving(np.eye(2), initial=[1, 0], sizes=[4, 4, 4], cache=8, slot_bytes=2)
    for solver in ("cooperative", "oca"):
        assert solve(storage_problem(scenario), solver).allocation[1].tolist() == [1, 1, 0]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"cache": 0}, 1),
        ({"slot_bytes": 0}, 1),
        ({"deadline": 1, "slot_bytes": 2}, 3 / 13),
        ({"cache": 2**62, "slot_bytes": 2**62}, 0),
    ],
)
def test_extreme_settings_give_valid_plans(solver, options, expected):
    problem = storage_problem(moving(np.eye(2), **options))
    assert fails(problem, solver) == pytest.approx(expected)


def test_files_too_large_for_the_deadline_get_a_warning_that_says_why(caplog):
    problem = storage_problem(ring(3, sizes=[9, 2], cache=9))
    assert "1 of 2 files are too large" in caplog.text
    assert "'f0' is 9 B, but a user collects at most 3 B" in caplog.text
    result = solve(problem, "cooperative")
    assert failure(problem, result.allocation).probability == pytest.approx(0.6)
    assert result.failure_lower_bound == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("options", "size"),
    [({"sizes": [2] * 2000}, r"[\d,]+ variables"), ({"deadline": 40}, "40 slots among 40 helpers")],
)
def test_oca_refuses_a_huge_model_with_its_size_and_what_to_use(options, size):
    with pytest.raises(InputError, match=f"{size}.*'cooperative'"):
        solve(storage_problem(ring(40, **options)), "oca")
