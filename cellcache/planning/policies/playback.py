"""Playing requests through a policy's caches, in order of time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cellcache.config.arrays import Floats, Indices, Ints
from cellcache.config.errors import CellcacheError
from cellcache.config.scenario import Scenario
from cellcache.planning.policies.cache import CacheGroup
from cellcache.planning.policies.journeys import NOBODY, Journeys

_BLOCK_SLOTS = 30_000
"""So many slots at a time become Python's lists, which are quick to walk but large."""

Opening = Callable[[float], float]
"""Given a time, the first from then on at which fills are allowed."""


@dataclass(frozen=True, eq=False)
class Workload:
    """Requests in order of time, and where they go."""

    files: Sequence[str]
    sizes: Ints
    """(files,) bytes."""
    file: Indices
    """(requests,) what each asks for."""
    time: Floats
    """(requests,) seconds since the epoch."""
    journeys: Journeys


class Playback:
    """One policy on one workload. Periods begin at multiples of their length since the epoch."""

    def __init__(
        self, scenario: Scenario, group: CacheGroup, period: float, opening: Opening | None = None
    ) -> None:
        self.fills: list[tuple[float, int]] = []
        """When bytes were fetched ahead, and how many."""
        self._helpers, self._group, self._period = scenario.helpers, group, period
        self._opening = opening or (lambda now: now)
        self._held = [*(cache.held for cache in group.caches), {}]  # the last is NOBODY's
        self._slot_bytes = [helper.slot_bytes or 0 for helper in scenario.helpers]
        self._sent: dict[int, int] = {}  # to the crowd in this period, by helper
        self._period_end = self._fill_time = math.inf

    def play(self, workload: Workload, progress: Callable[[int], None] | None = None) -> Ints:
        """Return the bytes that each request missed. `progress` is told how many are done."""
        journeys, files, sizes = workload.journeys, workload.files, workload.sizes.tolist()
        missed = np.empty(len(workload.time), np.int64)
        due = self._period_end = self._end_of_period(workload.time[0]) - self._period
        step = _BLOCK_SLOTS // max(journeys.walks.shape[1], 1)
        for first in range(0, len(missed), step):
            columns = workload.time, workload.file, journeys.user, journeys.walks
            block = []
            for now, file, user, walk in zip(
                *(column[first : first + step].tolist() for column in columns), strict=True
            ):
                if now >= due:
                    due = self._advance(now)
                if user == NOBODY:
                    block.append(self._walk(files[file], sizes[file], walk, now))
                else:
                    block.append(self._stand(files[file], sizes[file], journeys.ranges[user], now))
            missed[first : first + step] = block
            if progress:
                progress(first + len(block))
        self._check_capacities()
        return missed

    def _walk(self, file: str, size: int, walk: list[int], now: float) -> int:
        """Serve a moving user as in eq. (2): a slot gives only bytes that the user lacks."""
        wanted, first, group = size, walk[0], self._group
        if self._held[first].get(file, 0) >= size <= self._slot_bytes[first]:  # the usual case
            group.begin(first, file, size, now, gives=True)
            return 0
        given: dict[int, int] = {}
        for helper in walk:
            if held := self._held[helper].get(file):
                before = given.get(helper, 0)
                if share := min(held - before, self._slot_bytes[helper], wanted):
                    given[helper] = before + share
                    wanted -= share
                    if not wanted:
                        break
        group.begin(first, file, size, now, gives=first in given)
        for helper in given:
            if helper != first:
                group.caches[helper].hit(file, size, now)
        if wanted:
            group.caches[first].miss(file, size, now)
        return wanted

    def _stand(self, file: str, size: int, in_range: list[int], now: float) -> int:
        """Serve a user of the crowd from one helper that has the whole file, and the bandwidth."""
        if not in_range:
            return size
        giver, first, group = None, in_range[0], self._group
        for helper in in_range:
            if self._held[helper].get(file, 0) >= size:
                sent = self._sent.get(helper, 0) + size
                if sent <= (self._helpers[helper].bandwidth or 0):
                    giver, self._sent[helper] = helper, sent
                    break
        group.begin(first, file, size, now, gives=giver == first)
        if giver is None:
            group.caches[first].miss(file, size, now)
            return size
        if giver != first:
            group.caches[giver].hit(file, size, now)
        return 0

    def _advance(self, now: float) -> float:
        """Begin the periods and make the fills that are due. Return when the next is."""
        is_settled = False
        while min(self._fill_time, self._period_end) <= now:
            if self._fill_time < self._period_end:
                if fetched := self._group.fill(self._fill_time):
                    self.fills.append((self._fill_time, fetched))
                is_settled, self._fill_time = not fetched, math.inf
                continue
            start = self._period_end
            if is_settled:  # no requests and nothing to fetch: pass over the rest of the lull
                start = max(start, now // self._period * self._period)
            self._sent.clear()
            self._group.renew(start)
            self._period_end = self._end_of_period(start + self._period / 2)
            self._fill_time = self._opening(start)
        return min(self._fill_time, self._period_end)

    def _end_of_period(self, now: float) -> float:
        return float(now // self._period + 1) * self._period

    def _check_capacities(self) -> None:
        for helper, cache, held in zip(self._helpers, self._group.caches, self._held, strict=False):
            if cache.held is not held:
                raise CellcacheError("a cache must change its `held` in place, and not replace it")
            # A plan's shares are rounded up to whole bytes.
            if (used := sum(held.values())) > helper.cache + len(held):
                raise CellcacheError(
                    f"the policy put {used:,} bytes in helper {helper.id!r}, "
                    f"whose cache takes {helper.cache:,}"
                )
