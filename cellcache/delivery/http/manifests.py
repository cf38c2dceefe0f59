"""Giving a DASH manifest its base URL in so many words.

Players resolve a playlist's relative URLs against the URL that they were redirected to. ffmpeg
does so for HLS, but for DASH it keeps the URL that it began with, unless the manifest names a base.
"""

import re
from dataclasses import dataclass, replace
from urllib.parse import urljoin
from xml.sax.saxutils import escape, unescape

from cellcache.delivery.http.heads import Head
from cellcache.delivery.http.replies import CHUNK_BYTES, Body, Reply
from cellcache.delivery.protocol import Unavailable

LARGEST_PLAYLIST = 16 * 2**20

_OPENING = re.compile(
    rb"""<!--.*?-->|<(\w+:|)MPD\s(?:[^>"']|"[^"]*"|'[^']*')*+>"""
    rb"(?:\s*<\1ProgramInformation\b(?:[^>]*/>|.*?</\1ProgramInformation>))*",
    re.DOTALL,
)
_PERIOD = re.compile(rb"<(?:\w+:)?Period\b|\Z")
_BASE = re.compile(rb"(<(?:\w+:)?BaseURL\b[^>]*>)\s*([^<]*?)\s*(?=</)")


def is_manifest(file: str, head: Head) -> bool:
    """Say whether a file is a DASH manifest that can be read as it is."""
    is_named = file.partition("?")[0].lower().endswith(".mpd")
    return (is_named or "dash+xml" in head.get("content-type")) and not head.get("content-encoding")


def with_base(manifest: bytes, url: str) -> bytes:
    """Return a manifest whose top-level bases are absolute, as they would be if read from `url`."""
    opening = next((found for found in _OPENING.finditer(manifest) if found[1] is not None), None)
    if opening is None:
        return manifest
    period = _PERIOD.search(manifest, opening.end())
    start, stop = opening.end(), period.start() if period else len(manifest)

    def absolute(base: bytes) -> bytes:
        return escape(urljoin(url, unescape(base.decode("latin-1")))).encode("latin-1")

    top, count = _BASE.subn(lambda found: found[1] + absolute(found[2]), manifest[start:stop])
    if not count:
        top = b"<%bBaseURL>%b</%bBaseURL>%b" % (opening[1], absolute(b"./"), opening[1], top)
    return manifest[:start] + top + manifest[stop:]


async def read_playlist(body: Body, size: int | None) -> bytes:
    """Return all of a body that is small enough to be a playlist."""
    text = bytearray()
    while len(text) != size and (piece := await body.read(len(text), CHUNK_BYTES)):
        text += piece
        if len(text) > LARGEST_PLAYLIST:
            raise Unavailable(f"a playlist may have {LARGEST_PLAYLIST >> 20} MiB at most")
    return bytes(text)


async def rebased(reply: Reply, url: str) -> Reply:
    """Return a manifest's reply as it is sent from `url`."""
    body = with_base(await read_playlist(reply.body, reply.size), url)
    return replace(reply, head=reply.head.of_other_bytes(), size=len(body), body=_InMemory(body))


@dataclass
class _InMemory:
    data: bytes

    async def read(self, offset: int, most: int) -> bytes:
        return self.data[offset : offset + most]

    def close(self) -> None:
        """It holds nothing open."""
