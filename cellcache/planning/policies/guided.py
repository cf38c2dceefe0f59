"""A helper's side of `guided` and `prefetch`: a cache that keeps what is worth most.

`local_demand` says how likely each file is to be asked for, and `worth` what holding it would
then save. A missed file, or under `prefetch` one that the forecast names, takes the place of parts
that are worth less. Nothing leaves unless its room is needed. With no forecast the helper has
only its own counts, which makes it an ordinary cache that weighs recency against frequency.
"""

import math
from collections import deque
from typing import Literal

import numpy as np

from cellcache.config.arrays import Floats
from cellcache.config.documents import Model
from cellcache.planning.policies import fills
from cellcache.planning.policies.cache import Cache
from cellcache.planning.policies.exchange import (
    Bytes,
    DemandReport,
    Forecast,
    Vicinity,
    alone,
)
from cellcache.planning.policies.holdings import Changes, RankedHoldings
from cellcache.planning.policies.local_demand import LocalCounts, LocalDemand
from cellcache.planning.policies.reporter import Reporter
from cellcache.planning.policies.worth import Appraiser, Parts

FORECAST_PERIODS = 3
"""A forecast that is older than this is ignored: the coordinator has gone."""
RANKINGS = 5
"""What is held is ranked again once the misses since are this part of its files."""


class CacheState(Model):
    """What a `GuidedCache` holds and has learned."""

    format: Literal[1] = 1
    held: dict[str, tuple[Bytes, Bytes]]
    """Each file's size, and the bytes held of it."""
    counts: LocalCounts


