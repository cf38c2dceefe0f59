"""A helper's side of `guided` and `prefetch`: a cache that keeps what is worth most.

`local_demand` says how likely each file is to be asked for, and `worth` what holding it would
then save. A missed file, or under `prefetch` one that the forecast names, takes the place of parts
that are worth less. Nothing leaves unless its room is needed. With no forecast the helper has
only its own counts, which makes it an ordinary cache that weighs recency against frequency.
"""

import math
import random
from typing import Literal, NamedTuple

import numpy as np

from cellcache.config.arrays import Ints
from cellcache.config.documents import Model
from cellcache.planning.policies.cache import Cache
from cellcache.planning.policies.exchange import (
    Bytes,
    DemandReport,
    Forecast,
    Stock,
    Vicinity,
    alone,
    key_of,
)
from cellcache.planning.policies.local_demand import LocalCounts, LocalDemand
from cellcache.planning.policies.worth import Appraisal, Parts

FORECAST_PERIODS = 3
"""A forecast that is older than this is ignored: the coordinator has gone."""
FILL_PRICE = 0.02
"""A byte is fetched ahead if it saves this many more than the byte that it replaces."""
CANDIDATE_CACHES = 3
"""Fills are chosen among the forecast's first files, as many as would fill so many caches."""
MAX_REPORTED_FILES = 20_000
MAX_STOCK_FILES = 2048
MAX_WISHES = 64
TURN = 0.5
STALE = 8

Changes = dict[str, int]
"""The bytes now held of each file that a decision touched. 0 means that it has left."""

_ALONE = Appraisal(Vicinity(time=0, catchment=alone(1), stocks=[]), coded=False)


class CacheState(Model):
    """What a `GuidedCache` holds and has learned."""

    format: Literal[1] = 1
    held: dict[str, tuple[Bytes, Bytes]]
    """Each file's size, and the bytes held of it."""
    counts: LocalCounts


class _Step(NamedTuple):
    """A move of one file's holding, up or down, to so many bytes."""

    worth: float
    file: str
    amount: int


