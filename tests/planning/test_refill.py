import numpy as np
import pytest

from cellcache.config.scenario import Scenario
from cellcache.planning.planner import Options, solve
from cellcache.planning.refill import Move, refill
from cellcache.planning.routing.caches import Caches
from tests.support.cases import case
from tests.support.libraries import library

OPTIONS = Options(storage="aca", routing="popular")


def after(target, holdings, *, budget=None, min_gain=0):
    """Refill caches whose whole files are all pinned. Also return each helper's bytes, by file."""
    files, helpers = target.bundles.catalogue, target.scenario.helpers
    before = np.array([[holdings[h.id].get(file, 0) for file in files.ids] for h in helpers])
    pins = Caches.of((before == 1) & (target.routing is not None))
    done = refill(Move.between(holdings, pins, target), budget=budget, min_gain=min_gain)
    change = (done.arrays.allocation[:, done.arrays.bundles.label] - before) * files.sizes
    assert done.fills == pytest.approx(change.clip(min=0).sum(axis=1))
    return done, change


def everywhere(scenario, holdings):
    return {helper.id: holdings for helper in scenario.helpers}


@pytest.mark.parametrize("name", ["both", "crowd-uneven", "moving-fast"])
def test_a_budget_is_kept_in_every_round_and_the_plan_is_reached_in_the_end(name):
    target = solve(case(name), OPTIONS)
    held, losses = everywhere(target.scenario, {target.scenario.files[-1].id: 1}), []
    for _ in range(30):
        done, _ = after(target, held, budget=100_000_000)
        assert done.fills.sum() <= 100_000_000
        held = done.arrays.plan().allocation
        losses.append(done.arrays.loss)
    assert done.is_final
    assert losses[0] > losses[-1]
    assert losses[-1] <= target.loss + 1e-9


def test_nothing_moves_for_a_plan_that_is_no_better():
    scenario = case("moving-slow")  # where the knapsack loses to the most popular files
    held = solve(scenario, Options(storage="hua")).plan().allocation
    assert not after(solve(scenario, OPTIONS), held)[1].any()


def test_a_gain_must_pay_for_the_bytes_that_it_replaces():
    scenario = case("moving-fast")
    held, target = solve(scenario, Options(storage="hua")), solve(scenario, OPTIONS)
    gain = held.loss - target.loss  # for half of each cache
    for min_gain, moves in [(1.9 * gain, True), (2.1 * gain, False)]:
        done, _ = after(target, held.plan().allocation, min_gain=min_gain)
        assert (done.arrays is target) == moves


def refilled(cache, requests, held, budget=None):
    """Return what one helper stores and pins next. Files a to e take 1 to 5 bytes."""
    scenario = Scenario(
        files=[{"id": name, "size": size} for size, name in enumerate("abcde", 1)],
        helpers=[{"id": "h", "cache": cache, "bandwidth": 1000}],
        users=[{"id": "u", "helpers": ["h"], "requests": requests}],
    )
    done, _ = after(solve(scenario, Options()), {"h": dict.fromkeys(held, 1)}, budget=budget)
    arrays = done.arrays
    assert np.array_equal(arrays.pinned, arrays.allocation == 1)
    return "".join(arrays.plan().allocation["h"])


@pytest.mark.parametrize("budget", [None, 5])
@pytest.mark.parametrize(
    ("cache", "requests", "kept"),
    [
        (100, {}, "abcd"),
        (100, {"e": 1}, "abcde"),
        (15, {"e": 1}, "abcde"),
        (14, {"e": 1}, "abce"),
        (11, {"e": 1, "d": 1}, "ade"),
        (5, {"e": 1}, "e"),
        (9, {}, "abc"),
    ],
)
def test_a_file_leaves_only_when_its_room_is_needed(cache, requests, kept, budget):
    assert refilled(cache, requests, "abcd", budget) == kept


def test_room_is_not_cleared_for_a_file_that_the_budget_does_not_yet_buy():
    assert refilled(9, {"d": 9, "e": 1}, "abc", budget=4) == "abd"


@pytest.mark.parametrize("name", ["both", "crowd-uneven", "moving-uneven"])
@pytest.mark.parametrize("seed", range(5))
def test_nothing_that_leaves_would_have_fitted(name, seed):
    scenario, rng = case(name), np.random.default_rng(seed)
    held = {
        helper.id: {file.id: rng.choice([0, 0, 0, 0.5, 1]) for file in scenario.files}
        for helper in scenario.helpers
    }
    done, change = after(solve(scenario, OPTIONS), held, budget=seed * 50_000_000 or None)
    room = room_in(done.arrays)[:, None]
    assert ((change >= 0) | (-change > room)).all()
    done.arrays.plan()


def room_in(arrays):
    return [helper.cache for helper in arrays.scenario.helpers] - arrays.allocation @ arrays.sizes


@pytest.mark.parametrize(("moving", "budget"), [(False, None), (False, 40_000), (True, 40_000)])
def test_of_a_bundle_only_as_many_files_leave_as_must(moving, budget):
    scenario = library(moving=moving, crowd=not moving)
    unwanted = dict.fromkeys([file.id for file in scenario.files[-625:]], 1)
    done, change = after(solve(scenario, OPTIONS), everywhere(scenario, unwanted), budget=budget)
    assert (change < 0).any()
    assert ((change >= 0).all(axis=1) | (room_in(done.arrays) < 1000)).all()
    assert len(done.arrays.bundles) < 3000
