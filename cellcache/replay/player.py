"""Acting as the users: sending each slot's requests to the helpers, and collecting the answers."""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from cellcache.broker.messages.requests import Cause, MacroObservations, Request, Requests
from cellcache.broker.shell import Shell
from cellcache.broker.tally import Tally
from cellcache.broker.tasks import running
from cellcache.config.plan import COMPLETE
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection
from cellcache.replay.audience import MovingRequest, Slot
from cellcache.replay.view import View

RETRY_SECONDS = 1.0
RETRIES = 3
DEFAULT_SLOT_SECONDS = 100


class Player:
    """Plays slots into a fleet, and counts how the users fare."""

    def __init__(self, view: View, shell: Shell, scenario: Scenario) -> None:
        self.view = view
        self.scenario = scenario
        self.moving, self.crowd = Tally(), Tally()
        self._shell = shell
        self._sizes = {file.id: file.size for file in scenario.files}
        self._ranges = {user.id: user.helpers for user in scenario.users or ()}
        self._downloads: list[MovingRequest] = []
        self._period = self._reports = 0

    async def play(self, slots: Iterable[Slot], speed: float) -> AsyncIterator[int]:
        """Play slots up to `speed` times as fast as life, and yield the number of each."""
        mobility = self.scenario.mobility
        interval = (mobility.slot_seconds if mobility else DEFAULT_SLOT_SECONDS) / speed
        due = time.monotonic()
        for number, slot in enumerate(self._to_the_last_deadline(slots), 1):
            await asyncio.sleep(due - time.monotonic())
            await self._shell.until(lambda: self._shell.linked)
            due = time.monotonic() + interval
            await self._play_slot(slot)
            yield number
        await self._shell.flushed()

    def _to_the_last_deadline(self, slots: Iterable[Slot]) -> Iterator[Slot]:
        yield from slots
        while self._downloads:
            yield Slot([], {})

    async def _play_slot(self, slot: Slot) -> None:
        self._period = max(self._period + 1, time.time_ns() // 1_000_000)
        downloads = self._downloads + slot.downloads
        sent = [(d.walk[d.slot], self._contact(d)) for d in downloads]
        sent += self._crowd_requests(slot.demand)
        given = await self._exchange(sent)

        # What no helper saw, the macro station reports.
        unseen_moving, unseen_crowd = Tally(), Tally()
        unseen_demand: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for download, (_, request), share in zip(downloads, sent, given, strict=False):
            download.slot += 1
            download.collected = min(1, download.collected + (share or 0))
            if request.last:
                missed = download.collected < COMPLETE
                self.moving.count(1, request.size, "incomplete" if missed else None)
                if share is None:
                    unseen_moving.count(1, request.size, "offline" if missed else None)
        for (helper, request), served in zip(
            sent[len(downloads) :], given[len(downloads) :], strict=True
        ):
            cause: Cause = "offline" if self._ranges[request.user] else "out_of_range"
            if served is None:
                unseen_crowd.count(request.count, request.size, cause)
                unseen_demand[request.user][request.file] += request.count
            else:
                cause = "bandwidth" if self.view.holds(helper, request.file) else "not_cached"
            self.crowd.count(int(served or 0), request.size)
            self.crowd.count(request.count - int(served or 0), request.size, cause)
        self._downloads = [d for d in downloads if d.slot < len(d.walk)]
        if unseen_moving.requests or unseen_crowd.requests:
            self._reports += 1
            report = MacroObservations(
                round=self.view.summary.round if self.view.summary else 0,
                session=self.view.claim.session,
                sequence=self._reports,
                period=self._period,
                moving=unseen_moving.outcomes(),
                crowd=unseen_crowd.outcomes(),
                demand=dict(unseen_demand),
            )
            self._shell.act([report])

    def _contact(self, download: MovingRequest) -> Request:
        walk, slot = download.walk, download.slot
        return Request(
            user=download.user,
            file=download.file,
            size=self._sizes[download.file],
            previous=walk[slot - 1] if slot else None,
            collected=download.collected,
            contacts=walk[:slot].count(walk[slot]),
            last=slot == len(walk) - 1,
        )

    def _crowd_requests(self, demand: dict[str, dict[str, int]]) -> list[tuple[str, Request]]:
        """Follow the routing tables. Other requests try a helper in range, or have none: ""."""
        view = self.view
        left = Counter({(u, file): n for u, wanted in demand.items() for file, n in wanted.items()})
        sent: list[tuple[str, Request]] = []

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

    async def _exchange(self, sent: list[tuple[str, Request]]) -> list[float | None]:
        """Return what each request was given, or None where no helper answered."""
        view = self.view
        view.batch, view.responses = max(view.batch + 1, time.time_ns() // 1000), {}
        requests = defaultdict(list)
        for helper, request in sent:
            requests[helper].append(request)
        batches = {
            helper: Requests(helper=helper, batch=view.batch, period=self._period, requests=asked)
            for helper, asked in requests.items()
            if helper in view.online
        }

        def missing() -> set[str]:
            return (batches.keys() - view.responses.keys()) & view.online

        for _ in range(RETRIES):
            self._shell.act([batches[helper] for helper in missing()])
            with suppress(TimeoutError):
                while missing():  # while answers flow, the fleet is merely busy
                    async with asyncio.timeout(RETRY_SECONDS):
                        await self._shell.until(partial(view.has_more_than, len(view.responses)))
        view.online -= missing()  # until they are heard from again
        answers = {helper: iter(response.given) for helper, response in view.responses.items()}
        return [next(answers[helper], None) if helper in answers else None for helper, _ in sent]


@asynccontextmanager
async def player(connection: Connection, scenario: Scenario | None = None) -> AsyncIterator[Player]:
    """Connect, and wait for a committed round. The scenario is by default the coordinator's."""
    view = View()
    shell = Shell(view, connection)
    async with running(shell.run()):
        await shell.until(lambda: view.summary and view.scenario)
        assert view.scenario is not None
        yield Player(view, shell, scenario or view.scenario)
