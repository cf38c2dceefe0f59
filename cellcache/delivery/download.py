"""One download: collecting symbols from each source, and turning them into the file."""

import asyncio
import io
import logging
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import BinaryIO
from urllib.parse import unquote

import aiohttp
from pydantic import ValidationError
from yarl import URL

from cellcache.broker.messages.delivery import OriginStatus
from cellcache.broker.messages.requests import Request
from cellcache.config.errors import CellcacheError
from cellcache.config.plan import COMPLETE
from cellcache.delivery.coding import SPARES, decode, decodes, library
from cellcache.delivery.http.asking import HELPER_TIMEOUT, asking
from cellcache.delivery.http.targets import Target, file_url
from cellcache.delivery.protocol import (
    GRANT_HEADER,
    HELPER_HEADER,
    About,
    Contact,
    Ending,
    Grant,
    Unavailable,
    sha256_of,
)

log = logging.getLogger(__name__)

IN_MEMORY_BYTES = 64 * 2**20
"""A file up to this size is put together in memory, which saves a pass over the disk."""


class ActiveDownload:
    """The symbols collected so far. They lie in slots, in which they become the file."""

    def __init__(
        self,
        session: aiohttp.ClientSession,
        origin: OriginStatus,
        about: About,
        link: str | None,
        draft: BinaryIO,
    ) -> None:
        self.helper_bytes: Counter[str] = Counter()
        self.macro_bytes = 0
        self._session, self._origin, self._draft = session, origin, draft
        self._link = link
        tag = about.head.get("etag") if about.head else ""
        # A helper that passes a miss through knows the web server's tag, and not yet the hash.
        self._condition = {"If-Match": f'"{about.edition.sha256}"' + (f", {tag}" if tag else "")}
        self._data = io.BytesIO() if about.edition.size <= IN_MEMORY_BYTES else draft
        self._places, self._edition = about.helpers, about.edition
        self._layout = about.edition.layout
        self._symbols: list[int] = []
        self._have: Counter[int] = Counter()  # as in `Contact`

    async def walk(self, via: Sequence[str]) -> None:
        """Meet each helper, even once the file is whole: they count the walk, and its outcome."""
        collected, contacts, answered = 0.0, Counter[str](), True
        for slot, helper in enumerate(via):
            request = Request(
                user="fetch",
                file=self._edition.file,
                size=self._edition.size,
                previous=via[slot - 1] if slot else None,
                collected=collected,
                contacts=contacts[helper],
                last=slot == len(via) - 1,
            )
            try:
                collected = min(1, collected + await self._meet(helper, request))
                contacts[helper] += 1
                answered = True
            except CellcacheError as error:
                log.warning("going on without helper %r: %s", helper, error)
                answered = False
        if not answered:
            ending = Ending(size=self._edition.size, complete=collected >= COMPLETE)
            with suppress(CellcacheError):
                async with asking(self._session, f"{self._origin.address}/ending", ending):
                    pass

    async def stand(self, user: str) -> None:
        """Ask the origin for the whole file, and go where it sends us."""
        try:
            async with asking(
                self._session, self._url(user), headers=self._condition, timeout=HELPER_TIMEOUT
            ) as answer:
                was_passed_through = "fwd=uri-miss" in answer.headers.get("Cache-Status", "")
                helper = None if was_passed_through else answer.headers.get(HELPER_HEADER)
                await self._take(answer, 0, helper and unquote(helper))
        except CellcacheError as error:
            log.warning("going on from the origin: %s", error)

    async def finish(self) -> None:
        """Take what is missing from the origin, decode, and check the hash."""
        for _ in range(2):
            while not await asyncio.to_thread(self._suffices):
                await self._top_up(max(1, self._layout.sources - len(self._symbols)))
            await asyncio.to_thread(decode, self._data, self._layout, self._symbols)
            if await self._is_right():
                return
            if not self.helper_bytes.total():
                break
            log.warning("a helper sent wrong bytes; taking the whole file from the origin")
            self._symbols.clear()
            self._have.clear()
        raise Unavailable(f"{self._edition.file!r} does not have the hash that the origin gave")

    async def _meet(self, helper: str, request: Request) -> float:
        address = self._places[helper].address
        if address is None:
            raise Unavailable("it is offline, or serves no content")
        contact = Contact(
            request=request, sha256=self._edition.sha256, have=self._have, link=self._link
        )
        url = f"{address}/contact"
        async with asking(self._session, url, contact, timeout=HELPER_TIMEOUT) as answer:
            try:
                grant = Grant.model_validate_json(answer.headers.get(GRANT_HEADER, ""))
            except ValidationError:
                raise Unavailable(f"{address} does not answer as a helper does") from None
            if grant.first and grant.share:
                library()  # without it, coded symbols are of no use
            await self._take(answer, grant.first, helper)
        return grant.share

    async def _top_up(self, count: int) -> None:
        start = self._have[0] * self._layout.symbol_bytes
        stop = start + count * self._layout.symbol_bytes
        headers = {**self._condition, "Range": f"bytes={start}-{stop - 1}"}
        before = len(self._symbols)
        try:
            async with asking(self._session, self._url(user=""), headers=headers) as answer:
                if answer.status == 200:  # a server may ignore a range; the whole needs no symbols
                    self._symbols.clear()
                    self._have.clear()
                    before = 0
                await self._take(answer, 0, None)
            if len(self._symbols) == before:
                raise Unavailable("it sent too little")
        except CellcacheError as error:
            raise Unavailable(
                f"the origin failed to give {self._edition.file!r}: {error}"
            ) from None

    async def _take(self, answer: aiohttp.ClientResponse, first: int, helper: str | None) -> None:
        """Add the next symbols of a range. Of an answer that is cut, the whole ones are kept."""
        size, sources = self._layout.symbol_bytes, self._layout.sources
        start, received = first + self._have[first], 0
        self._data.seek(len(self._symbols) * size)
        self._data.truncate()  # the last source symbol is short, and must be followed by zeros
        try:
            async for chunk in answer.content.iter_any():
                received += len(chunk)
                if received > (sources + SPARES - self._have[first]) * size:
                    received = 0
                    raise Unavailable("it sends more than there is")
                self._data.write(chunk)
        finally:
            count = received // size
            if first == 0 and start * size + received >= self._edition.size:
                count = sources - start
            self._symbols += range(start, start + count)
            self._have[first] += count
            if helper:
                self.helper_bytes[helper] += received
            else:
                self.macro_bytes += received

    def _url(self, user: str) -> URL:
        target = Target(self._edition.file, user, link=self._link)
        return file_url(self._origin.address, target, self._origin.upstream)

    def _suffices(self) -> bool:
        return len(self._symbols) >= self._layout.sources and decodes(self._layout, self._symbols)

    async def _is_right(self) -> bool:
        sha256, _ = await asyncio.gather(
            asyncio.to_thread(sha256_of, self._data), asyncio.to_thread(self._save)
        )
        return sha256 == self._edition.sha256

    def _save(self) -> None:
        if isinstance(self._data, io.BytesIO):
            self._draft.seek(0)
            self._draft.write(self._data.getbuffer())
        self._draft.flush()
        os.fsync(self._draft.fileno())  # here, or `replacing` would do it on the event loop
