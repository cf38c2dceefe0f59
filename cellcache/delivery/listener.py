"""Starting and stopping an HTTP server."""

import os
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from cellcache.config.errors import CellcacheError, InputError

SHUTDOWN_SECONDS = 0.1  # a long response is cut, not waited for
BACKLOG = 1024  # a crowd connects all at once


@asynccontextmanager
async def listening(
    app: web.Application | web.Server, host: str, port: int, *, tls: ssl.SSLContext | None = None
) -> AsyncIterator[web.BaseRunner]:
    """Serve for the length of the block, by HTTPS if there is `tls`. Port 0 takes a free one."""
    if not 0 <= port <= 65535:
        raise InputError(f"port: {port} is not between 0 and 65535")
    if not host:  # asyncio would take it for every interface
        raise InputError("host: it is empty; 0.0.0.0 stands for every interface")
    runner: web.BaseRunner
    if isinstance(app, web.Server):
        runner = web.ServerRunner(app, shutdown_timeout=SHUTDOWN_SECONDS)
    else:
        runner = web.AppRunner(
            app, access_log=None, handler_cancellation=True, shutdown_timeout=SHUTDOWN_SECONDS
        )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port, ssl_context=tls, backlog=BACKLOG).start()
        except UnicodeError:
            raise InputError(f"host: {host!r} is no name or address") from None
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise CellcacheError(f"cannot listen on {host}:{port}: {cause}") from None
        yield runner
    finally:
        await runner.cleanup()
