import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.planning.policies import local_demand
from cellcache.planning.policies.forecaster import Forecaster
from cellcache.planning.policies.guided import CacheState, GuidedCache
from cellcache.planning.policies.guided_group import GuidedGroup
from cellcache.planning.policies.playback import Playback
from tests.support.policies import hall, news, peer_misses, ring, workload, zipf


def ask(cache, file, size=1, now=0):
    """Play a request at a lone helper, and say whether it missed."""
    cache.begin(file, size, now)
    is_missed = cache.held.get(file) != size
    if is_missed:
        cache.miss(file, size, now)
    return is_missed


def played(scenario, load, period, **options):
    """Return the shares of the bytes that were missed and fetched ahead, and the caches."""
    group = GuidedGroup(scenario, period, **options)
    playback, total = Playback(scenario, group, period), load.sizes[load.file].sum()
    missed = playback.play(load).sum() / total
    return missed, sum(size for _, size in playback.fills) / total, group.caches


def best_peer(scenario, load):
    kinds = ("LRU", "LFU", "S3FIFO", "Sieve")
    return min(peer_misses(kind, scenario, load).mean() for kind in kinds)


LOGS = {"steady": zipf(8000, 800), "news": news(8000, 8000, (200, 2000))[1]}


@pytest.mark.parametrize("log", LOGS)
def test_guided_beats_every_ordinary_cache_and_prefetch_misses_less_again(log):
    scenario = ring(6, 12, staying=0.3)
    load = workload(scenario, LOGS[log], [1] * 800)
    guided, fetched, _ = played(scenario, load, 100)
    assert fetched == 0
    assert guided < 0.98 * best_peer(scenario, load)
    assert played(scenario, load, 100, prefetch=True)[0] < guided


@pytest.mark.parametrize("log", LOGS)
def test_with_the_coordinator_gone_it_is_a_good_ordinary_cache(log):
    scenario, cache, forecaster = ring(1, 20), GuidedCache(20), Forecaster(10)
    cache.begin("old", 1, 0, count=50)
    forecaster.take("h0", cache.report(0))
    cache.follow(forecaster.close(0))
    cache.see(forecaster.vicinity("h0"))
    assert cache.fill(0) == {"old": 1}
    missed = np.mean([ask(cache, f"f{file}", now=now) for now, file in enumerate(LOGS[log])])
    assert missed < 1.05 * best_peer(scenario, workload(scenario, LOGS[log], [1] * 800))
    assert "old" not in cache.held


def test_demand_that_changes_within_a_period_is_served_nearly_as_well_as_by_lru():
    scenario = ring(2, 4, deadline=2, staying=0.5)
    logs = [news(2000, 2000, (100, 600), seed)[1] for seed in range(6)]
    loads = [workload(scenario, log, [1] * 20) for log in logs]
    guided = sum(played(scenario, load, 400)[0] for load in loads)
    assert guided < 1.05 * sum(peer_misses("LRU", scenario, load).mean() for load in loads)


def test_neighbours_count_on_a_helper_only_as_far_as_its_bandwidth_goes():
    scenario = hall([[0, 1]], 50, bandwidth=30)
    [cache, _] = played(scenario, workload(scenario, [0] * 20, [10]), 10)[2]
    assert cache.report(20).stock.amounts.tolist() == [3]


def test_a_helper_follows_its_own_requests_within_a_period():
    scenario, files = ring(1, 10), list(range(10)) * 200 + [10] * 100
    load = workload(scenario, files, [1] * 11)
    assert played(scenario, load, 200)[0] * len(files) <= 10 + 4


