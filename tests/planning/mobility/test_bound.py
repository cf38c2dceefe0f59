import math

import numpy as np
import pytest

import cellcache
from cellcache.planning.bundles import Bundles
from cellcache.planning.mobility.bound.pooled import served_by_pooled_caches
from cellcache.planning.mobility.bound.priced import served_at_prices
from cellcache.planning.mobility.cooperative import search
from cellcache.planning.mobility.problem import MovingUsers, storage_problem
from cellcache.planning.mobility.solvers import solve
from tests.support.cases import EXPECTED, MOVING, case
from tests.support.catalogues import library, with_weights
from tests.support.walks import enumerated_failure, moving, ring


def limits(scenario, rng):
    """Return every limit on the share served. They must hold however badly files are bundled."""
    users = MovingUsers.of(scenario)
    files = len(users.catalogue)
    labels = [np.arange(files), np.zeros(files), rng.integers(3, size=files)]
    bundlings = [Bundles(users.catalogue, np.unique(x, return_inverse=True)[1]) for x in labels]
    found = [served_at_prices(users.problem(bundles), math.inf) for bundles in bundlings]
    unlisted = MovingUsers.of(scenario)
    vars(unlisted)["walks"] = None
    return [*found, served_by_pooled_caches(users), served_by_pooled_caches(unlisted)]


@pytest.mark.parametrize("name", MOVING)
def test_no_limit_is_below_a_proven_optimum(name):
    assert (
        min(limits(case(name), np.random.default_rng(0)))
        >= 1 - EXPECTED[name]["failure_oca"] - 1e-9
    )


@pytest.mark.parametrize("seed", range(25))
def test_no_limit_is_below_the_optimum_where_everything_is_uneven(seed):
    rng = np.random.default_rng(seed)
    scenario = moving(
        rng.dirichlet([0.5] * 3, 3),
        sizes=rng.integers(1, 12, 5).tolist(),
        cache=rng.integers(0, 14, 3),
        slot_bytes=rng.integers(1, 9, 3),
        deadline=int(rng.integers(1, 4)),
    )
    scenario = with_weights(scenario, rng.random(5) ** 2)
    best = 1 - enumerated_failure(scenario, solve(storage_problem(scenario), "oca").allocation)
    assert min(limits(scenario, rng)) >= best - 1e-9


def test_pooled_caches_take_the_most_popular_bytes_that_arrive_in_time():
    # Half of the users stay with 4 bytes of cache, and half meet 8. Nobody gets the 9-byte file.
    scenario = moving([[0.5, 0.5]] * 2, sizes=[9, 4, 4, 4], cache=4, slot_bytes=4, deadline=2)
    users = MovingUsers.of(with_weights(scenario, [0.4, 0.3, 0.2, 0.1]))
    assert served_by_pooled_caches(users) == pytest.approx(0.3 / 2 + 0.5 / 2)


def test_the_bound_says_something_when_walks_are_too_many_to_list():
    scenario = ring(40, sizes=[2] * 200, cache=2, slot_bytes=2, deadline=30)
    users = MovingUsers.of(scenario)
    assert users.walks is None
    assert served_by_pooled_caches(users) < 0.6


def test_the_gap_is_small_on_a_long_tail_of_small_files(monkeypatch):
    monkeypatch.setattr(search, "PATIENCE", 0)
    plan = cellcache.plan(library(3_000, slot_bytes=10_000))
    assert 1 - plan.failure_probability > 0.95 * (1 - plan.failure_lower_bound)
    assert plan.failure_lower_bound < plan.failure_probability
