from itertools import product

import numpy as np
import pytest

from cellcache.planning.policies.catchments import DISTRUST, Catchments
from cellcache.planning.policies.exchange import Stock
from cellcache.planning.policies.worth import Appraiser
from tests.support.policies import hall, ring

SIZES = {"small": 6, "two slots": 20, "uneven": 23, "too large": 40}


def appraiser_at(helper, scenario, held):
    catchments = Catchments(scenario)
    neighbours, catchment = catchments.around(helper, catchments.starts)
    appraiser = Appraiser(catchment, coded=True)
    appraiser.stocks = [Stock.of(held[neighbour]) for neighbour in neighbours]
    return appraiser


def saved(amounts, size):
    """The bytes that a request on `ring(4, staying=0.4)` collects, by listing every walk."""
    total = 0
    for first, *moves in product(range(4), (0, 1), (0, 1)):
        slots = np.bincount(np.cumsum([first, *moves]) % 4, minlength=4)
        probability = np.prod([0.6 if move else 0.4 for move in moves]) / 4
        total += probability * min(size, np.minimum(amounts, 10 * slots).sum())
    return total


@pytest.mark.parametrize("seed", range(4))
def test_the_worth_of_each_part_is_what_it_adds_on_all_walks(seed):
    rng = np.random.default_rng(seed)
    held = [{f: int(rng.choice([0, s // 2, s])) for f, s in SIZES.items()} for _ in range(4)]
    appraiser = appraiser_at(0, ring(4, 99, slot_bytes=10, staying=0.4), held)
    ones = np.ones(len(SIZES))
    many = appraiser.of_many(list(SIZES), np.array(list(SIZES.values())), ones, ones)
    for column, (file, size) in enumerate(SIZES.items()):
        parts = appraiser.of_one(file, size, 1, 1)
        assert parts[-1][0] == many.ends[-1, column] == size
        others, total, start = [own[file] for own in held[1:]], 0, 0
        for end, worth in parts:
            total, start = total + worth * (end - start), end
            among, alone = saved([end, *others], size) - saved([0, *others], size), [end, 0, 0, 0]
            expected = (1 - DISTRUST) * among + DISTRUST * saved(alone, size)
            assert total == pytest.approx(expected, rel=0.1)  # the walks are a sample
        assert np.diff(many.ends[:, column]) @ many.worth[:, column] == pytest.approx(total)


def test_a_crowd_needs_whole_files_and_only_where_no_neighbour_has_them():
    appraiser = appraiser_at(0, hall([[0], [1, 0], [1, 0], [1]], 99), [{}, {"theirs": 50}])
    assert appraiser.of_one("new", 50, 1, 1) == [(50, pytest.approx(0.75))]
    assert appraiser.of_one("theirs", 50, 1, 1) == [(50, pytest.approx(0.25 + 0.5 * DISTRUST))]
    assert appraiser.of_one("new", 7, 1, 0) == [(7, pytest.approx(0.25))]
