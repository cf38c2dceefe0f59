import numpy as np
import pytest

from cellcache.config.scenario import Scenario
from cellcache.planning.planner import Options, solve
from cellcache.planning.refill import refill
from tests.support.cases import case

OPTIONS = Options(storage="aca", routing="popular")


def bytes_moved(before, after):
    sizes = [file.size for file in after.scenario.files]
    return ((after.allocation - before).clip(min=0) * sizes).sum()


@pytest.mark.parametrize("name", ["both", "crowd-uneven", "moving-fast"])
def test_a_budget_is_kept_in_every_round_and_the_plan_is_reached_in_the_end(name):
    target = solve(case(name), OPTIONS)
    held = np.zeros_like(target.allocation)
    held[:, -1] = 1  # the least popular file
    pinned, losses = np.zeros_like(target.pinned), []
    for _ in range(30):
        arrays, is_final = refill(target, held, pinned, budget=100_000_000, min_gain=0)
        assert bytes_moved(held, arrays) <= 100_000_000
        assert not list(arrays.plan().faults(target.scenario))
        held, pinned = arrays.allocation, arrays.pinned
        losses.append(arrays.loss)
    assert is_final
    assert losses[0] > losses[-1]
    assert losses[-1] <= target.loss + 1e-9


def test_nothing_moves_for_a_plan_that_is_no_better():
    scenario = case("moving-slow")  # where the knapsack loses to the most popular files
    held = solve(scenario, Options(storage="hua"))
    arrays, _ = refill(
        solve(scenario, OPTIONS), held.allocation, held.pinned, budget=None, min_gain=0
    )
    assert np.array_equal(arrays.allocation, held.allocation)


def test_a_gain_must_pay_for_the_bytes_that_it_replaces():
    scenario = case("moving-fast")
    held, target = solve(scenario, Options(storage="hua")), solve(scenario, OPTIONS)
    gain = held.loss - target.loss  # for half of each cache
    for min_gain, moves in [(1.9 * gain, True), (2.1 * gain, False)]:
        arrays, _ = refill(target, held.allocation, held.pinned, budget=None, min_gain=min_gain)
        assert (arrays is target) == moves


def refilled(cache, requests, held, budget=None):
    """Return what one helper stores and pins next. Files a to e take 1 to 5 bytes."""
    scenario = Scenario(
        files=[{"id": name, "size": size} for size, name in enumerate("abcde", 1)],
        helpers=[{"id": "h", "cache": cache, "bandwidth": 1000}],
        users=[{"id": "u", "helpers": ["h"], "requests": requests}],
    )
    before = np.array([[name in held for name in "abcde"]], float)
    arrays, _ = refill(solve(scenario, Options()), before, before > 0, budget=budget, min_gain=0)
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
    target = solve(case(name), OPTIONS)
    caches = np.array([helper.cache for helper in target.scenario.helpers])
    held = np.random.default_rng(seed).choice([0, 0, 0, 0.5, 1], target.allocation.shape)
    arrays, _ = refill(target, held, held == 1, budget=seed * 50_000_000 or None, min_gain=0)
    room = caches - arrays.allocation @ target.sizes
    evicted = (held - arrays.allocation) * target.sizes
    assert ((evicted <= 0) | (evicted > room[:, None])).all()
    assert not list(arrays.plan().faults(target.scenario))
