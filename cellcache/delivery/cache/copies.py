"""What may be done with our copy of a file, whether it is stored or still arriving."""

import time
from contextlib import closing, suppress

import aiohttp
from multidict import CIMultiDict, MultiMapping

from cellcache.delivery.cache.fill import Fill
from cellcache.delivery.cache.shares import Share
from cellcache.delivery.cache.store import Store
from cellcache.delivery.http.conditions import wanted_span
from cellcache.delivery.http.manifests import read_playlist
from cellcache.delivery.http.media_types import is_finished, is_playlist
from cellcache.delivery.http.replies import Reply
from cellcache.delivery.protocol import Unavailable

NEAR_BYTES = 2**20
"""A range that starts within this of what has arrived waits for it. A farther one goes upstream."""

Copy = Share | Fill


async def may_stand_in(store: Store, share: Share, *, away: bool) -> bool:
    """Say whether a stale share may be served while upstream is away, or else fails."""
    if not share.head.may_be_stale(time.time(), disconnected=away):
        return False
    if is_playlist(share.file, share.head.get("content-type")):
        text = b""
        with suppress(Unavailable), closing(store.reader(share)) as body:
            text = await read_playlist(body, share.size)
        if not is_finished(text):
            return False
    return store.get(share.file) is share


def is_far(fill: Fill, request: MultiMapping[str]) -> bool:
    """Say whether a request's range would wait long for a fill."""
    span = wanted_span(request, fill.size) if fill.size else None
    return span is not None and bool(span) and span.start > fill.given + NEAR_BYTES


def confirms(response: aiohttp.ClientResponse, copy: Copy) -> bool:
    """Say whether an answer shows that a copy is current.

    An origin of the first release knows no 304, but its tag is the file's hash.
    """
    tag = response.headers.get("ETag", "").removeprefix("W/")
    if response.status == 304:
        own = copy.head.get("etag").removeprefix("W/")
        return bool(copy.head.validators) and (tag == own or not (tag and own))
    return response.status in (200, 206) and isinstance(copy, Share) and tag == f'"{copy.sha256}"'


def is_as_asked(reply: Reply, headers: CIMultiDict[str]) -> bool:
    """Say whether a 206 has the very range that was asked for."""
    return reply.part is not None and reply.part == wanted_span(headers, reply.size or 0)


def replaces(reply: Reply, copy: Copy, is_checked: bool) -> bool:
    """Say whether an answer shows that a copy is not what the file now is."""
    if not reply.is_file:
        return reply.status in (404, 410) or 300 <= reply.status < 400
    differs = any(reply.head.get(name) != copy.head.get(name) for name in ("etag", "last-modified"))
    return is_checked or differs or reply.size != copy.size
