"""The web server, and the MQTT client that feeds it."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from cellcache.broker.agent import Agent
from cellcache.broker.shell import Shell
from cellcache.broker.tasks import running
from cellcache.config.errors import CellcacheError
from cellcache.config.settings import Connection


@asynccontextmanager
async def dashboard(
    connection: Connection, *, host: str = "127.0.0.1", port: int = 0
) -> AsyncIterator[str]:
    """Watch a fleet and serve its page, on a free port unless one is given. Yield the URL."""
    shell = Shell(Agent(), connection)

    async def health(_request: web.Request) -> web.Response:
        return web.json_response({"broker": shell.linked}, status=200 if shell.linked else 503)

    app = web.Application()
    app.router.add_get("/healthz", health)
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise CellcacheError(f"the dashboard cannot listen on {host}:{port}: {cause}") from None
        async with running(shell.run()):
            yield f"http://{host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
