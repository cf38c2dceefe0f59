"""The files of a web server, behind the origin's own cache.

That cache is why a file that many helpers miss is fetched once, and it is what symbols are made
from. It keeps all that it may, and drops what was used longest ago.
"""

import time
from collections import OrderedDict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from pathlib import Path

import aiohttp
from multidict import CIMultiDict, MultiMapping
from yarl import URL

from cellcache.broker.messages.delivery import Trouble
from cellcache.config.errors import InputError
from cellcache.delivery.cache.blocks import ChunkMemory
from cellcache.delivery.cache.proxy import Proxy
from cellcache.delivery.cache.shares import Share
from cellcache.delivery.cache.store import Store
from cellcache.delivery.cache.upstream import Upstream
from cellcache.delivery.content import Original, check_url
from cellcache.delivery.http.heads import Head
from cellcache.delivery.http.meter import Meter
from cellcache.delivery.http.replies import Reply
from cellcache.delivery.pacing import Chores, chores
from cellcache.delivery.protocol import Edition, Unavailable


class _LeastRecentlyUsed:
    """The `Keeper` of the origin's store."""

    def __init__(self, store: Store, room: int) -> None:
        self.room = room
        self._store, self._used = store, 0
        self._sizes: OrderedDict[str, int] = OrderedDict()

    def use(self, file: str) -> None:
        if file in self._sizes:
            self._sizes.move_to_end(file)

    def offer(self, file: str, size: int) -> bool:
        if size > self.room:
            return False
        self.forget(file)
        self._sizes[file] = size
        self._used += size
        while self._used > self.room:
            self.forget(oldest := next(iter(self._sizes)))
            self._store.drop(oldest)
        return True

    def forget(self, file: str) -> None:
        self._used -= self._sizes.pop(file, 0)


class WebContent:
    """It has the methods of `Content`."""

    queries = True

    def __init__(
        self, store: Store, upstream: Upstream, room: int, tasks: Chores, meter: Meter
    ) -> None:
        self._store, self._upstream = store, upstream
        self._keeper = _LeastRecentlyUsed(store, room)
        self._proxy = Proxy(store, upstream, self._keeper, tasks, meter.counts)

    @property
    def troubles(self) -> list[Trouble]:
        return [*self._upstream.troubles, *self._store.troubles]

    async def recover(self) -> None:
        """Open the store, which may have become too small."""
        await self._store.open()
        for share in list(self._store.shares.values()):
            if not self._keeper.offer(share.file, share.size):
                self._store.drop(share.file)

    async def open(self, method: str, file: str, request: MultiMapping[str]) -> Reply:
        self._keeper.use(file)
        return await self._proxy.open_and_keep(method, file, request)

    def shared_head(self, file: str) -> Head | None:
        """Return the head of a file that is stored or arriving, and so may be shared."""
        copy = self._store.get(file) or self._proxy.fills.get(file)
        return copy.head if copy else None

    async def look_up(self, file: str) -> tuple[Original, Edition, Head]:
        """Return a file as it is now, once all of it is here."""
        await self._store.opened.wait()
        reply = await self._proxy.open("GET", file, CIMultiDict())
        self._keeper.use(file)
        self._proxy.keep(file, reply)
        with closing(reply.body):
            if fill := self._proxy.fills.get(file):
                reply.body.close()  # so that it never waits for us
                await fill.ended.wait()
        if reply.status in (404, 410):
            raise InputError(f"the web server has no file {file!r}")
        if not reply.is_file:
            raise Unavailable(f"the web server answers {reply.status} for {file!r}")
        share = self._plain_share(file)
        if share is None or not (reply.held or fill):
            raise Unavailable(
                f"the origin cannot keep {file!r}: its headers forbid it, it is empty, it did not "
                "arrive whole, or there is no room (CELLCACHE_ORIGIN_CACHE)"
            )
        return self._original(share), share.edition, share.head.shifted(-time.time())

    async def original(self, edition: Edition) -> Original | None:
        """Return the bytes of an edition to make symbols from, if they are here and sound."""
        share = self._plain_share(edition.file)
        if share is None or share.edition != edition:
            return None
        original = self._original(share)
        if await self._store.sound_blocks(share) == len(share.checksums):
            return original
        if self._store.get(edition.file) is share:
            self.purge(edition.file)
        return None

    def purge(self, file: str) -> None:
        self._proxy.purge(file)

    def _plain_share(self, file: str) -> Share | None:
        """Anyone may ask for symbols, so they are never made of one client's variant."""
        share = self._store.get(file)
        return share if share and share.head.suits(CIMultiDict()) else None

    def _original(self, share: Share) -> Original:
        try:
            return Original.at(share.file, Path(self._store.files.data_path(share.file)))
        except OSError as error:
            self.purge(share.file)
            raise Unavailable(f"cannot read {share.file!r}: {error.strerror}") from None


@asynccontextmanager
async def web_content(
    url: str,
    folder: Path,
    room: int,
    session: aiohttp.ClientSession,
    meter: Meter,
    heartbeat: float,
) -> AsyncIterator[WebContent]:
    """Cache the files below a URL in a folder, for the length of the block."""
    check_url(url)
    store, upstream = Store(folder, ChunkMemory()), Upstream(session, str(URL(url)).rstrip("/"))
    meter.stored_bytes = lambda: store.stored_bytes
    async with chores() as tasks:
        content = WebContent(store, upstream, room, tasks, meter)
        tasks.start(content.recover())
        tasks.start(upstream.watch(heartbeat))
        await store.briefly_opening()
        yield content
