import math

import numpy as np
import pytest

from cellcache.config.catalogue import Catalogue
from cellcache.coordinator.popularity import fade_in_bundles
from cellcache.planning.bundles import Bundles
from tests.support.libraries import draw_requests

IDS = [str(number) for number in range(10_000)]
BUNDLES = Bundles(Catalogue(IDS, np.ones(len(IDS), int)), np.arange(len(IDS)) // 1000)
EVEN = dict.fromkeys(IDS, 1e-4)


def after(rounds, demand, requests=1000):
    learned, rng = EVEN, np.random.default_rng(0)
    for _ in range(rounds):
        learned = fade_in_bundles(learned, draw_requests(demand, requests, rng), 5000, BUNDLES)
    return np.array([learned.get(file, 0) for file in IDS])


def test_chance_takes_no_file_far_from_its_true_share():
    assert after(30, EVEN) == pytest.approx(np.full(len(IDS), 1e-4), rel=0.35)


def test_a_bundles_share_fades_at_the_usual_pace():
    shares = BUNDLES.total(after(5, dict.fromkeys(IDS[:1000], 1)))
    assert shares[1:] == pytest.approx(np.full(9, 0.1 / math.e))


def test_one_file_that_is_in_demand_rises_at_the_usual_pace_and_alone():
    learned = after(5, EVEN | {"7": 1})
    assert learned[7] == pytest.approx(0.5 * (1 - 1 / math.e), rel=0.05)
    assert learned[8:1000].mean() == pytest.approx(learned[1000:].mean(), rel=0.1)


def test_one_file_that_nobody_asks_for_any_more_falls_at_the_usual_pace_and_alone():
    counts = draw_requests({f: 1 for f in IDS if f != "7"}, 5000, np.random.default_rng(0))
    learned = fade_in_bundles(EVEN | {"7": 1}, counts, 5000, BUNDLES)
    assert learned["7"] == pytest.approx(0.5 / math.e, rel=0.01)


def test_a_change_too_thin_to_surprise_is_learned_in_the_end():
    learned = after(20, dict.fromkeys(IDS[::2], 1), requests=25_000)
    assert learned[1::2].sum() == pytest.approx(0.5 / math.e, rel=0.15)


def test_files_with_no_share_or_no_bundle_yet_are_learned():
    learned = fade_in_bundles({"0": 1}, {"5000": 1, "new": 1}, 2, BUNDLES)
    rest = (1 - 1 / math.e) / 2
    assert learned == pytest.approx({"0": 1 / math.e, "5000": rest, "new": rest})
