import numpy as np
import pytest

from cellcache.config.catalogue import Catalogue
from cellcache.coordinator.drift import steadied
from cellcache.coordinator.estimates import CoordinatorState, Evidence, informed, learn
from cellcache.planning.bundles import Bundles
from tests.support.libraries import draw_requests, library

MEMORY = 5000
GIVEN = library(2000)
IDS = list(GIVEN.popularity)
BUNDLES = Bundles(Catalogue.of(GIVEN), np.arange(2000) // 50)


def estimates(rounds, popularity=GIVEN.popularity, chain=GIVEN.mobility, given=GIVEN):
    """Yield the learned scenario after each round, in which 1,000 downloads are seen."""
    state, scenario, rng = CoordinatorState(), given, np.random.default_rng(0)
    bundles = BUNDLES if given is GIVEN else None
    for _ in range(rounds):
        seen = Evidence()
        for helper, starts in draw_requests(chain.initial, 1000, rng).items():
            seen.starts[helper].update(draw_requests(popularity, starts, rng))
            seen.moves[helper].update(draw_requests(chain.transitions[helper], starts, rng))
        state = learn(state, scenario, seen, memory=MEMORY, offline=(), bundles=bundles)
        yield (scenario := informed(given, state))


def test_one_noisy_estimate_of_steady_demand_never_replaces_another():
    learned = list(estimates(60))
    for planned in (GIVEN, learned[20]):
        assert all(steadied(each, planned, BUNDLES, MEMORY) is planned for each in learned[21:])


def chain_with(**fields):
    return {"chain": GIVEN.mobility.model_copy(update=fields)}


@pytest.mark.parametrize(
    "change",
    [
        {"popularity": GIVEN.popularity | {IDS[-1]: 0.3}},
        {
            "popularity": {
                f: w * (1.5 if n < 200 else 1) for n, (f, w) in enumerate(GIVEN.popularity.items())
            }
        },
        chain_with(initial={"a": 0.35, "b": 0.15, "c": 0.25, "d": 0.25}),
        chain_with(transitions=GIVEN.mobility.transitions | {"a": {"a": 0.6, "d": 0.4}}),
    ],
    ids=["one file", "many files a little", "where requests begin", "one helper's moves"],
)
def test_a_real_change_is_planned_for_within_twice_the_memory(change):
    *_, learned = estimates(10, **change)
    assert steadied(learned, GIVEN, BUNDLES, MEMORY) is learned


def test_files_that_trade_places_within_their_bundles_are_a_change():
    swapped = {
        f: w * (2.2 if n % 10 == 0 else 0.87) for n, (f, w) in enumerate(GIVEN.popularity.items())
    }
    learned = GIVEN.model_copy(update={"popularity": swapped})
    assert steadied(learned, GIVEN, BUNDLES, memory=100) is learned


def test_the_crowd_and_a_small_catalogue_are_always_followed():
    [noisy] = estimates(1)
    users = library(2000, crowd=True).users
    planned = steadied(noisy.model_copy(update={"users": users}), GIVEN, BUNDLES, MEMORY)
    assert (planned.users, planned.popularity) == (users, GIVEN.popularity)
    small = library(100)
    [noisy] = estimates(1, small.popularity, given=small)
    assert steadied(noisy, small, Bundles.singles(Catalogue.of(small)), MEMORY) is noisy
