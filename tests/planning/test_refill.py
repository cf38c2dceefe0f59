import numpy as np
import pytest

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
        arrays = refill(target, held, pinned, budget=100_000_000, min_gain=0)
        assert bytes_moved(held, arrays) <= 100_000_000
        assert not list(arrays.plan().faults(target.scenario))
        held, pinned = arrays.allocation, arrays.pinned
        losses.append(arrays.loss)
    assert losses[0] > losses[-1]
    assert losses[-1] <= target.loss + 1e-9


def test_nothing_moves_for_a_plan_that_is_no_better():
    scenario = case("moving-slow")  # where the knapsack loses to the most popular files
    held = solve(scenario, Options(storage="hua"))
    arrays = refill(solve(scenario, OPTIONS), held.allocation, held.pinned, budget=None, min_gain=0)
    assert np.array_equal(arrays.allocation, held.allocation)


def test_a_gain_must_pay_for_the_bytes_that_it_replaces():
    scenario = case("moving-fast")
    held, target = solve(scenario, Options(storage="hua")), solve(scenario, OPTIONS)
    gain = held.loss - target.loss  # for half of each cache
    for min_gain, moves in [(1.9 * gain, True), (2.1 * gain, False)]:
        arrays = refill(target, held.allocation, held.pinned, budget=None, min_gain=min_gain)
        assert (arrays is target) == moves
