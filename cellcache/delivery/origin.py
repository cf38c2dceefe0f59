"""The origin server. It stands for the macro station, and encodes what the helpers store."""

import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path

from aiohttp import hdrs, web

from cellcache.broker.shell import Shell
from cellcache.broker.tasks import Worker, running
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection
from cellcache.config.state import StateFile
from cellcache.delivery.coding import library
from cellcache.delivery.content import Content
from cellcache.delivery.origin_agent import OriginAgent
from cellcache.delivery.protocol import CHECKSUM_BYTES, About, Ending, Inquiry, Order, Place
from cellcache.delivery.ranges import OriginState, assign_ranges
from cellcache.delivery.web import (
    FILES,
    bytes_response,
    file_response,
    file_url,
    http_server,
    pour,
)


@asynccontextmanager
async def origin(
    scenario: Scenario,
    content: Path,
    connection: Connection,
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    address: str | None = None,
    state: Path | None = None,
    heartbeat: float = 10,
) -> AsyncIterator[str]:
    """Serve the files under `content` to a fleet and its users. Yield the URL that is announced."""
    library()
    files = Content(content, scenario.files)
    directory = OriginAgent(scenario, heartbeat)
    shell = Shell(directory, connection)
    pages = _Pages(files, _ranges(scenario, state), directory, shell)
    routes = [
        web.get(FILES, pages.file),
        web.post("/about", pages.about),
        web.post("/symbols", pages.symbols),
        web.post("/ending", pages.ending),
    ]
    async with http_server(routes, host, port, address) as url:
        directory.address = url
        async with running(shell.run()):
            yield url


def _ranges(scenario: Scenario, state: Path | None) -> dict[str, int]:
    if state is None:
        return assign_ranges(scenario, {})
    file = StateFile(OriginState, state / "origin")
    ranges = assign_ranges(scenario, file.found.ranges if file.found else {})
    file.save(OriginState(ranges=ranges))
    return ranges


@dataclass
class _Pages:
    content: Content
    ranges: dict[str, int]
    directory: OriginAgent
    shell: Shell
    coder: Worker = field(default_factory=Worker)
    """Encodes one stripe at a time, which bounds memory however many helpers are filling."""

    async def file(self, request: web.Request) -> web.StreamResponse:
        """Send a file; or send a stationary user, `?user=ID`, to a helper that has it."""
        original, edition = await self.content.look_up(request.match_info["file"])
        response, span = file_response(request, edition)
        user = request.query.get("user", "")
        if user in self.directory.in_range and span and request.method != hdrs.METH_HEAD:
            file, now, resumed = edition.file, time.monotonic(), span.start > 0
            if helper := self.directory.route(user, file, now, resumed=resumed):
                url = file_url(helper, file, user=user, sha256=edition.sha256)
                raise web.HTTPTemporaryRedirect(url)
            if not resumed:
                self.shell.act(self.directory.report_request(user, file, edition.size, now))
        return await pour(request, response, original.read(span))

    async def about(self, request: web.Request) -> web.Response:
        inquiry = Inquiry.model_validate_json(await request.read())
        if unknown := set(inquiry.helpers) - self.ranges.keys():
            raise InputError(f"the origin's scenario has no helper {min(unknown)!r}")
        if inquiry.user is not None and inquiry.user not in self.directory.in_range:
            raise InputError(f"the origin's scenario has no user {inquiry.user!r}")
        _, edition = await self.content.look_up(inquiry.file)
        now = time.monotonic()
        places = {
            helper: Place(
                range_number=self.ranges[helper], address=self.directory.address_of(helper, now)
            )
            for helper in inquiry.helpers
        }
        return web.json_response(text=About(edition=edition, helpers=places).model_dump_json())

    async def symbols(self, request: web.Request) -> web.StreamResponse:
        order = Order.model_validate_json(await request.read())
        original, edition = await self.content.look_up(order.edition.file)
        if edition != order.edition:
            raise web.HTTPPreconditionFailed(text=f"{edition.file!r} has changed")
        symbols, last = (
            range(order.start, order.stop),
            edition.layout.coded(max(self.ranges.values())),
        )
        if not (edition.size and 0 < len(symbols) <= len(last) and symbols.stop <= last.stop):
            raise web.HTTPBadRequest(text="no helper holds those symbols")
        response = bytes_response(len(symbols) * edition.layout.symbol_bytes + CHECKSUM_BYTES)
        return await pour(request, response, original.stripes(symbols), self.coder.run)

    async def ending(self, request: web.Request) -> web.Response:
        ending = Ending.model_validate_json(await request.read())
        self.shell.act(self.directory.report_walk(ending.size, complete=ending.complete))
        return web.Response(status=204)
