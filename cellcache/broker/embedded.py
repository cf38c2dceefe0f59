"""The embedded broker: amqtt, on loopback only, since it checks no login and enforces no ACL."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.session import Session
from paho.mqtt.matcher import MQTTMatcher

from cellcache.config.errors import CellcacheError

HOST = "127.0.0.1"
SHUTDOWN_SECONDS = 5


class _Subscriptions(dict[str, list[tuple[Session, int]]]):
    def __repr__(self) -> str:
        return f"<{len(self)} filters>"  # amqtt writes this out, for its log, on each subscription


class _Broker(Broker):
    """amqtt, without the scans of all filters and all retained topics that make it quadratic."""

    port = 0

    def __init__(self, port: int) -> None:
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        listeners = {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}}
        super().__init__({"listeners": listeners, "plugins": plugins})
        self._subscriptions = _Subscriptions()
        self._filters: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._filters_of: dict[str | None, set[str]] = {}  # by client

    async def _create_server_instance(self, listener_name: str, *args: Any) -> asyncio.Server:
        # A fleet connects all at once, which overflows the default backlog of 100.
        accept = partial(self.stream_connected, listener_name=listener_name)
        server = await asyncio.start_server(accept, HOST, args[2], backlog=4096)
        self.port = server.sockets[0].getsockname()[1]
        return server

    async def _handle_subscription(
        self, client_session: Session, handler: Any, subscribe_waiter: asyncio.Future[Any]
    ) -> None:
        await super()._handle_subscription(client_session, handler, subscribe_waiter)
        wanted = subscribe_waiter.result().topics
        self._filters_of.setdefault(client_session.client_id, set()).update(dict(wanted))
        for topic_filter, qos in wanted:
            stem = topic_filter.partition("+")[0].removesuffix("#").removesuffix("/")
            for topic in [topic for topic in self._retained_messages if topic.startswith(stem)]:
                retained = self._retained_messages.get(topic)
                if retained and self._matches(topic, topic_filter):
                    with suppress(Exception):  # the subscriber has gone
                        await handler.mqtt_publish(topic, retained.data, qos, retain=True)

    async def _publish_retained_messages_for_subscription(self, *_: object) -> None:
        """Do nothing. amqtt also calls this for each new client with all others' filters."""

    async def add_subscription(self, subscription: tuple[str, int], session: Session) -> int:
        self._filters[subscription[0]] = subscription[0]
        return await super().add_subscription(subscription, session)

    async def _del_all_subscriptions(self, session: Session) -> None:
        for topic_filter in self._filters_of.pop(session.client_id, set()):
            self._del_subscription(topic_filter, session)

    async def _broadcast_message(
        self,
        session: Session | None,
        topic: str | None,
        data: bytes | bytearray | None,
        force_qos: int | None = None,
    ) -> None:
        for topic_filter in list(self._filters.iter_match(topic)):
            for target, qos in self._subscriptions.get(topic_filter, ()):
                handler = self._get_handler(target)
                if handler and target.transitions.state == "connected":
                    publish = handler.mqtt_publish(topic or "", data or b"", qos, retain=False)
                    self._tasks_queue.append(asyncio.ensure_future(publish))
        while self._tasks_queue and self._tasks_queue[0].done():
            with suppress(Exception, asyncio.CancelledError):  # that subscriber has gone
                self._tasks_queue.popleft().result()


def _is_news(record: logging.LogRecord) -> bool:
    # amqtt goes on writing to a client that has left, and asyncio warns of every write.
    return record.msg != "socket.send() raised exception."


@asynccontextmanager
async def embedded_broker(port: int = 0) -> AsyncIterator[str]:
    """Run a broker, on a free port unless one is given, and yield its URL."""
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    logging.getLogger("asyncio").addFilter(_is_news)
    broker = _Broker(port)
    try:
        await broker.start()
    except BrokerError as error:
        raise CellcacheError(f"cannot listen on {HOST}:{port}: {error.__cause__}") from None
    try:
        yield f"mqtt://{HOST}:{broker.port}"
    finally:
        with suppress(TimeoutError):  # it can hang on Python 3.13
            await asyncio.wait_for(broker.shutdown(), SHUTDOWN_SECONDS)
