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
from cellcache.delivery.download import ActiveDownload
from cellcache.delivery.http.asking import http_session, inquire
from cellcache.delivery.http.links import Links
from cellcache.delivery.protocol import Inquiry
from cellcache.delivery.settings import Serving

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
    """Download a file as a user does, from a fleet that serves content.

    What the helpers do not give comes from the origin. This blocks, and works in a notebook too.
    `CELLCACHE_LINK_KEY` and `CELLCACHE_TLS_CA` apply, as do the variables for the broker's login.

    Args:
        file: The file's id: its path in the content folder, or below the content URL.
        via: The helpers that a moving user meets, one a slot. An empty list asks the origin alone.
        user: A stationary user of the scenario, whose routes are followed. Give this or `via`.
        broker: The broker's URL, by default `CELLCACHE_BROKER` or `mqtt://127.0.0.1:1883`.
        site: The fleet's name on that broker, by default `CELLCACHE_SITE` or `default`.
        out: Where to write the file. It is replaced only by bytes with the origin's SHA-256.

    Returns:
        The file's size and hash, and the bytes that came from each source.

    Raises:
        InputError: The origin knows no such file, helper or user; both or neither of `via` and
            `user` are given; the link key is missing; or `out` cannot be written.
        CellcacheError: The broker or the origin does not answer, or the file changed meanwhile.
    """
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
    settings = Serving.given()
    link, origin = Links(settings.key()).sign(file), await find_origin(connection)
    if origin.locked and link is None:
        raise InputError("the fleet serves only signed links: set CELLCACHE_LINK_KEY to its key")
    async with http_session(settings) as session:
        inquiry = Inquiry(file=file, helpers=via or [], user=user, link=link)
        about = await inquire(session, origin.address, inquiry)
        with _draft(out) as draft:
            active = ActiveDownload(session, origin, about, link, draft)
            if about.edition.size:
                await (active.stand(user) if user else active.walk(via or []))
                await active.finish()
    return Download(
        **about.edition.model_dump(),
        helper_bytes=active.helper_bytes.total(),
        macro_bytes=active.macro_bytes,
        helpers=dict(+active.helper_bytes),
    )


async def find_origin(connection: Connection) -> OriginStatus:
    """Return the status of the origin that is online."""
    async with connect(connection, [Subscription(OriginStatus)], timeout=PATIENCE_SECONDS) as link:
        with suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_SECONDS):
                async for status, _ in link.receive():
                    if isinstance(status, OriginStatus) and status.online:
                        return status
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
