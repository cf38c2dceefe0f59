"""Playing a request log into a fleet, by the rules of `simulate`.

A request is played whole at its time: its helpers are asked in order and, if it is left incomplete,
the first is told so. Requests that are due go out together, unless one might change what another
finds. The fleet keeps its own clock, so each of its rounds covers some stretch of the log, which
plays the part of `simulate`'s period.
"""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cellcache.broker.messages.requests import Miss
from cellcache.broker.tally import Tally
from cellcache.config.plan import COMPLETE
from cellcache.config.scenario import Scenario
from cellcache.planning.policies.journeys import NOBODY
from cellcache.planning.policies.playback import Workload
from cellcache.replay.user_link import Unseen, UserLink
from cellcache.replay.users import MovingRequest, StationaryRequest

log = logging.getLogger(__name__)

MAX_BATCH = 500
LONGEST_LULL = 10
"""In rounds. A longer stretch of the log with no request is cut to this."""
BUSY_SHARE = 0.8
"""In step with the rounds, a period of the log takes this much of the time between two."""


@dataclass
class Score:
    """How a log's requests have fared, in the terms of `simulate`."""

    requests: int = 0
    served_requests: int = 0
    bytes: int = 0
    missed_bytes: int = 0
    """What the helpers did not supply. Of an incomplete download, that is only the rest."""


class LogPlayer:
    """Plays one log. The workload numbers helpers and users as the scenario does."""

    def __init__(self, fleet: UserLink, scenario: Scenario, workload: Workload) -> None:
        self.view = fleet.view
        self.score, self.moving, self.crowd = Score(), Tally(), Tally()
        self._fleet, self._workload, self._journeys = fleet, workload, workload.journeys
        self._helpers = [*(helper.id for helper in scenario.helpers), ""]  # NOBODY is the last
        self._users = scenario.users or []
        self._seconds = workload.time
        self._found: set[tuple[str, str]] = set()  # where a file was whole when last asked for
        self._has_lagged = False

    async def play(self, speed: float, period: float | None = None) -> AsyncIterator[int]:
        """Play the log, and yield from time to time how many requests have been played.

        With a `period`, in the log's seconds, each one is played between two rounds. Without, the
        log runs at `speed` times life, and the rounds fall where they may.
        """
        assert self.view.summary is not None
        round_seconds, in_step = self.view.summary.period_seconds, period is not None
        if period is None:
            period = round_seconds * (speed if speed < math.inf else 1)
        begins, last_round = time.monotonic(), self.view.round
        for lull, start, requests in self._periods(period):
            if in_step:
                await self._wait_for(last_round + max(1, lull), round_seconds)
                begins, last_round = time.monotonic(), self.view.round
                until_next = max(round_seconds - self.view.summary.seconds, 1e-3)
                speed = period / (until_next * BUSY_SHARE)
            elif lull:
                begins += lull * period / speed
            else:
                begins -= (self._seconds[0] - start) / speed
            await self._fleet.begin_period()
            async for played in self._play_period(requests, begins, start, speed):
                yield played
            if speed < math.inf and time.monotonic() > begins + (period / speed + round_seconds):
                self._warn_of_lag()
        await self._fleet.shell.flushed()

    def _periods(self, period: float) -> Iterator[tuple[int, float, range]]:
        """Yield each busy period: how many after the last it comes, its start, its requests."""
        numbers, firsts = np.unique(self._seconds // period, return_index=True)
        lulls = np.minimum(np.diff(numbers, prepend=numbers[:1]), LONGEST_LULL)
        ends = [*firsts[1:], len(self._seconds)]
        for lull, number, first, end in zip(lulls, numbers, firsts, ends, strict=False):
            yield int(lull), number * period, range(first, end)

    async def _wait_for(self, number: int, round_seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout((LONGEST_LULL + 3) * round_seconds + 10):
                return await self._fleet.shell.until(lambda: self.view.round >= number)
        log.warning("waiting for round %d, which is late: is the coordinator running?", number)
        return await self._fleet.shell.until(lambda: self.view.round >= number)

    async def _play_period(
        self, requests: range, begins: float, start: float, speed: float
    ) -> AsyncIterator[int]:
        due = begins + (self._seconds[requests.start : requests.stop] - start) / speed
        played = 0
        while played < len(requests):
            await asyncio.sleep(due[played] - time.monotonic())
            ready = max(played + 1, int(due.searchsorted(time.monotonic(), "right")))
            batch = self._independent(requests[played:ready][:MAX_BATCH])
            await self._play_batch(batch)
            played += len(batch)
            yield requests.start + played

    def _independent(self, indices: range) -> list[MovingRequest]:
        """Return the first of some requests, up to one that may find what another has left."""
        batch: list[MovingRequest] = []
        may_store: set[tuple[str, str]] = set()
        for request in map(self._request, indices):
            if any((helper, request.file) in may_store for helper in request.walk):
                break
            batch.append(request)
            if (request.walk[0], request.file) not in self._found:
                may_store.add((request.walk[0], request.file))
        return batch

    def _request(self, index: int) -> MovingRequest:
        number, member = self._workload.file[index], self._journeys.user[index]
        file, size = self._workload.files[number], int(self._workload.sizes[number])
        if member == NOBODY:
            walk = [self._helpers[helper] for helper in self._journeys.walks[index]]
            return MovingRequest(f"m{index}", file, size, walk)
        view, user = self.view, self._users[member]
        near = [helper for helper in user.helpers if helper in view.online]
        hopeful = [helper for helper in near if view.learns(helper) or view.holds(helper, file)]
        return StationaryRequest(
            user.id, file, size, hopeful or near[:1] or user.helpers[:1] or [""]
        )

    async def _play_batch(self, batch: list[MovingRequest]) -> None:
        unseen, under_way = Unseen(), batch
        while under_way:
            given = await self._fleet.ask([request.contact() for request in under_way], misses={})
            for request, share in zip(under_way, given, strict=True):
                if request.slot == 0:
                    found = self._found.add if (share or 0) >= COMPLETE else self._found.discard
                    found((request.walk[0], request.file))
                if isinstance(request, StationaryRequest):
                    request.advance(share, self.crowd, unseen.crowd)
                else:
                    request.advance(share, self.moving, unseen.moving)
            under_way = [request for request in under_way if not request.has_ended]
        misses = defaultdict(list)
        for request in batch:
            self.score.requests += 1
            self.score.bytes += request.size
            if request.collected >= COMPLETE:
                self.score.served_requests += 1
                continue
            self.score.missed_bytes += round(request.size * (1 - request.collected))
            if self.view.learns(request.walk[0]):
                misses[request.walk[0]].append(Miss(file=request.file, size=request.size))
        await self._fleet.ask([], misses)
        self._fleet.report(unseen)

    def _warn_of_lag(self) -> None:
        if not self._has_lagged:
            self._has_lagged = True
            log.warning(
                "the fleet cannot keep up, so a round covers less of the log than was asked: "
                "lower --speed, or give the fleet a longer --period"
            )
