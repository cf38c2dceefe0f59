"""One connection to the broker. No other module uses the MQTT client."""

import asyncio
import logging
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from functools import lru_cache
from itertools import groupby
from pathlib import Path

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from cellcache.broker.client import Client
from cellcache.broker.codec import Codec, MalformedMessage, Packet
from cellcache.broker.messages.base import Message
from cellcache.broker.messages.statuses import Status
from cellcache.broker.topics import Subscription
from cellcache.config.errors import CellcacheError, InputError
from cellcache.config.settings import Connection

log = logging.getLogger(__name__)
_client_log = logging.getLogger("cellcache.mqtt")
_client_log.setLevel(logging.CRITICAL)  # its failures reach us as exceptions

KEEPALIVE_SECONDS = 30
IN_FLIGHT = 20
FILTERS_AT_ONCE = 8
"""The most that AWS IoT takes in one SUBSCRIBE."""
REFUSED = 0x80


class LinkError(CellcacheError):
    """The broker cannot be reached, refuses us, or has gone."""


class Refused(LinkError):
    """The broker refuses this login, or something that it asks for."""


class Link:
    """Sends and receives messages.

    Sessions are clean, so QoS 1 would never redeliver anything; agents ask again for what they
    miss. Hence subscriptions use QoS 0, which also keeps replies out of the short QoS 1 queues of
    default brokers.
    """

    def __init__(self, client: Client, codec: Codec) -> None:
        self._client = client
        self._codec = codec

    async def send(self, messages: Iterable[Message]) -> None:
        """Publish messages in order."""
        for needs_receipt, run in groupby(messages, _needs_receipt):
            packets = [packet for message in run for packet in self._codec.encode(message)]
            if not needs_receipt:
                for topic, payload, retain in packets:
                    self._client.post(topic, payload, retain=retain)
            elif len(packets) == 1:
                await self._publish(packets[0])
            else:
                for start in range(0, len(packets), IN_FLIGHT):
                    await asyncio.gather(*map(self._publish, packets[start : start + IN_FLIGHT]))

    async def receive(self) -> AsyncIterator[tuple[Message, bool]]:
        """Yield each message, and whether it was retained from before we subscribed."""
        while True:
            raw = await self._client.next_message()
            try:
                message = self._codec.decode(Packet(raw.topic, bytes(raw.payload)))
            except MalformedMessage as error:
                log.warning("dropped a malformed message on %.200r: %.300s", raw.topic, error)
                continue
            if message is not None:
                yield message, raw.retain

    async def _publish(self, packet: Packet) -> None:
        await self._client.publish(packet.topic, packet.payload, qos=1, retain=packet.retain)


@asynccontextmanager
async def connect(
    connection: Connection,
    subscriptions: Sequence[Subscription] = (),
    *,
    will: Message | None = None,
    timeout: float = KEEPALIVE_SECONDS,  # noqa: ASYNC109 - for each exchange, not for the block
) -> AsyncIterator[Link]:
    """Connect and subscribe. A failure, now or inside the block, raises `LinkError`."""
    codec = Codec(connection.site)
    last_words = codec.encode(will)[0] if will else None
    async with session(connection, last_words=last_words, timeout=timeout) as client:
        async with client.while_connected():
            for start in range(0, len(subscriptions), FILTERS_AT_ONCE):
                await _subscribe(client, subscriptions[start : start + FILTERS_AT_ONCE], connection)
        yield Link(client, codec)


@asynccontextmanager
async def session(
    connection: Connection,
    *,
    last_words: Packet | None = None,
    timeout: float,  # noqa: ASYNC109 - as for `connect`
) -> AsyncIterator[Client]:
    """Log in, and yield the bare client. Its failures inside the block raise `LinkError`."""
    client = Client(
        *connection.address,
        # New for each connection: with one id, rival processes would throw each other off.
        identifier=f"cellcache{secrets.token_hex(7)}",
        username=connection.username,
        password=connection.secret(),
        tls_context=_tls(connection),
        will=aiomqtt.Will(last_words.topic, last_words.payload, 1, True) if last_words else None,
        keepalive=KEEPALIVE_SECONDS,
        timeout=timeout,
        max_inflight_messages=IN_FLIGHT,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_client_log,
    )
    try:
        async with client:
            yield client
    except* aiomqtt.MqttError as errors:
        error = errors.exceptions[0]
        if isinstance(error, MqttConnectError):
            raise Refused(f"the broker at {connection.broker} refuses: {error}") from None
        raise LinkError(f"the broker at {connection.broker} does not answer: {error}") from None
    finally:
        client.release()


def _filter(subscription: Subscription, site: str) -> str:
    """A status has no parts. Asked for without a wildcard, it is sent by every broker."""
    name = subscription.filter(site)
    return name.removesuffix("/#") if issubclass(subscription.kind, Status) else name


async def _subscribe(
    client: Client, wanted: Sequence[Subscription], connection: Connection
) -> None:
    filters = [_filter(subscription, connection.site) for subscription in wanted]
    codes = await client.subscribe([(name, 0) for name in filters])
    for subscription, name, code in zip(wanted, filters, codes, strict=False):
        is_refused = getattr(code, "value", code) == REFUSED  # a number, or paho's ReasonCode
        if is_refused and not subscription.optional:
            raise Refused(
                f"the broker at {connection.broker} refuses a subscription to {name}: "
                "let this login read it, in the broker's ACL"
            )


def _needs_receipt(message: Message) -> bool:
    """QoS 1 obliges a broker to keep a retained message. A heartbeat will be repeated anyway."""
    is_heartbeat = isinstance(message, Status) and message.online
    return message.RETAINED and not is_heartbeat


def _tls(connection: Connection) -> ssl.SSLContext | None:
    files = connection.ca_file, connection.cert_file, connection.key_file
    if connection.uses_tls:
        return _tls_context(*files, versions=tuple(map(_version, files)))
    if any(files):
        raise InputError(f"certificates are set, but {connection.broker} is not an mqtts:// URL")
    return None


def _version(path: Path | None) -> tuple[int, int, int] | None:
    """Return something that changes when a file is renewed."""
    if path is None or not path.exists():
        return None
    status = path.stat()
    return status.st_ino, status.st_ctime_ns, status.st_size


@lru_cache(maxsize=8)  # loading the system's certificates takes tens of milliseconds
def _tls_context(
    ca: Path | None, cert: Path | None, key: Path | None, *, versions: object
) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        files = ", ".join(str(path) for path in (ca, cert, key) if path)
        raise InputError(f"cannot load the certificates in {files}: {error}") from None
    return context
