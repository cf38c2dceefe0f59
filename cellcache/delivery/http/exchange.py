"""One request for a file, from its arrival to its line in the log."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace
from types import TracebackType
from typing import Self

from aiohttp import web
from multidict import CIMultiDict, MultiMapping
from yarl import URL

from cellcache.delivery.http.conditions import UNKNOWN_SIZE
from cellcache.delivery.http.heads import Fields
from cellcache.delivery.http.links import Links
from cellcache.delivery.http.manifests import is_manifest, rebased
from cellcache.delivery.http.media_types import is_playlist
from cellcache.delivery.http.meter import Meter
from cellcache.delivery.http.replies import NOTHING, Reply
from cellcache.delivery.http.sending import Progress, send_body
from cellcache.delivery.http.server import CORS, allow, refusal
from cellcache.delivery.http.targets import Target, file_url, parse_target
from cellcache.delivery.http.viewings import Viewing, Viewings
from cellcache.delivery.protocol import HELPER_HEADER, Unavailable

CLIENT_LEFT = 499  # as nginx logs it
_SENT_WITHOUT_THE_FILE = {"etag", "last-modified", "date", "vary", "set-cookie"}
_SENT_WITH_304 = _SENT_WITHOUT_THE_FILE | {"cache-control", "expires", "content-location"}


@dataclass
class Front:
    """What all the exchanges of the origin, or of one helper, have in common."""

    meter: Meter
    links: Links
    address: str = ""
    fields: Fields = ()
    """They go on every answer."""
    viewings: Viewings = field(default_factory=Viewings)


class Exchange(Progress):
    """Use it in a `with` block. However that ends, the reply is closed and the request recorded.

    `url` and `queries` are as for `parse_target`.
    """

    def __init__(self, request: web.BaseRequest, url: str, queries: bool, front: Front) -> None:
        self.request = request
        self.target = target = parse_target(url, queries)
        self.client = target.user or request.remote or ""
        self.arrived = time.time()
        self.status, self.span = CLIENT_LEFT, NOTHING
        self.size: int | None = None
        self.requests = 0
        """1 if it counts as a request: it opens a viewing."""
        self._queries, self._front = queries, front
        self._reply: Reply | None = None
        self._viewing: Viewing | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, _kind: object, error: BaseException | None, _traceback: TracebackType | None
    ) -> None:
        reply = self._reply
        cache_status = reply.cache_status if reply else "fwd=bypass"
        if reply:
            reply.body.close()
        if self._viewing and self.sent != len(self.span):
            self._note(self._viewing, self.sent - len(self.span))
        if answer := refusal(error) if error else None:
            self.status, cache_status = answer.status, "fwd=bypass"
            answer.headers.extend(
                (*self._front.fields, ("Cache-Status", "cellcache; " + cache_status))
            )
        self._front.meter.record(
            self.arrived,
            self.client,
            self.request.method,
            self.target.file,
            self.status,
            self.size,
            self.sent,
            self.requests,
            cache_status,
        )
        if answer and answer is not error:
            raise answer from None

    @property
    def is_a_use(self) -> bool:
        """Whether the client gets some of the file, or is told that its own is current."""
        return self.status in (200, 206, 304) and self.request.method == "GET"

    @property
    def headers(self) -> MultiMapping[str]:
        """The request's fields, to open a reply with. A manifest is edited, so it is got whole."""
        if not (self.target.carried and is_playlist(self.target.file)):
            return self.request.headers
        return CIMultiDict((n, v) for n, v in self.request.headers.items() if n.lower() != "range")

    def screen(self) -> None:
        """Refuse what may not be asked, and `carry` a file that has a playlist's name."""
        allow(self.request, "GET", "HEAD")
        target = self.target
        self._front.links.check(target.file, target.link)
        if (target.user or target.link) and is_playlist(target.file):
            self.carry()

    def carry(self) -> None:
        """Move our parameters into a playlist's path, so that its relative URLs have them too."""
        target = self.target
        is_player = HELPER_HEADER not in self.request.headers
        if (target.user or target.link) and is_player and not target.carried:
            raise self.redirect(self._beside(target._replace(sha256=None, carried=True)))

    def choose(self, reply: Reply) -> None:
        """Take a reply, and settle the status and the span by the request's conditions."""
        if self._reply:
            self._reply.body.close()
        self._reply, self.size = reply, reply.size if reply.is_file else None
        self.status, self.span = reply.select(self.request.method, self.request.headers)

    def join(self) -> Viewing:
        """Find the viewing that this belongs to, and count a request if it is a new one."""
        size, start = self.size or UNKNOWN_SIZE, self.span.start
        viewing = self._viewing = self._front.viewings.enter(
            self.client, self.target.file, size, start, self.arrived
        )
        self._note(viewing, len(self.span))
        self.requests = int(viewing.ranges == 1 and self.target.user != "")
        return viewing

    def redirect(self, url: URL) -> web.HTTPException:
        """Return what to raise to send the client elsewhere, where it will get the whole span."""
        self._viewing, self.requests = None, 0
        return web.HTTPTemporaryRedirect(url, headers={"Cache-Control": "no-store"})

    async def send(self, reopen: Callable[[], Awaitable[Reply]]) -> web.StreamResponse:
        """Send the chosen reply; or another, if our copy turns out to be damaged or changed."""
        try:
            return await self._send()
        except Unavailable:  # nothing has been sent yet
            if not (self._reply and self._reply.held):
                raise
        self.choose(await reopen())
        return await self._send()

    async def _send(self) -> web.StreamResponse:
        request, reply, status, span = self.request, self._reply, self.status, self.span
        assert reply is not None
        if self.target.carried and self._needs_a_base(reply):
            url = str(file_url(self._front.address, self.target, self._queries))
            is_head = request.method == "HEAD"
            reply = replace(reply, size=None) if is_head else await rebased(reply, url)
            self.status, self.span = status, span = reply.select(request.method, request.headers)
        fields = self._fields(reply) + CORS + self._front.fields + self._own_fields(reply)
        response = await send_body(request, status, fields, reply.body, span, self)
        if self.size is None and status == 200 and self.request.method == "GET":
            self.size = self.sent if self.is_whole else None
        return response

    def _own_fields(self, reply: Reply) -> Fields:
        status, span = self.status, self.span
        fields: Fields = (("Cache-Status", "cellcache; " + reply.cache_status),)
        if (age := int(time.time() - reply.head.born)) > 0 or reply.held:
            fields += (("Age", str(age) if age > 0 else "0"),)
        if (file := reply.moved_to) is not None:  # the client stays with us
            link = self._front.links.follow(self.target.link, file)
            fields += (("Location", str(self._beside(Target(file, self.target.user, link=link)))),)
        if not reply.is_file:
            return fields
        if status in (206, 416):
            part = f"{span.start}-{span.stop - 1}" if span else "*"
            fields += (("Content-Range", f"bytes {part}/{reply.size}"),)
        return (*fields, ("Accept-Ranges", "bytes"))

    def _needs_a_base(self, reply: Reply) -> bool:
        """`fetch` sets a condition, since it wants the very bytes that have the hash."""
        is_exact = "If-Match" in self.request.headers
        return reply.status == 200 and is_manifest(self.target.file, reply.head) and not is_exact

    def _beside(self, target: Target) -> URL:
        """Return a relative URL, which holds under any name or proxy that the client came by."""
        return file_url("/".join([".."] * self.target.steps), target, self._queries)

    def _fields(self, reply: Reply) -> Fields:
        if self.status in (200, 206) or not reply.is_file:
            return reply.head.fields
        kept = _SENT_WITH_304 if self.status == 304 else _SENT_WITHOUT_THE_FILE
        return tuple(field for field in reply.head.fields if field[0].lower() in kept)

    def _note(self, viewing: Viewing, sent: int) -> None:
        viewing.add(sent, open_range=self.request.headers.get("Range", "").endswith("-"))
