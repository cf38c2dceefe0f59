"""Making one file's share what it should be, by moving only the difference."""

import asyncio
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

from cellcache.config.errors import CellcacheError, InputError
from cellcache.config.plan import COMPLETE
from cellcache.delivery.cache import recoding
from cellcache.delivery.cache.shares import Share
from cellcache.delivery.cache.store import Store
from cellcache.delivery.cache.upstream import Upstream
from cellcache.delivery.coding import has_library
from cellcache.delivery.http.asking import asking, inquire
from cellcache.delivery.http.links import Links
from cellcache.delivery.http.meter import Meter
from cellcache.delivery.protocol import CHECKSUM_BYTES, About, Inquiry, Order, Unavailable


class Refiller:
    """Clients' misses change the store too, so after each wait it looks at the store again.

    Without the library of the erasure code, a share that would be recoded is fetched afresh.
    """

    def __init__(
        self,
        helper: str,
        store: Store,
        origin: Upstream,
        links: Links,
        turns: asyncio.Semaphore,
        meter: Meter,
    ) -> None:
        self.origin = origin
        self._helper, self._store, self._links = helper, store, links
        self._turns, self._counts = turns, meter.counts

    async def shrink(self, share: Share, count: int) -> None:
        """Keep so many coded symbols of a share."""
        store, file = self._store, share.file
        async with self._turns:
            if count and share.whole and self.origin.is_up:  # a stored miss was given no range
                with suppress(CellcacheError):
                    _, share.range_number = await self._inquire(file)
            if store.shares.get(file) is not share or file in store.changes:
                return
            if not count or (share.whole and not has_library()):
                store.drop(file)
                return
            with store.changing(file) as change:
                store.unlist(file)
                store.commit(
                    change, await asyncio.to_thread(recoding.shrunk, share, change.data, count)
                )

    async def fill(
        self, file: str, size: int, fraction: float, is_wanted: Callable[[], bool]
    ) -> None:
        """Confirm a file's share with the origin, and add what it lacks of a fraction."""
        async with self._turns:
            share = await self._current_share(file, size, whole=fraction >= COMPLETE)
            if share and share.covers(fraction) != fraction and is_wanted():
                await self._add(share, fraction)

    async def _inquire(self, file: str) -> tuple[About, int]:
        """Return what the origin says of a file, and the number of this helper's range."""
        inquiry = Inquiry(file=file, helpers=[self._helper], link=self._links.sign(file))
        about = await inquire(self.origin.session, self.origin.base, inquiry)
        return about, about.helpers[self._helper].range_number

    async def _current_share(self, file: str, size: int, *, whole: bool) -> Share | None:
        """Return what the store has of a file as it is now. Anything outdated is dropped."""
        store, before = self._store, self._store.shares.get(file)
        try:
            about, number = await self._inquire(file)
        except InputError:
            store.drop(file)
            raise
        if file in store.changes or store.shares.get(file) is not before:
            return None
        edition, head = about.edition, about.head and about.head.shifted(time.time())
        if before and before.edition == edition:
            if before.whole:
                before.range_number = number
            if before.whole or (before.range_number == number and (not whole or has_library())):
                store.renew(before, head or before.head)
                return before
        store.drop(file)
        if edition.size != size:
            raise Unavailable(f"it has {edition.size:,} bytes, and was planned with {size:,}")
        return Share.empty(edition, number, head)

    async def _add(self, share: Share, fraction: float) -> None:
        store, layout = self._store, share.layout
        if fraction < COMPLETE:
            symbols = layout.coded(share.range_number)[: layout.symbols(fraction)]
        elif share.count:  # the rest of its range costs less than the plain file, and decodes
            symbols = layout.coded(share.range_number)
        else:
            symbols = range(layout.sources)
        with store.changing(share.file) as change:
            await self._order(share, symbols, change.data)
            if not store.holds(change):
                return
            if fraction < COMPLETE:
                share = await asyncio.to_thread(recoding.grown, share, change.data, len(symbols))
            else:
                store.unlist(share.file)
                share = await asyncio.to_thread(recoding.decoded, share, change.data, symbols)
            self._counts["fills"] += store.commit(change, share)

    async def _order(self, share: Share, symbols: range, data: BinaryIO) -> None:
        """Write those of some symbols that a share lacks into their slots."""
        layout, slots, checksum = share.layout, range(share.count, len(symbols)), 0
        link, url = self._links.sign(share.file), f"{self.origin.base}/symbols"
        order = Order(edition=share.edition, start=symbols[slots[0]], stop=symbols.stop, link=link)
        async with asking(self.origin.session, url, order) as answer:
            for stripe in layout.stripes(symbols.stop):
                pieces = await answer.content.readexactly(len(slots) * len(stripe))
                self._counts.update(fill_bytes=len(pieces), upstream_bytes=len(pieces))
                checksum = zlib.crc32(pieces, checksum)
                await asyncio.to_thread(layout.write, data, stripe, slots, pieces)
            ending = await answer.content.readexactly(CHECKSUM_BYTES)
            if ending != checksum.to_bytes(CHECKSUM_BYTES):
                raise Unavailable("its symbols were damaged on the way")
