"""Finding out whether a broker that takes our login also carries our messages.

MQTT 3.1.1 has no way to refuse a publication: a broker drops it in silence, or hangs up. So the
check sends probes to itself, on a connection of its own, and changes one thing at a time. The
first probe that fails names the cause.

A probe is one part of a message whose other parts never come. Readers of every release pass over
it, and it travels below a topic that the service writes anyway, so it needs no ACL of its own.
No probe is retained.
"""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple

import aiomqtt
import msgpack

from cellcache.broker.client import Client
from cellcache.broker.codec import MAX_PARTS, MAX_PAYLOAD, PART_BYTES, Packet
from cellcache.broker.link import LinkError, session
from cellcache.broker.messages.statuses import CoordinatorStatus
from cellcache.broker.topics import Subscription, topic
from cellcache.config.settings import Connection

PATIENCE_SECONDS = 30
"""How long the broker may take to acknowledge a packet."""
ROUND_TRIPS = 10
PAUSE_SECONDS = 0.2
"""A probe is lost once so many later packets have been answered, with this pause after each.
Counting answers, and not only seconds, keeps a busy broker or process from looking like a fault."""


class BrokerFault(LinkError):
    """The broker takes the login, but will not carry all of a fleet's messages."""


class Denied(BrokerFault):
    """This login, or its topics, are at fault. Others may fare well."""


class NoRetainedForWildcards(BrokerFault):
    """What was published before a service started does not reach it. A single round still works."""


class _Fault(NamedTuple):
    cause: str
    cure: str
    kind: type[BrokerFault] = BrokerFault

    def at(self, connection: Connection) -> BrokerFault:
        return self.kind(f"the broker at {connection.broker} {self.cause}: {self.cure}")


_NO_RETAINED = _Fault(
    "does not keep retained messages",
    "turn them on (in Mosquitto, `retain_available true`)",
)
_NO_WILDCARDS = _Fault(
    "sends no retained messages to a subscription with a wildcard, as RabbitMQ and AWS IoT do not, "
    "so a service misses all that was published before it started",
    "only `--once` works fully there; for a live fleet use a broker such as Mosquitto",
    NoRetainedForWildcards,
)
_PACKET_LIMIT = _Fault(
    f"has a packet size limit, and drops messages of {MAX_PAYLOAD:,} bytes",
    "raise it to 128 kB or more (in Mosquitto, `max_packet_size` and `message_size_limit`)",
)


def _denied(publications: Sequence[Subscription]) -> _Fault:
    names = ", ".join(each.kind.TOPIC.replace("+", "<id>") for each in publications)
    return _Fault(
        f"takes the login, but its ACL drops messages on {names}",
        "let the login write and read those topics of the site, and all below them; for a project "
        "from `cellcache deploy`, run that again to rewrite the ACLs, and restart the broker",
        Denied,
    )


_DOTTED = _Fault(
    "hangs up on a topic with a '.' in it, as NATS does",
    "take the dot out of the helper's id or the site's name, or use a broker such as Mosquitto",
    Denied,
)


async def check_sending(
    connection: Connection, publications: Sequence[Subscription], patience: float = PATIENCE_SECONDS
) -> None:
    """Raise a `BrokerFault` that names the cause and its cure, if messages would be lost.

    `publications` is what the service sends, beginning with its status. A broker that cannot be
    reached, or refuses the login, raises a plain `LinkError`.
    """
    status = topic(connection.site, publications[0].kind, publications[0].helper)
    async with session(connection, timeout=patience) as client:
        probe = _Probe(client, connection)
        await probe.try_sending(publications)
        await probe.try_large(status)
        try:  # a will is retained, so a broker that allows none hangs up on it
            async with session(connection, last_words=Packet(f"{status}/1", b""), timeout=patience):
                pass
        except LinkError:
            await probe.round_trip()  # fails in its turn, if the broker has gone altogether
            raise _NO_RETAINED.at(connection) from None


async def check_retaining(
    connection: Connection, own: Subscription | None = None, patience: float = PATIENCE_SECONDS
) -> None:
    """Raise a `BrokerFault` if a service that starts late would miss what is retained.

    This only reads: the service's `own` status, which it has published, or else the coordinator's,
    if there is one.
    """
    read = own or Subscription(CoordinatorStatus)
    async with session(connection, timeout=patience) as client:
        status = topic(connection.site, read.kind, read.helper)
        await _Probe(client, connection).try_reading(status, is_published=own is not None)


class _Probe:
    """One connection's trials. Each raises the fault that it finds."""

    def __init__(self, client: Client, connection: Connection) -> None:
        self._client = client
        self._connection = connection

    async def try_sending(self, publications: Sequence[Subscription]) -> None:
        site = self._connection.site
        names = {f"{topic(site, each.kind, each.helper)}/1": each for each in publications}
        hang_up = _DOTTED if "." in "".join(names) else _denied(publications)
        async with self._blaming(hang_up):
            for name in names:
                await self._client.subscribe(name)
                self._client.post(name, _part(), retain=False)
            lost = await self._lost(*names)
        if lost:
            raise _denied([names[name] for name in lost]).at(self._connection)

    async def try_large(self, status: str) -> None:
        async with self._blaming(_PACKET_LIMIT):
            self._client.post(f"{status}/1", _part(PART_BYTES), retain=False)
            if await self._lost(f"{status}/1"):
                raise _PACKET_LIMIT.at(self._connection)

    async def try_reading(self, status: str, *, is_published: bool) -> None:
        async with self._blaming(_DOTTED if "." in status else None):
            if await self._is_retained(status, ROUND_TRIPS if is_published else 1):
                if not await self._is_retained(f"{status}/#", ROUND_TRIPS):
                    raise _NO_WILDCARDS.at(self._connection)
            elif is_published:
                raise _NO_RETAINED.at(self._connection)

    async def _is_retained(self, subscription: str, tries: int) -> bool:
        """Say whether a new subscription brings a retained message."""
        for attempt in range(tries):
            await asyncio.sleep(PAUSE_SECONDS if attempt else 0)
            await self._client.subscribe(subscription)  # anew, as some brokers store in their time
            await self._client.unsubscribe(subscription)
            if any(message.retain for message in self._client.arrived()):
                return True
        return False

    async def _lost(self, *names: str) -> list[str]:
        """Return the topics on which no probe comes back."""
        lost = list(names)
        for trip in range(ROUND_TRIPS + 1):
            await asyncio.sleep(PAUSE_SECONDS if trip > 1 else 0)
            await self.round_trip()
            heard = {message.topic for message in self._client.arrived()}
            if not (lost := [name for name in lost if name not in heard]):
                break
        return lost

    async def round_trip(self) -> None:
        await self._client.unsubscribe("cellcache/nothing")

    @asynccontextmanager
    async def _blaming(self, fault: _Fault | None) -> AsyncIterator[None]:
        """Take a hang-up for this fault, unless the broker has gone altogether."""
        try:
            async with self._client.while_connected():
                yield
        except aiomqtt.MqttError:
            if fault is None or not self._client.is_lost:
                raise
            async with session(self._connection, timeout=PATIENCE_SECONDS):
                raise fault.at(self._connection) from None


def _part(size: int = 0) -> bytes:
    fields = {"round": 0, "step": 0, "parts": MAX_PARTS, "digest": bytes(16), "data": bytes(size)}
    return msgpack.packb(fields)
