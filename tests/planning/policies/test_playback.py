import numpy as np
import pytest

from cellcache.config.errors import CellcacheError
from cellcache.planning.policies.cache import Cache, CacheGroup
from cellcache.planning.policies.journeys import NOBODY
from cellcache.planning.policies.playback import Playback
from tests.support.policies import hall, ring, workload


class Spy(CacheGroup):
    """Caches that hold what they are given of f0, and note all that they are told."""

    def __init__(self, amounts, fills=()):
        super().__init__([Cache(100) for _ in amounts])
        self.told, self._fills = [], iter(fills)
        for number, (cache, amount) in enumerate(zip(self.caches, amounts, strict=True)):
            cache.held["f0"] = amount
            cache.hit = lambda *_, number=number: self.told.append(("hit", number))
            cache.miss = lambda *_, number=number: self.told.append(("miss", number))

    def renew(self, now):
        self.told.append(("renew", now))

    def fill(self, now):
        return next(self._fills, 0)

    def times(self):
        return [now for event, now in self.told if event == "renew"]


@pytest.mark.parametrize(
    ("amounts", "walk", "missed", "told"),
    [
        ([20, 20, 20], [0, 1, 2], 0, [("hit", 0), ("hit", 1)]),
        ([20, 20, 20], [0, 0, 1], 0, [("hit", 0)]),
        ([10, 0, 0], [0, 0, 0], 10, [("hit", 0), ("miss", 0)]),
        ([0, 20, 0], [0, 2, 1], 10, [("hit", 1), ("miss", 0)]),
        ([20, 4, 0], [0, 1, 0], 0, [("hit", 0), ("hit", 1)]),
        ([20, 20, 20], [2, NOBODY, NOBODY], 10, [("hit", 2), ("miss", 2)]),
    ],
)
def test_helpers_are_asked_in_order_until_the_file_is_complete(amounts, walk, missed, told):
    scenario, spy = ring(3, 100, slot_bytes=10), Spy(amounts)
    load = workload(scenario, [0], [20], walks=[walk])
    assert Playback(scenario, spy, 60).play(load).tolist() == [missed]
    assert spy.told[1:] == told


def test_the_bytes_missed_are_those_of_equation_2():
    rng = np.random.default_rng(0)
    scenario, amounts = ring(5, 100, slot_bytes=7, deadline=4), rng.integers(0, 20, 5)
    walks = rng.integers(0, 5, (300, 4))
    slots = (walks[:, :, None] == np.arange(5)).sum(axis=1)
    expected = np.maximum(22 - np.minimum(amounts, 7 * slots).sum(axis=1), 0)
    load = workload(scenario, [0] * 300, [22], walks=walks)
    assert np.array_equal(Playback(scenario, Spy(amounts.tolist()), 60).play(load), expected)


def test_a_crowd_is_served_whole_files_within_each_period_s_bandwidth():
    scenario, spy = hall([[0, 1, 2], []], 100, bandwidth=25), Spy([10, 9, 10])
    load = workload(scenario, [0] * 7, [10], users=[0] * 6 + [1], times=[1, 2, 3, 4, 5, 60, 61])
    assert Playback(scenario, spy, 60).play(load).tolist() == [0, 0, 0, 0, 10, 0, 10]
    assert spy.told[1:6] == [("hit", 0), ("hit", 0), ("hit", 2), ("hit", 2), ("miss", 0)]


def test_a_lull_is_played_only_while_there_is_something_to_fetch():
    scenario, spy = ring(1, 100), Spy([1], fills=[0, 5, 7])
    playback = Playback(scenario, spy, 10)
    playback.play(workload(scenario, [0, 0], [1], times=[13, 10**9 + 5]))
    assert spy.times() == [10, 20, 30, 40, 10**9]
    assert playback.fills == [(20, 5), (30, 7)]


def test_fills_wait_for_their_hours():
    scenario, spy = ring(1, 100), Spy([1], fills=[1] * 9)
    playback = Playback(scenario, spy, 10, lambda now: max(now, 24))
    playback.play(workload(scenario, [0, 0], [1], times=[1, 35]))
    assert playback.fills == [(24, 1), (30, 1)]


def test_a_policy_that_overfills_a_cache_is_stopped():
    scenario = ring(1, 5)
    with pytest.raises(CellcacheError, match="put 50 bytes in helper 'h0', whose cache takes 5"):
        Playback(scenario, Spy([50]), 10).play(workload(scenario, [0], [50]))
