"""A shared cache, by RFC 9111: it answers from a store where it may, and else from upstream.

`open` returns the reply to a request. If that is `storable`, the caller passes it to `keep`
before it awaits anything, since the requests that waited for this one then look for the fill.
One variant of a file is stored: the latest that was asked for.
"""

import asyncio
import time
from collections import Counter
from dataclasses import replace
from typing import Protocol

from aiohttp import web
from multidict import MultiMapping

from cellcache.delivery.cache.copies import (
    NEAR_BYTES,
    Copy,
    confirms,
    is_as_asked,
    is_far,
    may_stand_in,
    replaces,
)
from cellcache.delivery.cache.fill import Fill
from cellcache.delivery.cache.incoming import as_reply
from cellcache.delivery.cache.shares import Share
from cellcache.delivery.cache.store import Store
from cellcache.delivery.cache.upstream import Upstream, forwarded
from cellcache.delivery.http.conditions import UNKNOWN_SIZE, wanted_span
from cellcache.delivery.http.heads import Head, received_head, request_control
from cellcache.delivery.http.replies import Reply
from cellcache.delivery.pacing import Chores
from cellcache.delivery.protocol import HELPER_HEADER, Unreachable


class Keeper(Protocol):
    """Whoever decides what a store holds."""

    @property
    def room(self) -> int:
        """How much of a file of unknown size is written before it is given up."""

    def offer(self, file: str, size: int) -> bool:
        """Say whether to store a file. If so, there is now room for it."""

    def forget(self, file: str) -> None:
        """A file that was taken is not stored after all, or no longer."""


