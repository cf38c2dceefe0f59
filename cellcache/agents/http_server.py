"""The helpers' HTTP server: symbols for moving users, and whole files for stationary ones."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from aiohttp import hdrs, web

from cellcache.agents.helper import HelperAgent
from cellcache.agents.host import Companion
from cellcache.agents.state import helper_folder
from cellcache.agents.store_sync import StoreSync
from cellcache.broker.messages.requests import Request
from cellcache.broker.shell import Shell
from cellcache.broker.topics import escape
from cellcache.config.errors import InputError
from cellcache.delivery.coding import library
from cellcache.delivery.protocol import (
    GRANT_HEADER,
    HELPER_HEADER,
    Contact,
    Grant,
    Unavailable,
    current_period,
)
from cellcache.delivery.store import Share, Store
from cellcache.delivery.web import (
    FILES,
    bytes_response,
    file_response,
    file_url,
    http_server,
    http_session,
    pour,
)

FILLS_AT_ONCE = 2
"""In one process. It bounds memory, and leaves threads free for users."""
HELPERS = "/helpers/@"  # without the @, the id ".." would be a step up


@asynccontextmanager
async def serving(
    *,
    state: Path | None,
    host: str = "127.0.0.1",
    port: int = 0,
    address: str | None = None,
) -> AsyncIterator[Companion]:
    """Run one server for the helpers of a process, and yield the task that each runs beside it."""
    library()
    outlets: dict[str, _Outlet] = {}

    def outlet_for(request: web.Request) -> _Outlet:
        if (helper := request.match_info["helper"]) not in outlets:
            raise InputError(f"there is no helper {helper!r} here")
        return outlets[helper]

    async def contact(request: web.Request) -> web.StreamResponse:
        return await outlet_for(request).contact(request)

    async def file(request: web.Request) -> web.StreamResponse:
        return await outlet_for(request).file(request)

    async def companion(agent: HelperAgent, shell: Shell) -> None:
        store = await asyncio.to_thread(Store, helper_folder(folder, agent.id) / "store")
        store_sync = StoreSync(
            agent, shell, store, url + HELPERS + escape(agent.id), session, turns
        )
        outlets[agent.id] = _Outlet(store_sync)
        try:
            await store_sync.run()
        finally:
            del outlets[agent.id]

    own = HELPERS + "{helper:[^/]+}"
    routes = [web.post(own + "/contact", contact), web.get(own + FILES, file)]
    turns = asyncio.Semaphore(FILLS_AT_ONCE)
    async with AsyncExitStack() as stack:
        folder = state or Path(
            stack.enter_context(TemporaryDirectory(prefix="cellcache-", ignore_cleanup_errors=True))
        )
        session = await stack.enter_async_context(http_session())
        url = await stack.enter_async_context(http_server(routes, host, port, address))
        yield companion


class _Outlet:
    """Where one helper hands over the bytes that its admission allows."""

    def __init__(self, store_sync: StoreSync) -> None:
        self._stocker = store_sync
        self._agent = store_sync.agent
        self._period = 0
        self._credit: Counter[tuple[str, str]] = Counter()
        """By user and file: the bytes admitted in this period that have not been sent yet."""

    async def contact(self, request: web.Request) -> web.StreamResponse:
        """Give a moving user the symbols of one slot."""
        contact = Contact.model_validate_json(await request.read())
        asked, state = contact.request, self._agent.state
        share = self._share(asked.file, contact.sha256)
        if share and asked.size != share.edition.size:
            raise web.HTTPBadRequest(text=f"{asked.file!r} has {share.edition.size} bytes")
        held = share.covers(state.allocation.get(asked.file, 0)) if share else 0
        given = self._agent.admission.meet(asked, held=held)
        self._report()
        grant = Grant(first=share.first if share else 0, share=given)
        headers = {GRANT_HEADER: grant.model_dump_json()}
        if not (share and given):
            return web.Response(headers=headers)
        # Rounding the running total gives a user who stays one spare, and not one in each slot.
        layout, before = share.edition.layout, asked.contacts * state.slot_bytes / asked.size
        start = contact.have.get(share.first, 0)
        stop = start + layout.symbols(before + given) - layout.symbols(before)
        span = range(share.stored_bytes)[start * layout.symbol_bytes : stop * layout.symbol_bytes]
        return await pour(request, bytes_response(len(span), headers), self._read(share, span))

    async def file(self, request: web.Request) -> web.StreamResponse:
        """Give a stationary user a whole file, or send the user on to the origin."""
        file, user = request.match_info["file"], request.query.get("user")
        if not (user and "sha256" in request.query):  # only the origin knows what the file is now
            raise self._to_origin(file, {"user": user} if user else {})
        share = self._share(file, request.query["sha256"])
        if share and share.whole:
            response, span = file_response(request, share.edition)
            response.headers[HELPER_HEADER] = escape(self._agent.id)
            if request.method == hdrs.METH_HEAD:
                return response
            if self._allows(user, share, span):
                with suppress(Unavailable):
                    return await self._send(request, response, user, share, span)
        elif size := self._agent.state.sizes.get(file):
            self._admit(user, file, size, held=0)
        raise self._to_origin(file, {})

    def _allows(self, user: str, share: Share, span: range) -> bool:
        """A request is worth the file's size, so a player that asks in ranges is counted once."""
        file, size = share.edition.file, share.edition.size
        if (period := current_period(self._agent.admission.table)) != self._period:
            self._period, self._credit = period, Counter()
        if self._credit[user, file] < len(span) and self._admit(user, file, size, held=1):
            self._credit[user, file] += size
        return self._credit[user, file] >= len(span)

    async def _send(
        self,
        request: web.Request,
        response: web.StreamResponse,
        user: str,
        share: Share,
        span: range,
    ) -> web.StreamResponse:
        credit, key, unsent = self._credit, (user, share.edition.file), len(span)

        def counted(chunk: bytes) -> bytes:
            nonlocal unsent
            unsent -= len(chunk)
            return chunk

        credit[key] -= unsent
        try:
            return await pour(request, response, map(counted, self._read(share, span)))
        finally:
            credit[key] += unsent

    def _admit(self, user: str, file: str, size: int, held: float) -> bool:
        admission = self._agent.admission
        request = Request(user=user, file=file, size=size, moving=False)
        admitted = admission.admit(request, current_period(admission.table), held=held)
        self._report()
        return bool(admitted)

    def _share(self, file: str, sha256: str) -> Share | None:
        share = self._stocker.store.shares.get(file)
        if share and share.edition.sha256 != sha256:
            self._stocker.review(file)
            return None
        return share

    def _read(self, share: Share, span: range) -> Iterator[bytes]:
        loop = asyncio.get_running_loop()
        review = partial(self._stocker.review, share.edition.file, damaged=True)

        def chunks() -> Iterator[bytes]:  # runs in threads
            try:
                yield from self._stocker.store.read(share, span)
            except Unavailable:
                loop.call_soon_threadsafe(review)
                raise

        return chunks()

    def _report(self) -> None:
        self._stocker.shell.act(self._agent.report())

    def _to_origin(self, file: str, query: dict[str, str]) -> Exception:
        if self._agent.origin is None:
            return Unavailable(
                f"helper {self._agent.id!r} cannot serve {file!r}, and has no origin"
            )
        return web.HTTPTemporaryRedirect(file_url(self._agent.origin.address, file, **query))
