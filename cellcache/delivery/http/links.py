"""Signed links, which keep files from those who were given none.

A link's token is `EXPIRY.DEPTH.SIGNATURE`. The signature is an HMAC-SHA256 of the expiry and of
what the link covers: one file if the depth is `f`, and else the folder that is so many steps down
the file's path. The origin, the helpers and `fetch` share the key, and sign their own requests.
"""

import hmac
import re
import time
from dataclasses import dataclass, field

from aiohttp import web

from cellcache.delivery.http.media_types import is_playlist

_OWN_SECONDS = 3600  # generous, since clocks differ
_TOKEN = re.compile(r"([0-9]{1,12})\.(f|[0-9]{1,3})\.[0-9a-f]{32}")


@dataclass(frozen=True)
class Links:
    """Signs and checks tokens. Without a key there are none, and every request passes."""

    key: bytes | None = field(default=None, repr=False)

    def sign(self, file: str, expiry: int | None = None, depth: int | None = None) -> str | None:
        """Return the token for a file, or for the folder of so many steps that it is in."""
        if self.key is None:
            return None
        expiry = int(time.time()) + _OWN_SECONDS if expiry is None else expiry
        covered = file if depth is None else "/".join(file.split("/")[:depth])
        terms = f"{expiry}.{'f' if depth is None else depth}"
        signature = hmac.digest(self.key, f"{terms}.{covered}".encode(), "sha256")
        return f"{terms}.{signature[:16].hex()}"

    def check(self, file: str, token: str | None) -> None:
        """Refuse a request, unless its token covers the file now."""
        if self.key is None:
            return
        if not (token and (found := _TOKEN.fullmatch(token))):
            raise web.HTTPForbidden(text="this needs a signed link")
        expiry, depth = int(found[1]), None if found[2] == "f" else int(found[2])
        is_inside = depth is None or depth <= file.partition("?")[0].count("/")
        if not (is_inside and hmac.compare_digest(token, self.sign(file, expiry, depth) or "")):
            raise web.HTTPForbidden(text="the link is not for this file, or has another key")
        if expiry < time.time():
            raise web.HTTPForbidden(text="the link has expired")

    def follow(self, token: str | None, file: str) -> str | None:
        """Return a token for the file that a checked one is redirected to, of no longer a life."""
        if self.key is None or token is None:
            return None
        return self.sign(file, int(token.partition(".")[0]), usual_depth(file))


def usual_depth(file: str) -> int | None:
    """Return what a file's link covers: a playlist's own folder, and else the file alone."""
    return file.partition("?")[0].count("/") if is_playlist(file) else None
