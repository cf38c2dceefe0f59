"""aiomqtt's client, mended for failed handshakes and sudden stops, and lighter for each message.

This overrides private methods, so `pyproject.toml` holds aiomqtt to the versions tried.
"""

import asyncio
import socket
import threading
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.client import MQTTMessage

T = TypeVar("T")


class Client(aiomqtt.Client):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._loop_thread = threading.get_ident()
        self._inbox: asyncio.Queue[MQTTMessage | None] = asyncio.Queue()
        self._disconnected.add_done_callback(lambda _: self._inbox.put_nowait(None))

    def post(self, topic: str, payload: bytes, *, retain: bool) -> None:
        """Publish with QoS 0, for which there is nothing to wait for."""
        if self._client.publish(topic, payload, retain=retain).rc:
            raise aiomqtt.MqttError("the connection is lost")

    async def next_message(self) -> MQTTMessage:
        """Wait for a message. Unlike `messages`, this starts no task for each."""
        message = await self._inbox.get()
        if message is None:
            raise aiomqtt.MqttError("the connection is lost")
        return message

    def arrived(self) -> list[MQTTMessage]:
        """Return the messages that are waiting."""
        waiting = (self._inbox.get_nowait() for _ in range(self._inbox.qsize()))
        return [message for message in waiting if message is not None]

    @property
    def is_lost(self) -> bool:
        return self._disconnected.done()

    @asynccontextmanager
    async def while_connected(self) -> AsyncIterator[None]:
        """End a block once the broker hangs up, where aiomqtt would wait out its timeout."""
        try:
            async with asyncio.timeout(None) as deadline:
                is_inside = True

                def expire(_: object) -> None:
                    if is_inside:
                        deadline.reschedule(0)

                self._disconnected.add_done_callback(expire)
                try:
                    yield
                finally:
                    is_inside = False
        except TimeoutError:
            raise aiomqtt.MqttError("the connection is lost") from None

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        self._inbox.put_nowait(message)

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        # On Python 3.11, `asyncio.wait_for` loses a cancellation that comes with the answer.
        try:
            async with asyncio.timeout(timeout or self.timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("it timed out") from None

    def _on_disconnect(self, *args: Any, **options: Any) -> None:
        if not self._connected.done():  # else it would wait out its timeout
            reason = "it hung up before the login; it may want mqtts://, or a client certificate"
            self._connected.set_exception(aiomqtt.MqttError(reason))
        super()._on_disconnect(*args, **options)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # aiomqtt has the loop watch the socket for every packet, even once it is closed. Writing
        # first, and watching only a full socket, saves four system calls a message.
        if threading.get_ident() == self._loop_thread:
            self._loop.call_soon(self._write, sock)
        else:
            self._loop.call_soon_threadsafe(self._write, sock)

    def _write(self, sock: socket.socket) -> None:
        try:
            self._client.loop_write()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)
        if self._client.want_write() and sock.fileno() >= 0:
            self._loop.add_writer(sock.fileno(), self._write, sock)

    def release(self) -> None:
        """Close the socket, or a service that retries for ever would run out of descriptors."""
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()  # marks it as seen
