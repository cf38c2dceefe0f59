"""The web server, and the MQTT client that feeds it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from ipaddress import ip_address

from aiohttp import web
from aiohttp.typedefs import Handler

from cellcache.broker.shell import Shell
from cellcache.broker.tasks import running
from cellcache.config.settings import Connection
from cellcache.dashboard.pages import Pages
from cellcache.dashboard.watcher import Watcher
from cellcache.delivery.listener import listening

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


@asynccontextmanager
async def dashboard(
    connection: Connection, *, host: str = "127.0.0.1", port: int = 0
) -> AsyncIterator[str]:
    """Watch a fleet and serve its page, on a free port unless one is given. Yield the URL."""
    watcher = Watcher()
    shell = Shell(watcher, connection)

    @web.middleware
    async def refuse_foreign_names(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Else any web page could read the fleet, by pointing a name of its own at 127.0.0.1.
        name = _host_name(request.host)
        is_private = all(_is_loopback(address[0]) for address in runner.addresses)
        if is_private and name != host.lower() and not _is_loopback(name):
            raise web.HTTPForbidden(text="This dashboard answers to localhost only.\n")
        return await handler(request)

    app = web.Application(middlewares=[refuse_foreign_names])
    app.add_routes(Pages(watcher, shell, connection).routes())
    app.on_response_prepare.append(_add_headers)
    async with listening(app, host, port) as runner, running(shell.run()):
        yield _url(*runner.addresses[0][:2])


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def _host_name(header: str) -> str:
    name = header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]
    return name.lower()


def _is_loopback(name: str) -> bool:
    try:
        return ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"


def _url(address: str, port: int) -> str:
    address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
    return f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"
