"""The web server, and the MQTT client that feeds it."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from cellcache.broker.shell import Shell
from cellcache.broker.tasks import running
from cellcache.config.settings import Connection
from cellcache.dashboard.locks import Access, Locks
from cellcache.dashboard.pages import Pages
from cellcache.dashboard.watcher import Watcher
from cellcache.delivery.listener import listening
from cellcache.delivery.settings import Serving

log = logging.getLogger(__name__)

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
    connection: Connection, *, host: str = "127.0.0.1", port: int = 0, access: Access | None = None
) -> AsyncIterator[str]:
    """Watch a fleet and serve its page, on a free port unless one is given. Yield the URL.

    The certificate comes from the environment, and so does `access` if it is not given.
    """
    access, tls = access or Access.given(), Serving.given().tls()
    watcher, locks = Watcher(), Locks(access, host)
    shell = Shell(watcher, connection)
    app = web.Application(middlewares=[locks.check])
    app.add_routes(Pages(watcher, shell, connection, locks).routes())
    app.on_response_prepare.append(_add_headers)
    async with listening(app, host, port, tls=tls) as runner, running(shell.run()):
        locks.listen_on(address[0] for address in runner.addresses)
        if locks.is_public and access.password() is None:
            log.warning(
                "whoever reaches the dashboard sees users' ids and requests: "
                "set CELLCACHE_DASHBOARD_PASSWORD"
            )
        yield _url("https" if tls else "http", *runner.addresses[0][:2])


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def _url(scheme: str, address: str, port: int) -> str:
    address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
    return f"{scheme}://[{address}]:{port}/" if ":" in address else f"{scheme}://{address}:{port}/"