class GuidedCache(Cache):
    """One helper's cache. Unless it is `coded`, it holds whole files only."""

    def __init__(
        self, cache_bytes: int, *, coded: bool = True, state: CacheState | None = None
    ) -> None:
        super().__init__(cache_bytes)
        self.fill_bytes = 0
        """All that it has fetched ahead."""
        self.has_news = True
        """Whether a report would say anything that the last did not."""
        self._coded, self._free = coded, cache_bytes
        self._sizes: dict[str, int] = {}
        self._demand = LocalDemand(self.held, state.counts if state else None)
        self._forecast: Forecast | None = None
        self._fleet_shares: dict[str, float] = {}
        self._appraisal = _ALONE
        self._expiry = math.inf
        self._filled = -math.inf  # the time of the vicinity that was last filled for
        self._victims: list[tuple[float, str, int]] = []  # the least worth last
        self._ranked = -math.inf  # in requests
        self._touched: set[str] = set()  # since then
        self._requests: dict[str, tuple[int, int]] = {}
        self._stock: Stock | None = None
        self._wishes: list[tuple[float, int]] = []
        if state:
            for file, (size, amount) in state.held.items():
                self._hold(file, size, min(amount, size))
            self.resize(cache_bytes, 0)

    def size(self, file: str) -> int:
        """Return the whole size of a file that is held."""
        return self._sizes[file]

    def begin(self, file: str, size: int, now: float, count: int = 1) -> None:
        """Count requests that begin here, whoever serves them."""
        self._expire(now)
        for _ in range(min(count, 100)):  # more at once would teach no more
            self._count(file)
        self.has_news = True
        if file in self._requests:
            self._requests[file] = size, self._requests[file][1] + count
        elif len(self._requests) < MAX_REPORTED_FILES:
            self._requests[file] = size, count

    def hit(self, file: str, size: int, now: float) -> None:
        """Note that a request that began elsewhere was given some of a file."""
        self._expire(now)
        if self._forecast is None:  # which would have counted it
            self._count(file)

    def miss(self, file: str, size: int, now: float) -> Changes:
        """Keep as much of a missed file as is worth its room. Call `begin` first."""
        changes: Changes = {}
        if self._sizes.get(file, size) != size:
            self.drop(file)
            changes[file] = 0
        lacking = size - self.held.get(file, 0)
        if not lacking:
            return changes
        if lacking <= self._free:
            self._hold(file, size, size)
            return {file: size}
        self._expire(now)
        if self._demand.requests - self._ranked > len(self.held) / STALE or not self._victims:
            parts = self._rank({file: size})
        else:
            parts = self._value([file], np.array([size]))
        for worth, end in zip(
            parts.worth[:, -1].tolist(), parts.ends[1:, -1].tolist(), strict=True
        ):
            if end > self.held.get(file, 0) and not self._grow(
                _Step(worth, file, end), size, changes
            ):
                break
        return changes

    def fill(self, now: float) -> Changes:
        """Fetch ahead what is worth more than it replaces, once for each vicinity."""
        self._expire(now)
        forecast, vicinity = self._forecast, self._appraisal.vicinity
        if forecast is None or self._appraisal is _ALONE or vicinity.time <= self._filled:
            return {}
        self._filled = vicinity.time
        useful = np.minimum(
            forecast.sizes, min(self.cache_bytes / 8, float(vicinity.catchment.slot_bytes or 2**62))
        )
        count = int(useful.cumsum().searchsorted(CANDIDATE_CACHES * self.cache_bytes)) + 1
        offered = dict(zip(forecast.files[:count], forecast.sizes[:count].tolist(), strict=True))
        if not offered:
            return {}
        sizes = self._sizes | offered | self._sizes
        files, parts = list(sizes), self._value(list(sizes), np.array(list(sizes.values())))
        held = self._order(files, parts)
        worth = parts.worth - FILL_PRICE / max(forecast.requests, 1e-9)
        least = (
            0 if self._free >= min(sizes.values()) or not self._victims else self._victims[-1][0]
        )
        part, column = np.nonzero(
            (parts.ends[1:] > np.maximum(held, parts.ends[:-1])) & (worth > least)
        )
        order = np.argsort(-worth[part, column], kind="stable")
        part, column = part[order], column[order]
        allowance = math.inf if vicinity.allowance is None else vicinity.allowance
        changes: Changes = {}
        wishes = []
        rng = random.Random(hash((vicinity.time, float(vicinity.catchment.shares[0, 0]))))
        for gain, index, end in zip(
            worth[part, column].tolist(),
            column.tolist(),
            parts.ends[part + 1, column].tolist(),
            strict=True,
        ):
            file = files[index]
            growth = end - self.held.get(file, 0)
            if rng.random() > TURN:
                continue
            if growth > allowance:
                wishes.append((gain, growth))
            elif self._grow(_Step(gain, file, end), sizes[file], changes):
                allowance -= growth
                self.fill_bytes += growth
        if wishes or self._wishes:
            self._wishes, self.has_news = wishes[:MAX_WISHES], True
        return changes

    def put(self, file: str, size: int, held_bytes: int, now: float = 0) -> bool:
        """Take in what is on disk already, if there is room for it, and say whether there was."""
        self.drop(file)
        fits = 0 < held_bytes <= min(size, self._free)
        if fits:
            self._hold(file, size, held_bytes)
        return fits

    def drop(self, file: str) -> None:
        """Let go of a file that is purged, stale or lost."""
        if file in self.held:
            self._hold(file, 0, 0)

    def resize(self, cache_bytes: int, now: float) -> Changes:
        """Take a new capacity, and evict what is worth least until the rest fits."""
        self._free += cache_bytes - self.cache_bytes
        self.cache_bytes = cache_bytes
        changes: Changes = {}
        if self._free < 0:
            self._expire(now)
            self._rank({})
            while self._free < 0:
                _, file, amount = self._victims.pop()
                self._hold(file, self._sizes[file], amount)
                changes[file] = amount
        return changes

    def follow(self, forecast: Forecast) -> None:
        """Take the fleet's latest forecast."""
        self._forecast, self._fleet_shares = forecast, forecast.share_of
        self._expiry = forecast.time + FORECAST_PERIODS * forecast.period_seconds
        self._demand.lean_on(forecast.blend)
        self._ranked -= 16

    def see(self, vicinity: Vicinity) -> None:
        """Take the latest news of the neighbours."""
        self._appraisal = Appraisal(vicinity, coded=self._coded)

    def report(self, now: float) -> DemandReport:
        """Tell of the requests since the last report, and of what is held."""
        if self._stock is None:
            files = list(self.held)
            if len(files) > MAX_STOCK_FILES:
                files.sort(key=lambda file: -self._fleet_shares.get(file, 0))
                del files[MAX_STOCK_FILES:]
            keys = np.array([key_of(file) for file in files], np.int64)
            amounts, order = np.array([self.held[file] for file in files], float), keys.argsort()
            self._stock = Stock.model_construct(keys=keys[order], amounts=amounts[order])
        requests, self._requests, self.has_news = self._requests, {}, False
        return DemandReport.model_construct(
            requests=requests, stock=self._stock, blend=self._demand.blend, wishes=self._wishes
        )

    def state(self) -> CacheState:
        """Return what should survive a restart."""
        held = {file: (self._sizes[file], amount) for file, amount in self.held.items()}
        return CacheState(held=held, counts=self._demand.state())

    def _count(self, file: str) -> None:
        self._demand.count(file, self._fleet_shares.get(file, 0.0))
        if file in self.held:
            self._touched.add(file)

    def _expire(self, now: float) -> None:
        if now > self._expiry:
            self._forecast, self._fleet_shares, self._appraisal = None, {}, _ALONE
            self._expiry, self._ranked = math.inf, -math.inf
            self._demand.lean_on(None)

    def _value(self, files: list[str], sizes: Ints) -> Parts:
        fleet = np.array([self._fleet_shares.get(file, 0.0) for file in files])
        local = self._demand.shares(files, fleet)
        return self._appraisal.parts(files, sizes, local, fleet)

    def _rank(self, others: dict[str, int]) -> Parts:
        files = [*self._sizes, *others]
        parts = self._value(files, np.array([*self._sizes.values(), *others.values()]))
        self._order(files[: len(self._sizes)], parts)
        return parts

    def _order(self, files: list[str], parts: Parts) -> Ints:
        held = np.zeros(parts.ends.shape[1], np.int64)
        held[: len(self.held)] = list(self.held.values())
        part, column = np.nonzero(parts.ends[:-1] < np.minimum(held, parts.ends[1:]))
        worth = parts.worth[part, column]
        order = np.argsort(-worth, kind="stable")
        self._victims = list(
            zip(
                worth[order].tolist(),
                [files[index] for index in column[order].tolist()],
                parts.ends[part, column][order].tolist(),
                strict=True,
            )
        )
        self._ranked = float(self._demand.requests)
        self._touched.clear()
        return held

    def _grow(self, step: _Step, size: int, changes: Changes) -> bool:
        """Hold more of a file, if parts that are worth less can make room."""
        short = step.amount - self.held.get(step.file, 0) - self._free
        cuts: Changes = {}
        place = len(self._victims)
        while short > 0:
            place -= 1
            if place < 0 or self._victims[place][0] >= step.worth:
                return False
            _, file, amount = self._victims[place]
            if file not in self._touched and file != step.file:
                short -= cuts.get(file, self.held[file]) - amount
                cuts[file] = amount
        del self._victims[place:]
        for file, amount in cuts.items():
            self._hold(file, self._sizes[file], amount)
            self._touched.discard(file)
        self._hold(step.file, size, step.amount)
        changes |= cuts | {step.file: step.amount}
        return True

    def _hold(self, file: str, size: int, amount: int) -> None:
        self._free += self.held.get(file, 0) - amount
        if amount:
            self.held[file], self._sizes[file] = amount, size
        else:
            del self.held[file], self._sizes[file]
        self._touched.add(file)
        self._stock, self.has_news = None, True
