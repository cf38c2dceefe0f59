"""Downloading as a user does: from the helpers that are met, and the rest from the origin."""

import asyncio
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import BinaryIO

from cellcache.broker.link import connect
from cellcache.broker.messages.delivery import OriginStatus
from cellcache.broker.tasks import run_blocking
from cellcache.broker.topics import Subscription
from cellcache.config.documents import StrPath, replacing
from cellcache.config.errors import CellcacheError, InputError
from cellcache.config.settings import Connection
from cellcache.delivery.coding import library
from cellcache.delivery.download import ActiveDownload
from cellcache.delivery.protocol import (
    Inquiry,
)
from cellcache.delivery.web import http_session, inquire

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
            active = ActiveDownload(session, origin, about, draft)
            if about.edition.size:
                await (active.stand(user) if user else active.walk(via or []))
                await active.finish()
    return Download(
        **about.edition.model_dump(),
        helper_bytes=active.helper_bytes.total(),
        macro_bytes=active.macro_bytes,
        helpers=dict(+active.helper_bytes),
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