def test_local_taste_outweighs_the_fleet_s():
    scenario, helper = ring(8, 10, staying=1), np.arange(6000) % 8
    files = helper * 30 + zipf(6000, 30)
    load = workload(scenario, files, [1] * 240, walks=np.tile(helper[:, None], 3))
    missed, _, caches = played(scenario, load, 200, prefetch=True)
    assert missed < 1.05 * best_peer(scenario, load)
    assert sum(int(file[1:]) // 30 == 3 for file in caches[3].held) >= 9


@pytest.mark.parametrize("scenario", [ring(2, 5, deadline=2), hall([[0, 1], [1, 0]], 5)])
def test_neighbours_that_every_user_meets_hold_different_files(scenario):
    load = workload(scenario, zipf(3000, 10, shape=0.3), [1] * 10)
    missed, _, (one, other) = played(scenario, load, 50)
    assert missed < 0.05
    assert len(one.held | other.held) == 10


@pytest.mark.parametrize("prefetch", [False, True])
def test_coded_parts_beat_whole_copies_of_files_that_take_two_slots(prefetch):
    scenario = ring(4, 40, slot_bytes=10, deadline=2)
    load = workload(scenario, zipf(2000, 4, shape=0), [20] * 4)
    missed, _, caches = played(scenario, load, 50, prefetch=prefetch)
    assert caches[0].held == {f"f{file}": 10 for file in range(4)}
    assert missed < 0.05
    assert played(scenario, load, 50, prefetch=prefetch, coded=False)[0] > 0.45


def test_steady_demand_soon_needs_no_more_fills():
    scenario = ring(6, 10, staying=0.3)
    playback = Playback(scenario, GuidedGroup(scenario, 100, prefetch=True), 100)
    playback.play(workload(scenario, LOGS["steady"], [1] * 800))
    assert sum(size for when, size in playback.fills if when >= 4000) < 0.02 * 4000


@pytest.mark.parametrize("budget", [0, 3, 10])
def test_the_fleet_s_fills_keep_within_the_budget_in_every_period(budget):
    scenario = ring(6, 30, staying=0.3)
    playback = Playback(scenario, GuidedGroup(scenario, 100, prefetch=True, budget=budget), 100)
    playback.play(workload(scenario, LOGS["news"][:2000], [3] * 800))
    assert max((size for _, size in playback.fills), default=0) == budget // 3 * 3


def test_free_room_is_used_at_the_first_miss_and_nothing_leaves_until_it_is_needed():
    scenario = ring(3, 100, staying=1)
    times = np.arange(60) * 10**5
    load = workload(scenario, range(60), [1] * 60, walks=[[0, 0, 0]] * 60, times=times)
    assert len(played(scenario, load, 60, prefetch=True)[2][0].held) == 60


def test_memory_is_bounded_however_many_files_are_asked_for(monkeypatch):
    monkeypatch.setattr(local_demand, "SPARE_FILES", 50)
    cache = GuidedCache(5)
    for number in range(2000):
        ask(cache, "popular" if number % 4 == 0 else f"f{number}")
    assert len(cache.state().counts.files) < 120
    assert "popular" in cache.held


def test_what_was_learned_survives_a_restart_with_a_smaller_cache():
    cache = GuidedCache(10)
    for file in zipf(2000, 40, shape=1.5):
        ask(cache, f"f{file}")
    state = CacheState.model_validate_json(cache.state().model_dump_json())
    assert GuidedCache(10, state=state).state() == state
    assert set(GuidedCache(2, state=state).held) == {"f0", "f1"}


STEPS = st.tuples(
    st.sampled_from(["ask"] * 6 + ["period", "drop", "resize"]),
    st.integers(0, 7),
    st.sampled_from([3, 10, 25, 25, 45]),
)


@given(st.lists(STEPS, min_size=30, max_size=80))
def test_changes_tell_all_that_happens_and_the_cache_never_overflows(steps):
    cache, disk, forecaster = GuidedCache(50), {}, Forecaster(10)
    forecaster.survey(ring(2, 50, slot_bytes=10, staying=0.5))
    for now, (step, number, size) in enumerate(steps):
        file, changes = f"f{number}", {}
        if step == "ask":
            cache.begin(file, size, now)
            changes = cache.miss(file, size, now)
        elif step == "period":
            forecaster.take("h0", cache.report(now))
            cache.follow(forecaster.close(now))
            cache.see(forecaster.vicinity("h0"))
            changes = cache.fill(now)
        elif step == "drop":
            cache.drop(file)
            changes = {file: 0}
        else:
            changes = cache.resize(number * 10, now)
        disk = {file: amount for file, amount in (disk | changes).items() if amount}
        assert disk == cache.held
        assert sum(disk.values()) <= cache.cache_bytes
        assert all(amount <= cache.size(file) for file, amount in disk.items())
