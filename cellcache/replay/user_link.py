"""Sending requests to the helpers, and collecting the answers."""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import partial

from cellcache.broker.messages.requests import MacroObservations, Miss, Request, Requests
from cellcache.broker.shell import Shell
from cellcache.broker.tally import Tally
from cellcache.broker.tasks import running
from cellcache.config.settings import Connection
from cellcache.replay.view import View

RETRY_SECONDS = 1.0
RETRIES = 3

Addressed = tuple[str, Request]
"""A helper, or "" if there is none to ask, and a request."""


@dataclass
class Unseen:
    """Requests that ended with no helper there to record them."""

    moving: Tally = field(default_factory=Tally)
    crowd: Tally = field(default_factory=Tally)
    demand: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))


class UserLink:
    """The users' link to a fleet. One exchange is under way at a time."""

    def __init__(self, view: View, shell: Shell) -> None:
        self.view, self.shell = view, shell
        self._period = self._reports = 0

    async def begin_period(self) -> None:
        """Give every helper its bandwidth afresh, once the broker is there."""
        await self.shell.until(lambda: self.shell.linked)
        self._period = max(self._period + 1, time.time_ns() // 1_000_000)

    async def ask(
        self, sent: Sequence[Addressed], misses: Mapping[str, list[Miss]] | None = None
    ) -> list[float | None]:
        """Return what each request was given, or None where no helper answered.

        `misses` tells helpers how earlier requests ended. Given at all, it promises that they
        will be told of these too.
        """
        view = self.view
        view.batch, view.responses = max(view.batch + 1, time.time_ns() // 1000), {}
        requests: defaultdict[str, list[Request]] = defaultdict(list, {h: [] for h in misses or ()})
        for helper, request in sent:
            requests[helper].append(request)
        batches = {
            helper: Requests(
                helper=helper,
                batch=view.batch,
                period=self._period,
                requests=asked,
                misses=misses.get(helper, [])
                if misses is not None and view.learns(helper)
                else None,
            )
            for helper, asked in requests.items()
            if helper in view.online
        }

        def missing() -> set[str]:
            return (batches.keys() - view.responses.keys()) & view.online

        for _ in range(RETRIES):
            self.shell.act([batches[helper] for helper in missing()])
            with suppress(TimeoutError):
                while missing():  # while answers flow, the fleet is merely busy
                    async with asyncio.timeout(RETRY_SECONDS):
                        await self.shell.until(partial(view.has_more_than, len(view.responses)))
        view.online -= missing()  # until they are heard from again
        answers = {helper: iter(response.given) for helper, response in view.responses.items()}
        return [next(answers[helper], None) if helper in answers else None for helper, _ in sent]

    def report(self, unseen: Unseen) -> None:
        """Report for the macro station."""
        if not (unseen.moving.requests or unseen.crowd.requests):
            return
        self._reports += 1
        report = MacroObservations(
            round=self.view.round,
            session=self.view.claim.session,
            sequence=self._reports,
            period=self._period,
            moving=unseen.moving.outcomes(),
            crowd=unseen.crowd.outcomes(),
            demand=dict(unseen.demand),
        )
        self.shell.act([report])


@asynccontextmanager
async def user_link(connection: Connection) -> AsyncIterator[UserLink]:
    """Connect, and wait for a committed round."""
    view = View()
    shell = Shell(view, connection)
    async with running(shell.run()):
        await shell.until(lambda: view.summary and view.scenario)
        yield UserLink(view, shell)
