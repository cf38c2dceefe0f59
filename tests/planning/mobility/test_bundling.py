import numpy as np
import pytest

from cellcache import Scenario
from cellcache.planning.mobility.bundling import bundle
from cellcache.planning.mobility.problem import MovingUsers
from cellcache.planning.mobility.solvers import SOLVERS
from tests.support.catalogues import library, with_weights

LIBRARY = library(6_000)
WEIGHTS = np.array(list(LIBRARY.popularity.values()))


def bundled(scenario, previous=None):
    return bundle(MovingUsers.of(scenario), SOLVERS["cooperative"].grain, previous)


def test_a_small_catalogue_is_left_alone_and_a_large_one_has_few_bundles():
    assert bundled(library(256)).is_singles
    assert len(bundled(LIBRARY)) <= 257
    assert len(bundled(library(40_000))) <= 257


def test_a_file_that_is_large_beside_a_cache_stays_alone():
    bundles = bundled(library(600, cache=0.004, slot_bytes=10_000))
    cache = 0.004 * bundles.sizes.sum()
    tail = bundles.counts.argmax()
    assert bundles.counts[tail] > 400
    assert set(np.delete(bundles.counts, tail)[np.delete(bundles.largest, tail) > cache / 2]) == {1}


def test_steady_or_slightly_noisy_demand_moves_no_file():
    before = bundled(LIBRARY)
    assert (bundled(LIBRARY, before).label == before.label).all()
    noisy = with_weights(LIBRARY, WEIGHTS * np.random.default_rng(1).uniform(0.95, 1.05, 6_000))
    assert (bundled(noisy).label != before.label).mean() > 0.1
    assert (bundled(noisy, before).label == before.label).all()


def test_only_the_files_whose_demand_changed_move():
    before, weights = bundled(LIBRARY), WEIGHTS.copy()
    sizes = before.catalogue.sizes
    rising = np.where(sizes < 100, weights, 1).argmin()
    falling = (weights / sizes).argmax()
    weights[[rising, falling]] = weights[[falling, rising]] * [1, 0.01]
    after = bundled(with_weights(LIBRARY, weights), before)
    assert set(np.flatnonzero(after.label != before.label)) == {rising, falling}


def test_files_are_followed_by_id_as_others_come_and_go():
    before = bundled(LIBRARY)
    files = [{"id": "new", "size": 10}, *LIBRARY.files[:0:-1]]
    popularity = {file.id: LIBRARY.popularity[file.id] for file in LIBRARY.files[1:]} | {"new": 1}
    after = bundled(
        Scenario.model_validate(dict(LIBRARY, files=files, popularity=popularity)), before
    )
    assert (after.label[:0:-1] == before.label[1:]).all()
    assert after.counts[after.label[0]] == 1


@pytest.mark.parametrize("seed", range(2))
def test_bundles_do_not_pile_up_as_demand_keeps_changing(seed):
    rng, bundles = np.random.default_rng(seed), bundled(LIBRARY)
    for _ in range(6):
        bundles = bundled(with_weights(LIBRARY, WEIGHTS * rng.lognormal(0, 1, 6_000)), bundles)
        assert bundles.counts.all()
        assert len(bundles) <= 2 * 257 + 16


def test_files_that_are_wanted_in_different_places_are_kept_apart():
    ids = list(LIBRARY.popularity)
    helpers = [
        dict(helper, popularity={file: LIBRARY.popularity[file] for file in ids[h::5]})
        for h, helper in enumerate(LIBRARY.helpers)
    ]
    bundles = bundled(Scenario.model_validate(dict(LIBRARY, helpers=helpers)))
    places = [
        {number % 5 for number in np.flatnonzero(bundles.label == b)} for b in range(len(bundles))
    ]
    assert len(bundles) < 600
    assert sum(len(place) > 1 for place in places) == 1  # the tail
