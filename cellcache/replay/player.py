"""Acting as generated users, slot by slot."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager

from cellcache.broker.messages.requests import Cause, Request
from cellcache.broker.tally import Tally
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection
from cellcache.replay.audience import Slot
from cellcache.replay.user_link import Addressed, Unseen, UserLink, user_link
from cellcache.replay.users import MovingRequest

DEFAULT_SLOT_SECONDS = 100


class Player:
    """Plays slots into a fleet, and counts how the users fare."""

    def __init__(self, fleet: UserLink, scenario: Scenario) -> None:
        self.view = fleet.view
        self.scenario = scenario
        self.moving, self.crowd = Tally(), Tally()
        self._fleet = fleet
        self._ranges = {user.id: user.helpers for user in scenario.users or ()}
        self._sizes = {file.id: file.size for file in scenario.files}
        self._downloads: list[MovingRequest] = []

    async def play(self, slots: Iterable[Slot], speed: float) -> AsyncIterator[int]:
        """Play slots up to `speed` times as fast as life, and yield the number of each."""
        mobility = self.scenario.mobility
        interval = (mobility.slot_seconds if mobility else DEFAULT_SLOT_SECONDS) / speed
        due = time.monotonic()
        for number, slot in enumerate(self._to_the_last_deadline(slots), 1):
            await asyncio.sleep(due - time.monotonic())
            await self._fleet.begin_period()
            due = time.monotonic() + interval
            await self._play_slot(slot)
            yield number
        await self._fleet.shell.flushed()

    def _to_the_last_deadline(self, slots: Iterable[Slot]) -> Iterator[Slot]:
        yield from slots
        while self._downloads:
            yield Slot([], {})

    async def _play_slot(self, slot: Slot) -> None:
        downloads, unseen = self._downloads + slot.downloads, Unseen()
        contacts = [download.contact() for download in downloads]
        crowd = self._crowd_requests(slot.demand)
        given = await self._fleet.ask(contacts + crowd)
        for download, share in zip(downloads, given, strict=False):
            download.advance(share, self.moving, unseen.moving)
        for (helper, request), served in zip(crowd, given[len(contacts) :], strict=True):
            cause: Cause = "offline" if self._ranges[request.user] else "out_of_range"
            if served is None:
                unseen.crowd.count(request.count, request.size, cause)
                unseen.demand[request.user][request.file] += request.count
            else:
                cause = "bandwidth" if self.view.holds(helper, request.file) else "not_cached"
            self.crowd.count(int(served or 0), request.size)
            self.crowd.count(request.count - int(served or 0), request.size, cause)
        self._downloads = [download for download in downloads if not download.has_ended]
        self._fleet.report(unseen)

    def _crowd_requests(self, demand: dict[str, dict[str, int]]) -> list[Addressed]:
        """Follow the routing tables. Other requests try a holder in range, or the first there."""
        view = self.view
        left = Counter({(u, file): n for u, wanted in demand.items() for file, n in wanted.items()})
        sent: list[Addressed] = []

        def send(helper: str, user: str, file: str, count: int) -> None:
            left[user, file] -= count
            size = self._sizes[file]
            sent.append(
                (helper, Request(user=user, file=file, size=size, moving=False, count=count))
            )

        for helper, table in view.tables.items():
            for route in table.routes if helper in view.online else ():
                if count := min(route.requests, left[route.user, route.file]):
                    send(helper, route.user, route.file, count)
        for (user, file), count in (+left).items():
            near = [helper for helper in self._ranges[user] if helper in view.online]
            send(max(near, key=lambda h: view.holds(h, file), default=""), user, file, count)
        return sent


@asynccontextmanager
async def player(connection: Connection, scenario: Scenario | None = None) -> AsyncIterator[Player]:
    """Connect, and wait for a committed round. The scenario is by default the coordinator's."""
    async with user_link(connection) as fleet:
        assert fleet.view.scenario is not None
        yield Player(fleet, scenario or fleet.view.scenario)