class Proxy:
    """`helper` is its percent-encoded id; the origin has none. `counts` are those of a `Meter`."""

    def __init__(
        self,
        store: Store,
        upstream: Upstream,
        keeper: Keeper,
        tasks: Chores,
        counts: Counter[str],
        helper: str | None = None,
    ) -> None:
        self.fills: dict[str, Fill] = {}
        self.doubted_before = 0.0
        """What was received before this time is confirmed before it is used."""
        self._store, self._upstream, self._keeper = store, upstream, keeper
        self._tasks, self._counts, self._helper = tasks, counts, helper
        self._asking: dict[str, asyncio.Future[bool]] = {}  # true once upstream has answered
        self._purges = 0

    async def open(
        self, method: str, file: str, request: MultiMapping[str], sha256: str | None = None
    ) -> Reply:
        """Return the reply to a GET or HEAD. `sha256` is what the origin says the file now is."""
        arrived, has_waited = time.time(), False
        while True:
            copy = self._copy(file, request)
            if copy is not None and self._is_usable(copy, request, arrived, sha256):
                return self._reply(copy, "fwd=uri-miss; collapsed" if has_waited else None)
            if has_waited or file not in self._asking:
                break
            has_waited = await asyncio.shield(self._asking[file])
        if "only-if-cached" in request_control(request):
            raise web.HTTPGatewayTimeout(text="it is not stored here, or is stale")
        ranged = self._forwards_range(request)
        if has_waited or ranged or method != "GET":
            return await self._forward(method, file, request, copy, ranged)
        answered = self._asking[file] = asyncio.get_running_loop().create_future()
        try:
            return await self._forward(method, file, request, copy, ranged)
        except asyncio.CancelledError:
            answered.set_result(False)  # the client has left, so one of those who wait takes over
            raise
        finally:
            del self._asking[file]
            if not answered.done():
                answered.set_result(True)

    def keep(self, file: str, reply: Reply) -> None:
        """Offer a storable reply's file to the keeper. If it is taken, its body is the fill's."""
        store, size = self._store, reply.size
        is_open = store.opened.is_set() and self._tasks.is_open
        if not (reply.storable and is_open) or file in store.changes:
            return
        if reply.part is not None:
            if self._helper and size and file not in store.shares:
                self._keeper.offer(file, size)  # a helper fetches by itself what it has taken
            return
        if not (self._keeper.room if size is None else self._keeper.offer(file, size)):
            return
        store.drop(file)  # another variant, or a coded share
        try:
            fill = self.fills[file] = Fill(store, file, reply, self._keeper.room)
        except OSError:
            self._keeper.forget(file)
            return
        self._tasks.start(self._fill(fill))
        reply.body, reply.is_filling = fill.follow(), True

    async def open_and_keep(self, method: str, file: str, request: MultiMapping[str]) -> Reply:
        """`open`, and `keep` what is worth it."""
        reply = await self.open(method, file, request)
        if reply.is_worth_storing:
            self.keep(file, reply)
        return reply

    def purge(self, file: str) -> None:
        """Drop a file. An answer that is on its way may be older than this, and is not stored."""
        self._purges += 1
        self._drop(file)

    def _copy(self, file: str, request: MultiMapping[str]) -> Copy | None:
        share = self._store.get(file)
        if share and share.whole:
            return share if share.head.suits(request) else None
        fill = self.fills.get(file)
        return fill if fill and fill.is_open and fill.head.suits(request) else None

    def _is_usable(
        self, copy: Copy, request: MultiMapping[str], now: float, sha256: str | None
    ) -> bool:
        if isinstance(copy, Fill):
            if is_far(copy, request):
                return False
        elif sha256 and sha256 != copy.sha256:
            return False
        return copy.head.received >= self.doubted_before and copy.head.is_fresh(request, now)

    def _reply(self, copy: Copy, cache_status: str | None = None) -> Reply:
        if isinstance(copy, Fill):
            status = "fwd=uri-miss; collapsed"
            return Reply(copy.head, copy.size, copy.follow(), cache_status=status, is_filling=True)
        body, status = self._store.reader(copy), cache_status or "hit"
        return Reply(copy.head, copy.size, body, 200, None, copy.sha256, True, status)

    def _forwards_range(self, request: MultiMapping[str]) -> bool:
        """A cache that may keep the file asks for all of it, if the range comes early enough."""
        span = wanted_span(request, UNKNOWN_SIZE)
        if span is None or span == range(UNKNOWN_SIZE):
            return False
        if self._helper is None:
            return span.start > NEAR_BYTES
        return span.start > 0 or not self._keeper.room

    async def _forward(
        self, method: str, file: str, request: MultiMapping[str], copy: Copy | None, ranged: bool
    ) -> Reply:
        stale = copy if isinstance(copy, Share) else None
        if stale and self._upstream.is_silent and await may_stand_in(self._store, stale, away=True):
            return self._stale(stale)
        try:
            reply = await self._ask(method, file, request, copy, ranged)
        except Unreachable:
            if stale and await may_stand_in(self._store, stale, away=True):
                return self._stale(stale)
            raise
        if stale and reply.status >= 500 and await may_stand_in(self._store, stale, away=False):
            reply.body.close()
            return self._stale(stale)
        return reply

    async def _ask(
        self, method: str, file: str, request: MultiMapping[str], copy: Copy | None, ranged: bool
    ) -> Reply:
        asked = forwarded(request)
        headers, purges, sent = asked.copy(), self._purges, time.time()
        if self._helper:
            headers[HELPER_HEADER] = self._helper
        if ranged:
            headers.extend((n, request[n]) for n in ("Range", "If-Range") if n in request)
        is_checked = copy is not None and not (isinstance(copy, Fill) and is_far(copy, request))
        if copy and is_checked:
            headers.update(copy.head.validators)
        response = await self._upstream.ask(method, file, headers)
        if copy and is_checked and confirms(response, copy):
            response.release()
            head = received_head(file, asked, response.headers, sent, time.time(), copy.head)
            if current := self._confirmed(file, request, copy, head):
                return current
            return await self._ask(method, file, request, None, ranged)
        reply = as_reply(response, file, asked, sent, self._counts)
        if reply.status == 304 or (reply.status == 206 and not is_as_asked(reply, headers)):
            response.release()
            if not (ranged or is_checked):
                raise Unreachable(f"upstream answers a plain request with {reply.status}")
            return await self._ask(method, file, request, None, ranged=False)
        if copy and replaces(reply, copy, is_checked) and self._copy(file, request) is copy:
            self._drop(file)
        reply.cache_status = "fwd=stale" if is_checked else "fwd=uri-miss"
        reply.storable &= purges == self._purges
        if 300 <= reply.status < 400:
            location, reply.moved_to = self._upstream.destination(response)
            fields = [f for f in reply.head.fields if f[0].lower() != "location"]
            fields += [("Location", location)] if location and reply.moved_to is None else []
            reply.head = replace(reply.head, fields=tuple(fields))
        return reply

    def _confirmed(
        self, file: str, request: MultiMapping[str], copy: Copy, head: Head
    ) -> Reply | None:
        """Return the reply from a copy that is still current, unless it has gone meanwhile."""
        found = self._copy(file, request)
        if found is None or not (found is copy or found.head is copy.head):
            return None
        if {"no-store", "private"} & head.control.keys():
            self._drop(file)
            return None
        # A folder's files have no lifetime of their own: we only look in, to learn of changes.
        reply = self._reply(found, "fwd=stale; fwd-status=304" if self._upstream.queries else None)
        reply.head = head
        if head.may_be_stored(request):  # else it may have a cookie for this client alone
            if isinstance(found, Share):
                self._store.renew(found, head)
            else:
                found.head = head
        return reply

    def _stale(self, share: Share) -> Reply:
        left = share.head.born + share.head.lifetime - time.time()
        return self._reply(share, f"hit; ttl={max(-(2**31), int(left // 1))}")

    def _drop(self, file: str) -> None:
        self._keeper.forget(file)
        self._store.drop(file)

    async def _fill(self, fill: Fill) -> None:
        file = fill.file
        is_stored = await fill.run(lambda size: self._keeper.offer(file, size))
        self._counts["fills"] += is_stored
        if self.fills.get(file) is fill:
            del self.fills[file]
            if not is_stored and file not in self._store.changes:
                self._keeper.forget(file)
