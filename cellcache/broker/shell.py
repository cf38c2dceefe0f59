"""The async shell that keeps an agent connected, and carries out its actions."""

import asyncio
import logging
import random
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from typing import Any

from cellcache.broker.agent import Actions, Agent, Job, Superseded
from cellcache.broker.link import KEEPALIVE_SECONDS, Link, LinkError, connect
from cellcache.broker.messages.base import Message
from cellcache.broker.tasks import Worker, task_group
from cellcache.config.settings import Connection

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS = 0.1
LONGEST_RETRY_SECONDS = 2.0
GOODBYE_SECONDS = 3.0


class Shell:
    """Runs one agent over one MQTT connection, until cancelled.

    It reconnects for ever, or until the broker has been away for `give_up_after` seconds.
    Shells in one process may share a `worker`, and a `gate` that limits how many shake hands at
    once. All but one of them may be `quiet` about the broker.
    """

    def __init__(
        self,
        agent: Agent,
        connection: Connection,
        *,
        worker: Worker | None = None,
        gate: asyncio.Semaphore | None = None,
        give_up_after: float | None = None,
        quiet: bool = False,
    ) -> None:
        self.linked = False
        """Whether the broker is connected now."""
        self._agent = agent
        self._connection = connection
        self._worker = worker or Worker()
        self._gate = gate or asyncio.Semaphore()
        self._give_up_after = give_up_after
        self._quiet = quiet or give_up_after is not None
        self._complaint = ""
        self._outbox: list[Message] = []
        self._has_mail = asyncio.Event()
        self._changed = asyncio.Event()
        self._sending = False
        self._jobs: asyncio.Queue[Job[Any]] = asyncio.Queue()

    async def run(self) -> None:
        async with task_group() as tasks:
            tasks.create_task(self._do_jobs())
            await self._stay_connected()

    def act(self, actions: Actions) -> None:
        """Carry out actions. With no link, messages are dropped: agents restate on connecting."""
        for action in actions:
            if isinstance(action, Job):
                self._jobs.put_nowait(action)
            elif self.linked:
                self._outbox.append(action)
                self._has_mail.set()
        self._changed.set()

    async def until(self, condition: Callable[[], object]) -> None:
        """Wait for a condition on the agent or the link. It is checked after every event."""
        while not condition():
            self._changed.clear()
            await self._changed.wait()

    async def flushed(self) -> None:
        """Wait until every message so far has been published, or dropped with the link."""
        await self.until(lambda: not (self._outbox or self._sending))

    async def _stay_connected(self) -> None:
        delay, away_since = FIRST_RETRY_SECONDS, time.monotonic()
        while True:
            try:
                await self._serve()
            except LinkError as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError from None  # the link failed as we were stopping
                if self.linked:
                    delay, away_since = FIRST_RETRY_SECONDS, time.monotonic()
                elif self._give_up_after and time.monotonic() - away_since >= self._give_up_after:
                    raise
                if not self._quiet and str(error) != self._complaint:
                    self._complaint = str(error)
                    log.warning("%s; trying again", error)
            finally:
                self.linked = self._sending = False
                self._outbox.clear()
                self._changed.set()
            await asyncio.sleep(delay * random.uniform(0.5, 1))
            delay = min(2 * delay, LONGEST_RETRY_SECONDS)

    async def _serve(self) -> None:
        agent = self._agent
        will = agent.connecting()
        timeout = self._give_up_after or KEEPALIVE_SECONDS
        connecting = connect(self._connection, agent.subscriptions, will=will, timeout=timeout)
        async with AsyncExitStack() as stack:
            async with self._gate:
                link = await stack.enter_async_context(connecting)
            if self._complaint:
                self._complaint = ""
                log.info("connected to %s", self._connection.broker)
            self.linked = True
            self.act(agent.connected(time.monotonic()))
            try:
                async with task_group() as tasks:
                    tasks.create_task(self._send(link))
                    tasks.create_task(self._tick())
                    async for message, retained in link.receive():
                        self.act(agent.receive(message, time.monotonic(), retained=retained))
            except BaseException as error:
                if will and not isinstance(error, Superseded):  # the topic is the successor's now
                    with suppress(Exception):
                        async with asyncio.timeout(GOODBYE_SECONDS):
                            await link.send([will])
                raise

    async def _send(self, link: Link) -> None:
        while True:
            await self._has_mail.wait()
            self._has_mail.clear()
            messages, self._outbox, self._sending = self._outbox, [], True
            await link.send(messages)
            self._sending = False
            self._changed.set()

    async def _tick(self) -> None:
        await asyncio.sleep(self._agent.tick_seconds * random.random())  # spreads a fleet's beats
        while True:
            self.act(self._agent.tick(time.monotonic()))
            await asyncio.sleep(self._agent.tick_seconds)

    async def _do_jobs(self) -> None:
        while True:
            job = await self._jobs.get()
            self.act(job.then(await self._worker.run(job.work), time.monotonic()))
