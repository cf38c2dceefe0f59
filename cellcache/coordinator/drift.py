"""Telling a real change of demand from the noise in its estimates.

With many files there is always a plan that suits the noise better than the one in the caches, and
following it would keep the backhaul busy for nothing. So rounds go on planning for the same
statistics until the estimates have left them by more than chance allows.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from cellcache.config.arrays import Floats
from cellcache.config.scenario import Scenario
from cellcache.coordinator.estimates import memory_of_moves, memory_of_starts
from cellcache.coordinator.popularity import FILES_PER_MEMORY
from cellcache.planning.bundles import Bundles

FALSE_ALARMS = 1e-4
"""The chance that in one round steady demand seems to have changed."""
STRAYED = 0.02
"""The share of requests for files that have doubled within their bundle which is a change."""

Weights = Mapping[str, float]


def steadied(learned: Scenario, planned: Scenario, bundles: Bundles, memory: float) -> Scenario:
    """Return what to plan for: the `learned` scenario, or moving users as last `planned` for.

    A small catalogue is estimated well enough to be followed as it is, and so is the crowd.
    """
    if learned is planned or not learned.mobility or len(learned.files) <= FILES_PER_MEMORY:
        return learned
    if any(_changes(learned, planned, bundles, memory)):
        return learned
    if learned.users == planned.users:
        return planned
    return planned.model_copy(update={"users": learned.users})


def _changes(new: Scenario, old: Scenario, bundles: Bundles, memory: float) -> Iterator[bool]:
    assert new.mobility
    assert old.mobility
    chance = FALSE_ALARMS / (2 + 2 * len(new.helpers))
    starts = _aligned(new.mobility.initial, old.mobility.initial)
    yield _differ(*starts[1:], memory_of_starts(memory, new.mobility), chance)
    for helper, row in new.mobility.transitions.items():
        moves = _aligned(row, old.mobility.transitions[helper])
        yield _differ(*moves[1:], memory_of_moves(memory), chance)
    for now, before in zip(_popularities(new), _popularities(old), strict=True):
        files, p, q = _aligned(now, before)
        _, label = np.unique(bundles.label[bundles.catalogue.numbers(files)], return_inverse=True)
        p_bundle, q_bundle = (
            np.bincount(label, p).astype(float),
            np.bincount(label, q).astype(float),
        )
        yield _differ(p, q, memory, chance) or _differ(p_bundle, q_bundle, memory, chance)
        yield p[p * q_bundle[label] > 2 * q * p_bundle[label]].sum() > STRAYED


def _popularities(scenario: Scenario) -> Iterator[Weights]:
    return filter(None, [scenario.popularity, *(helper.popularity for helper in scenario.helpers)])


def _aligned(new: Weights, old: Weights) -> tuple[list[str], Floats, Floats]:
    keys = list({**new, **old})
    p, q = (np.array([weights.get(key, 0) for key in keys], float) for weights in (new, old))
    return keys, p / p.sum(), q / q.sum()


def _differ(p: Floats, q: Floats, memory: float, chance: float) -> bool:
    """A chi-squared test of two estimates, for all their shares together and for each alone.

    Fading with a memory of m leaves an estimate no noisier than a sample of 2m requests.
    """
    either = p + q > 0
    scores = 2 * memory * (p - q)[either] ** 2 / (p + q)[either]
    together = scores.sum() > _rare(len(scores), chance)
    return bool(together or scores.max() > 2 * math.log(2 * len(scores) / chance))


def _rare(degrees: int, chance: float) -> float:
    """Return a value that chi-squared passes with at most that chance (Laurent and Massart)."""
    surprise = -math.log(chance)
    return degrees + 2 * math.sqrt(degrees * surprise) + 2 * surprise