class GuidedCache(Cache):
    """One helper's cache. Unless it is `coded`, it holds whole files only."""

    def __init__(
        self, cache_bytes: int, *, coded: bool = True, state: CacheState | None = None
    ) -> None:
        super().__init__(cache_bytes)
        self.fill_bytes = 0
        """All that it has fetched ahead."""
        self._coded = coded
        self._holdings = RankedHoldings(self.held, cache_bytes)
        self._demand = LocalDemand(self.held, state.counts if state else None)
        self._misses = math.inf  # since the last ranking
        self._on_trial: deque[tuple[float, str]] = deque()  # stored since, by forecast
        self._filled = -math.inf  # the time of the last vicinity that was looked at for fills
        self._reporter = Reporter(self._holdings)
        self._forecast: Forecast | None = None
        self._expiry = math.inf  # the forecast's
        self._vicinity: Vicinity | None = None
        self._appraiser = Appraiser(alone(1), coded=False)
        if state:
            for file, (size, amount) in state.held.items():
                self._holdings.hold(file, size, min(amount, size))
            self.resize(cache_bytes, 0)

    @property
    def has_news(self) -> bool:
        """Whether a report would say anything that the last did not."""
        return self._reporter.has_news

    def size(self, file: str) -> int:
        """Return the whole size of a file that is held."""
        return self._holdings.sizes[file]

    def begin(self, file: str, size: int, now: float, count: int = 1) -> None:
        """Count requests that begin here, whoever serves them."""
        if now > self._expiry:
            self._forget_fleet()
        for _ in range(count if count < 100 else 100):  # more at once would teach no more
            self._count(file)
        self._reporter.count(file, size, count)

    def hit(self, file: str, size: int, now: float) -> None:
        """Note that a request that began elsewhere was given some of a file."""
        if now > self._expiry:
            self._forget_fleet()
        if self._forecast is None:  # which would have counted it
            self._count(file)

    def miss(self, file: str, size: int, now: float) -> Changes:
        """Keep as much of a missed file as is worth its room. Call `begin` first."""
        holdings = self._holdings
        changes: Changes = {}
        if holdings.sizes.get(file, size) != size:
            holdings.drop(file)
            changes[file] = 0
        if not (lacking := size - self.held.get(file, 0)):
            # A moving user may have left too soon. A crowd's was refused.
            self._reporter.refusals += not self._appraiser.catchment.slot_bytes
            return changes
        if lacking <= holdings.free:
            return holdings.grow(file, size, size, 0)
        if self._misses >= len(self.held) / RANKINGS or holdings.least_worth is None:
            self._rank()
        # The forecast now says whether the files that were let in on little evidence have a future.
        while self._on_trial and self._on_trial[0][0] != self._expiry:
            if (tried := self._on_trial.popleft()[1]) in self.held:
                holdings.place(tried, self._value(tried, self.size(tried)))
        self._misses += 1
        is_new = file not in self.held
        for end, worth in self._value(file, size):
            if end > self.held.get(file, 0):
                changes |= holdings.grow(file, size, end, worth)
        if is_new and file in self.held:
            self._on_trial.append((self._expiry, file))
        return changes

    def fill(self, now: float) -> Changes:
        """Fetch ahead what is worth more than it replaces, at most once for each vicinity."""
        forecast, vicinity, holdings = self._forecast, self._vicinity, self._holdings
        if forecast is None or vicinity is None or now > self._expiry:
            return {}
        waited = vicinity.time - self._filled
        is_granted = self._reporter.wishes and vicinity.allowance and waited
        if not (is_granted or fills.is_due(forecast, self._appraiser, waited)):
            return {}
        self._filled, self._reporter.wishes = vicinity.time, []
        offered = fills.candidates(forecast, self._appraiser, self.cache_bytes)
        if all(self.held.get(file) == size for file, size in offered.items()):
            return {}
        sizes = holdings.sizes | offered | holdings.sizes  # held files first, at their own sizes
        parts, most = self._value_all(sizes)
        parts = fills.hedged(
            parts, holdings.amounts(len(sizes)), most, self._appraiser, vicinity.seed
        )
        self._rank(parts)
        changes, fetched, self._reporter.wishes = fills.fill(
            holdings, list(sizes), parts, forecast, vicinity.allowance
        )
        self.fill_bytes += fetched
        return changes

    def put(self, file: str, size: int, held_bytes: int, now: float = 0) -> bool:
        """Take in what is on disk already, if there is room for it, and say whether there was."""
        self.drop(file)
        fits = 0 < held_bytes <= min(size, self._holdings.free)
        return fits and bool(self._holdings.grow(file, size, held_bytes, 0))

    def drop(self, file: str) -> None:
        """Let go of a file that is purged, stale or lost."""
        self._holdings.drop(file)

    def resize(self, cache_bytes: int, now: float) -> Changes:
        """Take a new capacity, and evict what is worth least until the rest fits."""
        self._holdings.free += cache_bytes - self.cache_bytes
        self.cache_bytes = cache_bytes
        if self._holdings.free < 0:
            self._rank()
        return self._holdings.make_room(0, math.inf) or {}

    def follow(self, forecast: Forecast) -> None:
        """Take the fleet's latest forecast."""
        self._forecast = forecast
        self._expiry = forecast.time + FORECAST_PERIODS * forecast.period_seconds
        self._demand.follow(forecast)

    def see(self, vicinity: Vicinity) -> None:
        """Take the latest news of the neighbours."""
        known = self._appraiser.catchment
        if vicinity.catchment is not known and not vicinity.catchment.is_like(known):
            self._appraiser = Appraiser(vicinity.catchment, coded=self._coded)
            self._misses = math.inf
        self._vicinity, self._appraiser.stocks = vicinity, vicinity.stocks

    def report(self, now: float) -> DemandReport:
        """Tell of the requests since the last report, and of what is held."""
        return self._reporter.report(self._demand.blend, self._demand.fleet_shares)

    def state(self) -> CacheState:
        """Return what should survive a restart."""
        held = {file: (self.size(file), amount) for file, amount in self.held.items()}
        return CacheState(held=held, counts=self._demand.state())

    def _count(self, file: str) -> None:
        self._demand.count(file)
        if file in self.held:
            self._holdings.spared.add(file)

    def _forget_fleet(self) -> None:
        self._forecast = self._vicinity = None
        self._appraiser = Appraiser(alone(1), coded=False)
        self._expiry = self._misses = math.inf
        self._demand.follow(None)

    def _value(self, file: str, size: int) -> list[tuple[int, float]]:
        return self._appraiser.of_one(file, size, *self._demand.share(file))

    def _value_all(self, sizes: dict[str, int]) -> tuple[Parts, Floats]:
        """Return the parts of some files, and the most that each file could be worth."""
        # The less the forecast tells, the more the neighbours will have changed since it was made.
        self._appraiser.trust = round(self._demand.trust, 1)
        files = list(sizes)
        local, fleet = self._demand.shares(files)
        parts = self._appraiser.of_many(files, np.array(list(sizes.values())), local, fleet)
        return parts, self._appraiser.at_most(local, fleet)

    def _rank(self, parts: Parts | None = None) -> None:
        if self.held:
            self._holdings.rank(parts or self._value_all(self._holdings.sizes)[0])
        self._misses = 0
        self._on_trial.clear()
