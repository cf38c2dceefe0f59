"""The origin's answers: files and redirects for clients, and symbols for helpers."""

import time
from collections.abc import Iterator
from functools import partial

from aiohttp import web

from cellcache.broker.shell import Shell
from cellcache.broker.tasks import Worker
from cellcache.config.errors import InputError
from cellcache.delivery.content import Content
from cellcache.delivery.http.conditions import UNKNOWN_SIZE, wanted_span
from cellcache.delivery.http.exchange import Exchange, Front
from cellcache.delivery.http.media_types import is_playlist
from cellcache.delivery.http.meter import metrics_page
from cellcache.delivery.http.sending import send_body
from cellcache.delivery.http.server import allow, health_page
from cellcache.delivery.http.targets import Target, file_url
from cellcache.delivery.origin.agent import OriginAgent
from cellcache.delivery.origin.directory import HelperDirectory
from cellcache.delivery.origin.web_content import WebContent
from cellcache.delivery.pacing import REPORT_SECONDS, Paced
from cellcache.delivery.protocol import (
    CHECKSUM_BYTES,
    HELPER_HEADER,
    About,
    Ending,
    Inquiry,
    Order,
    Place,
    PurgeInquiry,
)


class OriginPages:
    """`answer` is the server's handler."""

    def __init__(
        self,
        content: Content | WebContent,
        directory: HelperDirectory,
        agent: OriginAgent,
        shell: Shell,
        front: Front,
    ) -> None:
        self.reports = Paced(lambda: shell.act(agent.report()), REPORT_SECONDS)
        self._content, self._directory, self._agent = content, directory, agent
        self._front, self._meter, self._links = front, front.meter, front.links
        self._coder = Worker()  # one stripe at a time, which bounds memory however many fill
        self._posts = {
            "/about": self._about,
            "/symbols": self._symbols,
            "/ending": self._ending,
            "/purges": self._purges,
        }

    async def answer(self, request: web.BaseRequest, url: str) -> web.StreamResponse:
        path = url.partition("?")[0]
        if post := self._posts.get(path):
            allow(request, "POST")
            return await post(request)
        if path == "/healthz":
            return health_page(request, [])
        if path == "/metrics":
            return metrics_page([self._meter])
        with Exchange(request, url, self._content.queries, self._front) as exchange:
            return await self._file(exchange)

    async def _file(self, exchange: Exchange) -> web.StreamResponse:
        """Send a file; or send a stationary user, `?user=ID`, to a helper."""
        request, target, content = exchange.request, exchange.target, self._content
        exchange.screen()
        if isinstance(content, WebContent) and "Cookie" not in request.headers:
            # A helper that holds the file does not need the web server, which may be away.
            exchange.span = wanted_span(request.headers, UNKNOWN_SIZE) or range(UNKNOWN_SIZE)
            self._route(exchange, None, holders_only=True)
        open_reply = partial(content.open, request.method, target.file, exchange.headers)
        exchange.choose(reply := await open_reply())
        if is_playlist(target.file, reply.head.get("content-type")):
            exchange.carry()
        elif exchange.status in (200, 206) and exchange.span:
            if isinstance(content, Content):
                self._route(exchange, reply.sha256)
            elif reply.held or reply.is_filling:
                is_personal = reply.head.variant and "Cookie" in request.headers
                if not is_personal:  # a redirect would lose the cookie
                    self._route(exchange, None)
        if not exchange.is_a_use or HELPER_HEADER in request.headers:
            return await exchange.send(open_reply)
        exchange.join()
        try:
            return await exchange.send(open_reply)
        finally:
            self._count(exchange, held=reply.held, sha256=reply.sha256)

    def _route(self, exchange: Exchange, sha256: str | None, *, holders_only: bool = False) -> None:
        """Raise the redirect to a helper, if there is one for this request."""
        request, (file, user, _, link, *_) = exchange.request, exchange.target
        if not user or request.method != "GET":
            return
        content = self._content
        if isinstance(content, WebContent):
            head = content.shared_head(file)
            if "Authorization" in request.headers:  # which a client drops at a redirect
                return
            if is_playlist(file, head.get("content-type") if head else ""):
                return
        now = time.monotonic()
        if helpers := self._agent.candidates(user, file, now, holders_only=holders_only):
            viewing = exchange.join()
            if viewing.helper not in helpers:
                viewing.helper = self._agent.choose(user, file, helpers)
            address = self._agent.inventories[viewing.helper].address
            url = file_url(address, Target(file, user, sha256, link), content.queries)
            raise exchange.redirect(url)

    def _count(self, exchange: Exchange, *, held: bool, sha256: str | None) -> None:
        """Report what the origin has sent, unless a helper has counted it already."""
        user = exchange.target.user
        is_fetch = user is None and exchange.request.headers.get("If-Match") == f'"{sha256}"'
        if is_fetch:  # the rest of a walk, from the first release's `fetch`
            exchange.requests = 0
        self._meter.count(exchange.requests, exchange.sent, held=held)
        if user != "" and not is_fetch:
            file, now = exchange.target.file, time.monotonic()
            self._agent.note_request(user, file, exchange.requests, exchange.sent, now)
            self.reports.soon()

    async def _about(self, request: web.BaseRequest) -> web.Response:
        inquiry, directory = Inquiry.model_validate_json(await request.read()), self._directory
        self._links.check(inquiry.file, inquiry.link)
        if unknown := set(inquiry.helpers) - directory.ranges.keys():
            raise InputError(f"the origin's scenario has no helper {min(unknown)!r}")
        if inquiry.user is not None and inquiry.user not in directory.in_range:
            raise InputError(f"the origin's scenario has no user {inquiry.user!r}")
        _, edition, head = await self._content.look_up(inquiry.file)
        now = time.monotonic()
        places = {
            helper: Place(
                range_number=directory.ranges[helper], address=self._agent.address_of(helper, now)
            )
            for helper in inquiry.helpers
        }
        about = About(edition=edition, helpers=places, head=head)
        return web.json_response(text=about.model_dump_json())

    async def _symbols(self, request: web.BaseRequest) -> web.StreamResponse:
        order = Order.model_validate_json(await request.read())
        edition, symbols = order.edition, range(order.start, order.stop)
        self._links.check(edition.file, order.link)
        if (original := await self._content.original(edition)) is None:
            raise web.HTTPPreconditionFailed(text=f"{edition.file!r} has changed")
        last = edition.layout.coded(max(self._directory.ranges.values()))
        if not (edition.size and 0 < len(symbols) <= len(last) and symbols.stop <= last.stop):
            raise web.HTTPBadRequest(text="no helper holds those symbols")
        span = range(len(symbols) * edition.layout.symbol_bytes + CHECKSUM_BYTES)
        body = _Stripes(original.stripes(symbols), self._coder)
        return await send_body(
            request, 200, (("Content-Type", "application/octet-stream"),), body, span
        )

    async def _ending(self, request: web.BaseRequest) -> web.Response:
        ending = Ending.model_validate_json(await request.read())
        self._agent.note_walk(ending.size, complete=ending.complete)
        self.reports.now()
        return web.Response(status=204)

    async def _purges(self, request: web.BaseRequest) -> web.Response:
        inquiry = PurgeInquiry.model_validate_json(await request.read())
        self._links.check("", inquiry.link)
        return web.json_response(text=self._agent.purges.after(inquiry.after).model_dump_json())


class _Stripes:
    """A `Body` that is made a stripe at a time, off the event loop."""

    def __init__(self, stripes: Iterator[bytes], coder: Worker) -> None:
        self._stripes, self._coder = stripes, coder

    async def read(self, offset: int, most: int) -> bytes:
        return await self._coder.run(lambda: next(self._stripes, b""))

    def close(self) -> None:
        """The generator closes its file when it is let go."""
