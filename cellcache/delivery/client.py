"""Downloading as a user does: from the helpers that are met, and the rest from the origin."""

import asyncio
import logging
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import BinaryIO
from urllib.parse import unquote

import aiohttp
from pydantic import ValidationError

from cellcache.broker.link import connect
from cellcache.broker.messages import OriginStatus, Request
from cellcache.broker.tasks import run_blocking
from cellcache.broker.topics import Subscription
from cellcache.config.documents import StrPath, replacing
from cellcache.config.errors import CellcacheError, InputError
from cellcache.config.plan import COMPLETE
from cellcache.config.settings import Connection
from cellcache.delivery.coding import SPARES, decode, decodes, library
from cellcache.delivery.protocol import (
    GRANT_HEADER,
    HELPER_HEADER,
    About,
    Contact,
    Ending,
    Grant,
    Inquiry,
    Unavailable,
    sha256_of,
)
from cellcache.delivery.web import HELPER_TIMEOUT, asking, file_url, http_session, inquire

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 10


@dataclass(frozen=True)
class Download:
    """A file that has been fetched, and the bytes that came from each source, spares included."""

    file: str
    size: int
    sha256: str
    helper_bytes: int
    macro_bytes: int
    helpers: dict[str, int]
    """`helper_bytes`, by helper."""


def fetch(
    file: str,
    *,
    via: Sequence[str] | None = None,
    user: str | None = None,
    broker: str | None = None,
    site: str | None = None,
    out: StrPath,
) -> Download:
    """Download a file to `out`, past the helpers `via`, one a slot, or as the stationary `user`."""
    connection = Connection.given(broker=broker, site=site)
    return run_blocking(download(file, connection, via=via, user=user, out=out))


async def download(
    file: str,
    connection: Connection,
    *,
    via: Sequence[str] | None = None,
    user: str | None = None,
    out: StrPath,
) -> Download:
    """`fetch`, for a running event loop. `out` is written only if the file's hash is right."""
    if (via is None) == (user is None):
        raise InputError("give either the helpers that a user meets (via), or a stationary user")
    if isinstance(via, str):
        raise InputError(f"via: give a list of helpers, such as {via.split(',')!r}")
    library()
    origin = await _find_origin(connection)
    async with http_session() as session:
        about = await inquire(session, origin, Inquiry(file=file, helpers=via or [], user=user))
        with _draft(out) as draft:
            basket = _Basket(session, origin, about, draft)
            if about.edition.size:
                await (basket.stand(user) if user else basket.walk(via or []))
                await basket.finish()
    return Download(
        **about.edition.model_dump(),
        helper_bytes=basket.helper_bytes.total(),
        macro_bytes=basket.macro_bytes,
        helpers=dict(+basket.helper_bytes),
    )


async def _find_origin(connection: Connection) -> str:
    async with connect(connection, [Subscription(OriginStatus)], timeout=PATIENCE_SECONDS) as link:
        with suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_SECONDS):
                async for status, _ in link.receive():
                    if isinstance(status, OriginStatus) and status.online:
                        return status.address
    raise CellcacheError(
        f"no origin is online for site {connection.site!r} at {connection.broker}: "
        "run the fleet with --content, or start `cellcache origin`"
    )


@contextmanager
def _draft(out: StrPath) -> Iterator[BinaryIO]:
    with replacing(out) as target:
        if target.readable():
            yield target
        else:  # a pipe or a device, in which nothing can be decoded or taken back
            with tempfile.TemporaryFile() as draft:
                yield draft
                draft.seek(0)
                shutil.copyfileobj(draft, target)


class _Basket:
    """The symbols collected so far. They lie in the slots of the file that they will become."""

    def __init__(
        self, session: aiohttp.ClientSession, origin: str, about: About, data: BinaryIO
    ) -> None:
        self.helper_bytes: Counter[str] = Counter()
        self.macro_bytes = 0
        self._session, self._origin, self._data = session, origin, data
        self._places, self._edition, self._layout = (
            about.helpers,
            about.edition,
            about.edition.layout,
        )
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
                async with asking(self._session, f"{self._origin}/ending", ending):
                    pass

    async def stand(self, user: str) -> None:
        """Ask the origin for the whole file, and go where it sends us."""
        url = file_url(self._origin, self._edition.file, user=user)
        headers = {"If-Match": f'"{self._edition.sha256}"'}
        try:
            async with asking(
                self._session, url, headers=headers, timeout=HELPER_TIMEOUT
            ) as answer:
                await self._take(answer, 0, unquote(answer.headers.get(HELPER_HEADER, "")))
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
        contact = Contact(request=request, sha256=self._edition.sha256, have=self._have)
        url = f"{address}/contact"
        async with asking(self._session, url, contact, timeout=HELPER_TIMEOUT) as answer:
            try:
                grant = Grant.model_validate_json(answer.headers.get(GRANT_HEADER, ""))
            except ValidationError:
                raise Unavailable(f"{address} does not answer as a helper does") from None
            await self._take(answer, grant.first, helper)
        return grant.share

    async def _top_up(self, count: int) -> None:
        start = self._have[0] * self._layout.symbol_bytes
        stop = start + count * self._layout.symbol_bytes
        headers = {"If-Match": f'"{self._edition.sha256}"', "Range": f"bytes={start}-{stop - 1}"}
        url, before = file_url(self._origin, self._edition.file), len(self._symbols)
        try:
            async with asking(self._session, url, headers=headers) as answer:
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

    def _suffices(self) -> bool:
        return len(self._symbols) >= self._layout.sources and decodes(self._layout, self._symbols)

    async def _is_right(self) -> bool:
        self._data.flush()
        sha256, _ = await asyncio.gather(
            asyncio.to_thread(sha256_of, self._data),
            asyncio.to_thread(os.fsync, self._data.fileno()),  # or `replacing` would, on the loop
        )
        return sha256 == self._edition.sha256
