"""One HTTP server for all the helpers of a process, and the tasks that run beside each."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote

from aiohttp import web

from cellcache.agents.announcer import Announcer
from cellcache.agents.helper import HelperAgent
from cellcache.agents.host import Companion
from cellcache.agents.origin_follower import OriginFollower
from cellcache.agents.outlet import Outlet
from cellcache.agents.refiller import Refiller
from cellcache.agents.state import helper_folder
from cellcache.agents.store_sync import StoreSync
from cellcache.broker.shell import Shell
from cellcache.broker.tasks import running
from cellcache.broker.topics import escape
from cellcache.config.errors import InputError
from cellcache.delivery.cache.blocks import ChunkMemory
from cellcache.delivery.cache.proxy import Proxy
from cellcache.delivery.cache.store import Store
from cellcache.delivery.cache.upstream import Upstream
from cellcache.delivery.http.asking import http_session
from cellcache.delivery.http.exchange import Front
from cellcache.delivery.http.links import Links
from cellcache.delivery.http.meter import AccessLog, Meter, metrics_page
from cellcache.delivery.http.server import health_page, http_server
from cellcache.delivery.pacing import chores
from cellcache.delivery.protocol import HELPER_HEADER, HELPERS, Unavailable
from cellcache.delivery.settings import Serving

FILLS_AT_ONCE = 2
"""Of fetching ahead and recoding, in one process. It bounds memory, and leaves threads free."""
STARTING_SECONDS = 5


@asynccontextmanager
async def serving(
    *,
    state: Path | None,
    host: str = "127.0.0.1",
    port: int = 0,
    address: str | None = None,
    settings: Serving | None = None,
) -> AsyncIterator[Companion]:
    """Run one server for the helpers of a process, and yield the task that each runs beside it."""
    settings = settings or Serving.given()
    links, memory, turns = Links(settings.key()), ChunkMemory(), asyncio.Semaphore(FILLS_AT_ONCE)
    named_log, router = AccessLog.chosen(settings.access_log, None), _Router()

    async def companion(agent: HelperAgent, shell: Shell) -> None:
        home, name = helper_folder(folder, agent.id), escape(agent.id)
        ready = router.expect(agent.id)
        store = Store(home / "store", memory)
        own_log = None if settings.access_log else AccessLog.chosen(None, state and home)
        meter = Meter(agent.id, own_log or named_log)
        front = Front(meter, links, url + HELPERS + name, ((HELPER_HEADER, name),))
        refiller = Refiller(agent.id, store, upstream, links, turns, meter)
        sync = StoreSync(agent, shell, store, refiller)
        try:
            async with chores() as tasks:
                proxy = Proxy(store, upstream, sync, tasks, meter.counts, name)
                follower = OriginFollower(agent, shell, home, upstream, proxy, links)
                announcer = Announcer(sync, follower, meter, front.address)
                for service in (sync, announcer, own_log):
                    if service:
                        tasks.start(service.run())
                await asyncio.gather(store.briefly_opening(), follower.catch_up())
                router.outlets[name] = Outlet(sync, proxy, follower, front)
                ready.set()
                await follower.run()
        finally:
            router.remove(agent.id)

    async with AsyncExitStack() as stack:
        folder = state or Path(
            stack.enter_context(TemporaryDirectory(prefix="cellcache-", ignore_cleanup_errors=True))
        )
        session = await stack.enter_async_context(http_session(settings))
        upstream = Upstream(session, origin=links)
        await stack.enter_async_context(
            running(upstream.watch(), *([named_log.run()] if named_log else []))
        )
        url = await stack.enter_async_context(
            http_server(router.answer, host, port, address, settings)
        )
        yield companion


class _Router:
    """Finds the helper that a URL is for. A helper that is alone also answers at the root."""

    def __init__(self) -> None:
        self.outlets: dict[str, Outlet] = {}
        """By percent-encoded id."""
        self._ready: dict[str, asyncio.Event] = {}

    def expect(self, helper: str) -> asyncio.Event:
        """Hold a helper's clients until the event is set."""
        return self._ready.setdefault(helper, asyncio.Event())

    def remove(self, helper: str) -> None:
        self.outlets.pop(escape(helper), None)
        del self._ready[helper]

    async def answer(self, request: web.BaseRequest, url: str) -> web.StreamResponse:
        name = None
        if url.startswith(HELPERS):
            name, _, rest = url.removeprefix(HELPERS).partition("/")
            url = "/" + rest
        elif len(self._ready) == len(self.outlets) == 1:
            [name] = self.outlets
        if url.startswith("/healthz"):
            return health_page(request, self._ready)
        if url.startswith("/metrics"):
            outlets = self.outlets.values() if name is None else [await self._outlet(name)]
            return metrics_page(outlet.meter for outlet in outlets)
        outlet = self.outlets.get(name or "") or await self._outlet(name)
        return await (outlet.contact(request) if url == "/contact" else outlet.file(request, url))

    async def _outlet(self, name: str | None) -> Outlet:
        if name is None and len(self._ready) > 1:
            raise InputError(f"several helpers are here: begin the path with {HELPERS}ID")
        if not self._ready:
            raise Unavailable("no helper has started here yet")
        helper = next(iter(self._ready)) if name is None else unquote(name)
        if helper not in self._ready:
            raise InputError(f"there is no helper {helper!r} here")
        try:
            await asyncio.wait_for(self._ready[helper].wait(), STARTING_SECONDS)
            return self.outlets[escape(helper)]
        except (TimeoutError, KeyError):
            raise Unavailable(f"helper {helper!r} is starting, or has stopped") from None
