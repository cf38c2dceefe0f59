"""One connection to the broker. No other module uses the MQTT client."""

import asyncio
import logging
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from functools import cache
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


class LinkError(CellcacheError):
    """The broker cannot be reached, refuses us, or has gone."""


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
            if subscriptions:
                await client.subscribe([(s.filter(connection.site), 0) for s in subscriptions])
            yield Link(client, codec)
    except* aiomqtt.MqttError as errors:
        error = errors.exceptions[0]
        verb = "refuses" if isinstance(error, MqttConnectError) else "does not answer"
        raise LinkError(f"the broker at {connection.broker} {verb}: {error}") from None
    finally:
        client.release()


def _needs_receipt(message: Message) -> bool:
    """QoS 1 obliges a broker to keep a retained message. A heartbeat will be repeated anyway."""
    is_heartbeat = isinstance(message, Status) and message.online
    return message.RETAINED and not is_heartbeat


def _tls(connection: Connection) -> ssl.SSLContext | None:
    files = connection.ca_file, connection.cert_file, connection.key_file
    if connection.uses_tls:
        return _tls_context(*files)
    if any(files):
        raise InputError(f"certificates are set, but {connection.broker} is not an mqtts:// URL")
    return None


@cache  # loading the system's certificates takes tens of milliseconds
def _tls_context(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        files = ", ".join(str(path) for path in (ca, cert, key) if path)
        raise InputError(f"cannot load the certificates in {files}: {error}") from None
    return context
