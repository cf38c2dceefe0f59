"""Where one helper hands over bytes: symbols to moving users, and whole files to any client."""

from functools import partial

from aiohttp import web

from cellcache.agents.admission import Transfer
from cellcache.agents.origin_follower import OriginFollower
from cellcache.agents.store_sync import StoreSync
from cellcache.delivery.cache.proxy import Proxy
from cellcache.delivery.cache.shares import Share
from cellcache.delivery.http.conditions import wanted_span
from cellcache.delivery.http.exchange import Exchange, Front
from cellcache.delivery.http.replies import Reply
from cellcache.delivery.http.sending import send_body
from cellcache.delivery.http.server import allow
from cellcache.delivery.http.targets import Target, file_url
from cellcache.delivery.pacing import REPORT_SECONDS, Paced
from cellcache.delivery.protocol import (
    GRANT_HEADER,
    Contact,
    Grant,
    current_period,
)


class Outlet:
    """It sends what the helper's admission allows, and tells it what was really sent."""

    def __init__(
        self, sync: StoreSync, proxy: Proxy, follower: OriginFollower, front: Front
    ) -> None:
        agent = sync.agent
        self.meter, self._front = front.meter, front
        self._sync, self._proxy, self._follower, self._links = sync, proxy, follower, front.links
        self._admission, self._store, self._origin = agent.admission, sync.store, follower.upstream
        self._reports = Paced(lambda: sync.shell.act(agent.report()), REPORT_SECONDS)

    async def contact(self, request: web.BaseRequest) -> web.StreamResponse:
        """Give a moving user the symbols of one slot."""
        allow(request, "POST")
        contact = Contact.model_validate_json(await request.read())
        asked, admission = contact.request, self._admission
        self._follower.check_lock()
        self._links.check(asked.file, contact.link)
        share = self._share(asked.file, contact.sha256)
        if share and asked.size != share.size:
            raise web.HTTPBadRequest(text=f"{asked.file!r} has {share.size} bytes")
        held = share.covers(admission.holdings.get(asked.file, 0)) if share else 0
        given = admission.meet(asked, held=held)
        self._reports.now()
        grant = Grant(first=share.first if share else 0, share=given)
        fields = ((GRANT_HEADER, grant.model_dump_json()), *self._front.fields)
        if not (share and given):
            self.meter.count(not asked.contacts, 0, held=False)
            return web.Response(headers=dict(fields))
        # Rounding the running total gives a user who stays one spare, and not one in each slot.
        layout, before = share.layout, asked.contacts * admission.state.slot_bytes / asked.size
        start = contact.have.get(share.first, 0)
        stop = start + layout.symbols(before + given) - layout.symbols(before)
        span = range(share.stored_bytes)[start * layout.symbol_bytes : stop * layout.symbol_bytes]
        self.meter.count(not asked.contacts, len(span), held=True)
        body = self._store.reader(share)
        try:
            return await send_body(request, 200, fields, body, span)
        finally:
            body.close()

    async def file(self, request: web.BaseRequest, url: str) -> web.StreamResponse:
        """Give a client a file, pass a miss through, or send the client on to the origin."""
        queries = self._origin.queries
        with Exchange(request, url, queries, self._front) as exchange:
            file, user, sha256 = exchange.target[:3]
            self._follower.check_lock()
            exchange.screen()
            if user and sha256 and not self._admission.learns:
                self._check_route(exchange, sha256)
            reply = await self._proxy.open(request.method, file, exchange.headers, sha256)
            exchange.choose(reply)
            reopen = partial(self._proxy.open_and_keep, request.method, file, exchange.headers)
            if not exchange.is_a_use:
                return await exchange.send(reopen)
            viewing, transfer = exchange.join(), None
            if exchange.size is not None:
                transfer = self._begin(exchange, reply, admitted=viewing.is_admitted)
                if not transfer.allowed and self._may_redirect(request, reply):
                    raise self._to_origin(exchange, transfer)
                viewing.is_admitted = transfer.allowed
            try:
                if reply.is_worth_storing:
                    self._proxy.keep(file, reply)
                return await exchange.send(reopen)
            finally:  # a chunked body's size is known only now
                self._admission.end(transfer or self._begin(exchange, reply), exchange.sent)
                self.meter.count(exchange.requests, exchange.sent, held=reply.held)
                self._reports.soon()

    def _may_redirect(self, request: web.BaseRequest, reply: Reply) -> bool:
        """A client leaves its login behind when it goes to another host."""
        has_login = "Authorization" in request.headers or "Cookie" in request.headers
        is_public = reply.held and not reply.head.variant
        return self._follower.is_up and (is_public or not has_login)

    def _check_route(self, exchange: Exchange, sha256: str) -> None:
        """Send a routed user back, if the plan's file is not here as the origin now has it."""
        file, headers = exchange.target.file, exchange.request.headers
        share = self._share(file, sha256)
        if (share and share.whole) or not self._follower.is_up:
            return
        transfer, size = None, self._admission.sizes.get(file)
        if size and exchange.request.method == "GET":
            exchange.size, exchange.span = size, wanted_span(headers, size) or range(size)
            exchange.join()
            transfer = self._begin(exchange, None)
        raise self._to_origin(exchange, transfer)

    def _begin(
        self, exchange: Exchange, reply: Reply | None, *, admitted: bool = False
    ) -> Transfer:
        admission, target = self._admission, exchange.target
        size = exchange.size
        return admission.begin(
            target.user or None,
            target.file,
            size or 1,
            exchange.sent if size is None else min(len(exchange.span), size),
            current_period(admission.table),
            held=reply is not None and reply.held,
            first=bool(exchange.requests),
            admitted=admitted,
            storable=size is not None
            and (reply is None or reply.held or reply.is_filling or reply.is_worth_storing),
        )

    def _to_origin(self, exchange: Exchange, counted: Transfer | None) -> web.HTTPException:
        if counted:
            self._admission.end(counted, len(exchange.span))
            self.meter.count(exchange.requests, 0, held=False)
            self._reports.soon()
        asked, origin = exchange.target, self._origin
        target = Target(asked.file, "" if counted else None, link=asked.link, carried=asked.carried)
        return exchange.redirect(file_url(origin.base, target, origin.queries))

    def _share(self, file: str, sha256: str) -> Share | None:
        share = self._store.get(file)
        if share and share.sha256 != sha256:
            self._sync.review(file)
            return None
        return share
