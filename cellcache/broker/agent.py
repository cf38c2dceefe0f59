"""What an agent is: messages and the time go in, messages and jobs come out. It does no I/O."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from cellcache.broker.messages.base import Message
from cellcache.broker.messages.statuses import Status
from cellcache.broker.topics import Subscription
from cellcache.config.errors import CellcacheError

T = TypeVar("T")


class Superseded(CellcacheError):
    """A later session has claimed this agent's place."""


@dataclass(frozen=True)
class Job(Generic[T]):
    """Work too slow for the event loop. `work` runs in a thread, and `then` gets its result."""

    work: Callable[[], T]
    then: Callable[[T, float], "Actions"] = lambda _result, _now: []


Actions = Sequence[Message | Job[Any]]


class Agent:
    """The events that a shell passes on. `now` is in seconds of a monotonic clock."""

    subscriptions: Sequence[Subscription] = ()
    publications: Sequence[Subscription] = ()
    """What it must be able to send, besides its status. The shell tries each on connecting."""
    tick_seconds: float = 1

    def connecting(self) -> Message | None:
        """Return the will for the next connection. It is also sent on a clean stop."""
        return None

    def connected(self, now: float) -> Actions:
        """The link is up and subscribed. The broker may have lost all that it retained."""
        return []

    def receive(self, message: Message, now: float, *, retained: bool = False) -> Actions:
        """A message has come; `retained` if it was published before we subscribed."""
        return []

    def tick(self, now: float) -> Actions:
        """Called every `tick_seconds` while the link is up."""
        return []


@dataclass
class StatusClaim:
    """An agent's claim to its status topic."""

    name: str
    session: int = field(default_factory=lambda: time.time_ns() // 1000)
    connection: int = 0

    def fields(self, heartbeat: float) -> dict[str, Any]:
        """Return its part of a status."""
        return {
            "session": self.session,
            "connection": self.connection,
            "heartbeat_seconds": heartbeat,
        }

    def is_contradicted(self, status: Status, *, retained: bool) -> bool:
        """Say whether a status on our own topic must be corrected, or give way to its sender."""
        if retained:
            # It may be a dead agent's. We publish ours on connecting, and a live rival will object.
            return False
        if status.online and status.session > self.session:
            raise Superseded(f"{self.name} was started again elsewhere; this earlier one stops")
        return status.session != self.session or not status.online
