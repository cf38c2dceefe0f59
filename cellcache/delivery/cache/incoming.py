"""Turning another server's response into a `Reply`."""

import re
import time
import zlib
from collections import Counter
from dataclasses import replace

import aiohttp
from multidict import MultiMapping

from cellcache.delivery.http.asking import cause_of
from cellcache.delivery.http.heads import received_head
from cellcache.delivery.http.replies import Reply
from cellcache.delivery.protocol import UNFRAMED_HEADER, Unreachable

_CONTENT_RANGE = re.compile(r"bytes ([0-9]{1,18})-([0-9]{1,18})/([0-9]{1,18})")
_GZIP_OR_DEFLATE = 32 + zlib.MAX_WBITS


class Incoming:
    """A `Body` from the network. What comes before the offset that is asked for is passed over."""

    def __init__(
        self, response: aiohttp.ClientResponse, counts: Counter[str], start: int, *, expand: bool
    ) -> None:
        self._response, self._counts, self._offset = response, counts, start
        self._expander = zlib.decompressobj(_GZIP_OR_DEFLATE) if expand else None

    async def read(self, offset: int, most: int) -> bytes:
        try:
            while True:
                is_wanted = self._offset == offset
                piece = await self._next(most if is_wanted else min(2**18, offset - self._offset))
                self._offset += len(piece)
                if is_wanted or not piece:
                    return piece
        except (aiohttp.ClientError, TimeoutError, zlib.error) as error:
            message = f"no whole answer from upstream: {cause_of(error)}"
            raise Unreachable(message, is_timeout=isinstance(error, TimeoutError)) from None

    def close(self) -> None:
        self._response.release()

    async def _next(self, most: int) -> bytes:
        if self._expander is None:
            return await self._receive(most)
        while True:
            is_over = self._expander.eof
            rest = self._expander.unused_data if is_over else self._expander.unconsumed_tail
            packed = rest or await self._receive(2**16)
            if is_over and not packed:
                return b""
            if is_over:  # a gzip file may have several members
                self._expander = zlib.decompressobj(_GZIP_OR_DEFLATE)
            if piece := self._expander.decompress(packed, most):
                return piece
            if not (packed or self._expander.eof):
                raise zlib.error("the compressed body is cut short")

    async def _receive(self, most: int) -> bytes:
        piece = await self._response.content.read(most)
        self._counts["upstream_bytes"] += len(piece)
        return piece


def as_reply(
    response: aiohttp.ClientResponse,
    file: str,
    request: MultiMapping[str],
    sent: float,
    counts: Counter[str],
) -> Reply:
    """Return a response as we pass it on. A 206 that cannot be used as it is has no `part`.

    We ask for no compression. A body that is compressed all the same is expanded, since a client
    may not know how to, and since ranges and symbols are those of the plain file.
    """
    headers, status = response.headers, response.status
    head = received_head(file, request, headers, sent, time.time())
    coding = headers.get("Content-Encoding", "").lower().replace("identity", "")
    expand = coding in ("gzip", "x-gzip", "deflate") and "no-transform" not in head.control
    size, part = None if expand else response.content_length, None
    if status == 206 and (found := _CONTENT_RANGE.fullmatch(headers.get("Content-Range", ""))):
        first, last, whole = map(int, found.groups())
        if not coding and first <= last < whole and size == last - first + 1:
            size, part = whole, range(first, last + 1)
    if expand:
        head = head.of_other_bytes()
    has_end = "Content-Length" in headers or "Transfer-Encoding" in headers or expand
    is_framed = has_end and UNFRAMED_HEADER not in headers
    if not is_framed:
        head = replace(head, fields=(*head.fields, (UNFRAMED_HEADER, "1")))
    if status == 416 and "Content-Range" in headers:
        head = replace(head, fields=(*head.fields, ("Content-Range", headers["Content-Range"])))
    body = Incoming(response, counts, part.start if part else 0, expand=expand)
    reply = Reply(head, size, body, status, part)
    is_sound = reply.is_file and response.method == "GET" and is_framed and (expand or not coding)
    reply.storable = is_sound and size != 0 and head.may_be_stored(request)
    return reply
