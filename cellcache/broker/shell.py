"""The async shell that keeps an agent connected, and carries out its actions."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from typing import Any

from cellcache.broker.agent import Actions, Agent, Job, Superseded
from cellcache.broker.check import (
    BrokerFault,
    Denied,
    NoRetainedForWildcards,
    check_retaining,
    check_sending,
)
from cellcache.broker.complaints import Complaints
from cellcache.broker.link import KEEPALIVE_SECONDS, Link, LinkError, Refused, connect
from cellcache.broker.messages.base import HelperMessage, Message
from cellcache.broker.tasks import Worker, task_group
from cellcache.broker.topics import Subscription
from cellcache.config.errors import CellcacheError, InputError
from cellcache.config.settings import Connection

FIRST_RETRY_SECONDS = 0.1
LONGEST_RETRY_SECONDS = 2.0
GOODBYE_SECONDS = 3.0
ECHO_SECONDS = 4.0
LONGEST_CHECK_SECONDS = 30.0


class Shell:
    """Runs one agent over one MQTT connection, until cancelled.

    It reconnects for ever, or until the broker has been away for `give_up_after` seconds.
    It checks the broker before it first connects, and again whenever a connection ends early or
    its own status does not come back. A fault ends a shell that may give up. Any other says it,
    works as far as it can, and checks until the fault is cured.

    Shells in one process may share a `worker`, their `complaints`, and a `gate` that limits how
    many shake hands at once. All but one of them may be `trusting`, and skip the first check.
    A `quiet` one says nothing of troubles that all share.
    """

    def __init__(
        self,
        agent: Agent,
        connection: Connection,
        *,
        worker: Worker | None = None,
        gate: asyncio.Semaphore | None = None,
        give_up_after: float | None = None,
        complaints: Complaints | None = None,
        trusting: bool = False,
        quiet: bool = False,
    ) -> None:
        self.linked = False
        """Whether the broker is connected now."""
        self.fault: BrokerFault | None = None
        """What the last check found wrong with the broker."""
        self._agent = agent
        self._connection = connection
        self._worker = worker or Worker()
        self._gate = gate or asyncio.Semaphore()
        self._give_up_after = give_up_after
        self._quiet = quiet
        self._complaints = complaints or Complaints()
        self._name = connection.username or "the anonymous login"
        self._publications: list[Subscription] = []
        self._trusting = trusting
        self._must_check = not trusting
        self._has_connected = self._has_heard_itself = False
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
            except InputError as error:
                if not self._has_connected:
                    raise
                self._complain(error)  # a certificate or a password file is being renewed
            except LinkError as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError from None  # the link failed as we were stopping
                if self._give_up_after and isinstance(error, BrokerFault):
                    raise
                self._must_check |= not (self._trusting and self._has_heard_itself)
                if self.linked and not self.fault:
                    delay, away_since = FIRST_RETRY_SECONDS, time.monotonic()
                elif self._give_up_after and time.monotonic() - away_since >= self._give_up_after:
                    raise
                if not (self._give_up_after or self.fault):
                    self._complain(error)
            finally:
                self.linked = self._sending = False
                self._outbox.clear()
                self._changed.set()
            await asyncio.sleep(delay * random.uniform(0.5, 1))
            delay = min(2 * delay, LONGEST_RETRY_SECONDS)

    async def _serve(self) -> None:
        agent = self._agent
        will = agent.connecting()
        helper = will.helper if isinstance(will, HelperMessage) else None
        if will:
            self._publications = [Subscription(type(will), helper), *agent.publications]
        if helper:
            self._name = f"helper {helper!r}"
        self.fault = None
        if will and self._must_check:
            self._must_check = not await self._passes(check_sending, self._publications)
        timeout = self._give_up_after or KEEPALIVE_SECONDS
        connecting = connect(self._connection, agent.subscriptions, will=will, timeout=timeout)
        async with AsyncExitStack() as stack:
            async with self._gate:
                link = await stack.enter_async_context(connecting)
            self.linked = self._has_connected = True
            self._has_heard_itself = False
            self.act(agent.connected(time.monotonic()))
            try:
                async with task_group() as tasks:
                    tasks.create_task(self._send(link))
                    tasks.create_task(self._tick())
                    tasks.create_task(self._watch_broker())
                    async for message, retained in link.receive():
                        self._has_heard_itself |= type(message) is type(will) and not retained
                        self.act(agent.receive(message, time.monotonic(), retained=retained))
            except BaseException as error:
                if will and not isinstance(error, Superseded):  # the topic is the successor's now
                    with suppress(Exception):
                        async with asyncio.timeout(GOODBYE_SECONDS):
                            await link.send([will])
                raise

    async def _passes(self, check: Callable[..., Awaitable[None]], subject: object) -> bool:
        try:
            async with self._gate:
                await check(self._connection, subject, self._give_up_after or KEEPALIVE_SECONDS)
        except BrokerFault as fault:
            if self._give_up_after and not isinstance(fault, NoRetainedForWildcards):
                raise
            self.fault = fault
            self._complain(fault)
            return False
        self.fault = None
        return True

    async def _watch_broker(self) -> None:
        """Check what needed this connection to be up, and a faulty broker until it is cured."""
        sent, delay = self._publications, ECHO_SECONDS
        if sent and not self.fault:
            with suppress(TimeoutError):
                async with asyncio.timeout(ECHO_SECONDS):
                    await self.until(lambda: self._has_heard_itself)
            if not self._has_heard_itself:
                await self._passes(check_sending, sent)
        while sent and self.fault:
            await asyncio.sleep(delay)
            delay = min(2 * delay, LONGEST_CHECK_SECONDS)
            if await self._passes(check_sending, sent):
                self.act(self._agent.connected(time.monotonic()))  # what it said may be lost
        if self._trusting or await self._passes(check_retaining, sent[0] if sent else None):
            self._complaints.withdraw(self._name, self._connection.broker)

    def _complain(self, error: CellcacheError) -> None:
        is_own = isinstance(error, Refused | Denied)
        if is_own or not self._quiet:
            self._complaints.add(self._name, str(error), own=is_own)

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
