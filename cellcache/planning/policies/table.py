"""The table of policies. A new one is a class and a row."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from pydantic import Field

from cellcache.config.documents import Model
from cellcache.config.scenario import Scenario
from cellcache.config.units import Size
from cellcache.planning.planner import plan
from cellcache.planning.policies.cache import Cache, CacheGroup
from cellcache.planning.policies.guided_group import GuidedGroup
from cellcache.planning.policies.ordinary import Lfu, Lru, QLru, S3Fifo, Sieve


class Conditions(Model):
    """All that a policy knows before the first request."""

    scenario: Scenario
    period: float
    """In seconds."""
    budget: Size | None = None
    """The most bytes that all helpers together may fetch ahead in a period."""
    q: float = Field(0.1, gt=0, le=1)
    """The probability that `qlru` stores a missed file."""
    seed: int = Field(0, ge=0)


@dataclass(frozen=True)
class Policy:
    """A row of the table."""

    summary: str
    """What it does, in a line."""
    start: Callable[[Conditions], CacheGroup]
    """Makes its caches."""
    ordinary: bool = False
    """Whether it is a baseline, in which each cache knows only its own requests."""
    live: bool = False
    """Whether a fleet can run it."""

    @classmethod
    def at_each_helper(cls, summary: str, cache: Callable[[int], Cache]) -> Self:
        """Return the ordinary policy that gives each helper `cache(its capacity in bytes)`."""

        def start(conditions: Conditions) -> CacheGroup:
            return CacheGroup([cache(helper.cache) for helper in conditions.scenario.helpers])

        return cls(summary, start, ordinary=True)


def _planned(conditions: Conditions) -> CacheGroup:
    scenario = conditions.scenario
    allocation = plan(scenario, seed=conditions.seed).allocation
    sizes = {file.id: file.size for file in scenario.files}
    caches = [Cache(helper.cache) for helper in scenario.helpers]
    for helper, cache in zip(scenario.helpers, caches, strict=True):
        # Rounded up, so that three thirds complete a file.
        for file, share in allocation.get(helper.id, {}).items():
            cache.held[file] = min(math.ceil(share * sizes[file] - 1e-6), sizes[file])
    return CacheGroup(caches)


def _guided(conditions: Conditions) -> CacheGroup:
    return GuidedGroup(conditions.scenario, conditions.period)


def _prefetching(conditions: Conditions) -> CacheGroup:
    scenario, period = conditions.scenario, conditions.period
    return GuidedGroup(scenario, period, prefetch=True, budget=conditions.budget)


def _qlru(conditions: Conditions) -> CacheGroup:
    rng = random.Random(conditions.seed)
    return CacheGroup([QLru(h.cache, conditions.q, rng) for h in conditions.scenario.helpers])


POLICIES: dict[str, Policy] = {
    "lru": Policy.at_each_helper("evicts the file used longest ago", Lru),
    "lfu": Policy.at_each_helper("evicts the file used least often", Lfu),
    "s3fifo": Policy.at_each_helper("soon evicts new files that are not used again", S3Fifo),
    "sieve": Policy.at_each_helper("evicts a file not used since the last sweep", Sieve),
    "qlru": Policy("is lru that stores only some missed files", _qlru, ordinary=True),
    "plan": Policy("holds the plan for the scenario's own files", _planned, live=True),
    "guided": Policy(
        "keeps missed files by the fleet's forecast and what neighbours hold", _guided, live=True
    ),
    "prefetch": Policy("is guided, and fetches ahead each period", _prefetching, live=True),
}
