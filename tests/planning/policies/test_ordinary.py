import numpy as np
import pytest

from cellcache.planning.policies.playback import Playback
from cellcache.planning.policies.table import POLICIES, Conditions
from tests.support.policies import news, peer_misses, ring, workload, zipf

PEERS = {"lru": "LRU", "lfu": "LFU", "s3fifo": "S3FIFO", "sieve": "Sieve"}
LOGS = {"steady": zipf(6000, 600), "news": news(6000, 10_000, (1000, 10_000))[1]}


def misses(policy, scenario, load, **conditions):
    group = POLICIES[policy].start(Conditions(scenario=scenario, period=1e6, **conditions))
    return Playback(scenario, group, 1e6).play(load) > 0


@pytest.mark.parametrize("policy", PEERS)
@pytest.mark.parametrize("log", LOGS)
@pytest.mark.parametrize(("helpers", "cache", "largest"), [(1, 20, 1), (1, 300, 29), (4, 210, 20)])
def test_every_request_ends_as_in_libcachesim(policy, log, helpers, cache, largest):
    scenario = ring(helpers, cache, staying=0.5)
    load = workload(scenario, LOGS[log], np.random.default_rng(1).integers(1, largest + 1, 600))
    theirs = peer_misses(PEERS[policy], scenario, load)
    assert 0 < theirs.mean() < 1
    assert np.array_equal(misses(policy, scenario, load), theirs)


def test_qlru_is_lru_when_it_always_stores():
    scenario = ring(1, 30)
    load = workload(scenario, LOGS["steady"], [1] * 600)
    assert np.array_equal(misses("qlru", scenario, load, q=1), peer_misses("LRU", scenario, load))


def test_qlru_misses_as_often_as_libcachesim_with_random_admission():
    import libcachesim

    scenario, files = ring(1, 30), zipf(40_000, 600)
    admission = libcachesim.ProbAdmissioner(prob=0.1)
    peer = libcachesim.LRU(30, hashpower=10, admissioner=admission)
    theirs = np.mean([not peer.get(libcachesim.Request(obj_id=file)) for file in files.tolist()])
    load = workload(scenario, files, [1] * 600)
    assert misses("qlru", scenario, load).mean() == pytest.approx(theirs, abs=0.012)
    assert theirs < peer_misses("LRU", scenario, load).mean() - 0.05


@pytest.mark.parametrize("policy", PEERS)
def test_a_file_is_stored_if_it_fits_the_cache_at_all(policy):
    # libCacheSim's S3-FIFO refuses files of a tenth of the cache, which would be a weak baseline.
    scenario = ring(1, 10)
    load = workload(scenario, [0, 1, 0, 1], [10, 11])
    assert misses(policy, scenario, load).tolist() == [True, True, False, True]
