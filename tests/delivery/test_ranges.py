from itertools import pairwise, product

from cellcache.config.scenario import Scenario
from cellcache.delivery.ranges import SPREAD, OriginState, assign_ranges
from tests.support.delivery import meshed


def ring(helpers, steps):
    scenario = meshed({"f": 1}, [str(number) for number in range(helpers)]).model_dump()
    scenario["mobility"]["transitions"] = {
        str(here): {str((here + step) % helpers): 1 / len(steps) for step in steps}
        for here in range(helpers)
    }
    return Scenario.model_validate(scenario)


def clashes(scenario, ranges):
    moves = scenario.mobility.transitions
    walks = [(a, b, c) for a in moves for b in moves[a] for c in moves[b]]
    assert all(b in moves[a] for walk in walks for a, b in pairwise(walk))
    pairs = {pair for walk in walks for pair in product(walk, repeat=2)}
    return {(a, b) for a, b in pairs if a < b and ranges[a] == ranges[b]}


def test_helpers_on_one_walk_have_different_ranges():
    scenario = ring(200, [0, 1, 16, 32])
    ranges = assign_ranges(scenario, {})
    assert not clashes(scenario, ranges)
    assert set(ranges.values()) == set(range(SPREAD))


def test_a_small_fleet_is_safe_from_every_new_move():
    assert sorted(assign_ranges(ring(SPREAD, [0]), {}).values()) == list(range(SPREAD))


def test_a_dense_fleet_gets_as_many_ranges_as_it_needs():
    scenario = meshed({"f": 1}, [str(number) for number in range(50)])
    assert sorted(assign_ranges(scenario, {}).values()) == list(range(50))


def test_a_changed_scenario_moves_only_the_helpers_that_clash():
    before, changed = assign_ranges(ring(100, [0, 1]), {}), ring(100, [0, 1, 32])
    after = assign_ranges(changed, before)
    moved = {helper for helper in before if after[helper] != before[helper]}
    assert moved
    assert moved < {helper for pair in clashes(changed, before) for helper in pair}
    assert not clashes(changed, after)


def test_the_state_of_format_1_is_read(tmp_path):
    (tmp_path / "state.json").write_text('{"format":1,"ranges":{"0":7,"1":3,"gone":0}}')
    earlier = OriginState.read(tmp_path / "state.json").ranges
    assert assign_ranges(ring(2, [1]), earlier) == {"0": 7, "1": 3}
