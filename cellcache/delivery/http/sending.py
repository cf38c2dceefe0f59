"""Sending a body: quickly to a few clients, and in little memory to very many."""

import logging
import socket
import time
from contextlib import suppress
from email.utils import formatdate
from functools import lru_cache

from aiohttp import HttpVersion11, web
from multidict import CIMultiDict

from cellcache.delivery.http.conditions import UNKNOWN_SIZE
from cellcache.delivery.http.heads import Fields
from cellcache.delivery.http.replies import CHUNK_BYTES, Body
from cellcache.delivery.protocol import Unavailable

log = logging.getLogger(__name__)

FEW_CLIENTS = 20
"""Each response holds a piece in memory. Past so many at once, pieces are small."""
SMALL_PIECE = 2**16
UNSENT_BYTES = 2**17
_STATUS_LINES = {200: "HTTP/1.1 200 OK", 206: "HTTP/1.1 206 Partial Content"}


class Progress:
    """How far a body has got. It stays true if the client hangs up."""

    sent = 0
    """The bytes that have been handed to the network."""
    is_whole = False


class _Responses:
    under_way = 0


class _Sent(web.StreamResponse):
    """Stands for a response that has been written already, as one packet.

    For a small file, aiohttp would take longer to build a response than to send it.
    """

    @property
    def keep_alive(self) -> bool:
        return True

    async def prepare(self, request: web.BaseRequest) -> None:
        """There is nothing left to send."""

    async def write_eof(self, data: bytes = b"") -> None:
        """Nor here."""


_SENT = _Sent()


async def send_body(
    request: web.BaseRequest,
    status: int,
    fields: Fields,
    body: Body,
    span: range,
    progress: Progress | None = None,
) -> web.StreamResponse:
    """Send a span of a body. A failure raises at the first piece, and later cuts the connection.

    The length is stated, or the body is chunked, so a client always notices a cut.
    """
    if span.stop != UNKNOWN_SIZE and status != 304:
        fields += (("Content-Length", str(span.stop - span.start)),)
    if not span or request.method == "HEAD":
        return web.StreamResponse(status=status, headers=CIMultiDict(fields))
    _Responses.under_way += 1  # before the first read, or a rush of clients would all be the first
    try:
        return await _send_pieces(request, status, fields, body, span, progress or Progress())
    finally:
        _Responses.under_way -= 1


async def _send_pieces(
    request: web.BaseRequest,
    status: int,
    fields: Fields,
    body: Body,
    span: range,
    progress: Progress,
) -> web.StreamResponse:
    offset, stop = span.start, span.stop
    piece = await body.read(offset, _next_length(offset, stop))
    is_usual = status in _STATUS_LINES and request.keep_alive and request.version == HttpVersion11
    if is_usual and len(piece) == stop - offset <= SMALL_PIECE:
        progress.sent, progress.is_whole = stop - offset, True
        with suppress(ConnectionError):
            await request.writer.write(_head(status, fields, int(time.time())) + piece)
            await request.writer.drain()
        return _SENT
    if len(span) > CHUNK_BYTES or _Responses.under_way > FEW_CLIENTS:
        _send_only_as_read(request)
    response = web.StreamResponse(status=status, headers=CIMultiDict(fields))
    try:
        await response.prepare(request)
        while piece:
            offset += len(piece)
            progress.sent += len(piece)
            await response.write(piece)
            piece = b""  # not held while the next is awaited
            if offset < stop:
                piece = await body.read(offset, _next_length(offset, stop))
        if stop not in (offset, UNKNOWN_SIZE):
            raise Unavailable("its source ended early")
        progress.is_whole = True
        return response
    except Unavailable as error:
        log.warning("a download was cut short: %s", error)
    except ConnectionError:
        pass  # the client has left
    response.force_close()
    if request.transport:
        request.transport.close()  # or a chunked body would be given its proper end
    return response


@lru_cache(maxsize=256)
def _head(status: int, fields: Fields, second: int) -> bytes:
    lines = [_STATUS_LINES[status], *(f"{name}: {value}" for name, value in fields)]
    if any("\r" in line or "\n" in line for line in lines):
        raise Unavailable("a header of this file holds a line break")
    if all(name.lower() != "date" for name, _ in fields):
        lines.append("Date: " + formatdate(second, usegmt=True))
    return "\r\n".join([*lines, "", ""]).encode()


def _next_length(offset: int, stop: int) -> int:
    """A player may hang up at any time, so only a body that is one chunk goes in one piece."""
    if _Responses.under_way > FEW_CLIENTS:
        length = SMALL_PIECE
    else:
        length = CHUNK_BYTES if stop <= CHUNK_BYTES else CHUNK_BYTES // 4
    return min(stop - offset, length - offset % length)  # it ends where a stored block does


def _send_only_as_read(request: web.BaseRequest) -> None:
    """The system would take megabytes for each client at once, and they would count as sent."""
    connection = request.transport and request.transport.get_extra_info("socket")
    if connection and hasattr(socket, "TCP_NOTSENT_LOWAT"):
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, UNSENT_BYTES)
