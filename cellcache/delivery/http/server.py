"""What every server of files does: listening, CORS, and turning our errors into statuses.

It is aiohttp's low-level server. There are few routes, and a router would slow every hit.
"""

import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager

from aiohttp import web
from pydantic import ValidationError
from yarl import URL

from cellcache.broker.tasks import allow_open_files
from cellcache.config.errors import CellcacheError, InputError, explain
from cellcache.delivery.listener import listening
from cellcache.delivery.protocol import UNREACHABLE_HEADER, Unreachable
from cellcache.delivery.settings import Serving

CORS = (("Access-Control-Allow-Origin", "*"), ("Access-Control-Expose-Headers", "*"))
"""Any page may read the files. With `*`, browsers let none read what a cookie has earned."""

Handler = Callable[[web.BaseRequest, str], Awaitable[web.StreamResponse]]
"""It gets the request, and its path and query as they were sent."""


@asynccontextmanager
async def http_server(
    handler: Handler, host: str, port: int, address: str | None, settings: Serving
) -> AsyncIterator[str]:
    """Serve for the length of the block, and yield the URL at which others reach the server."""

    async def handle(request: web.BaseRequest) -> web.StreamResponse:
        if request.method == "OPTIONS":
            return _preflight(request)
        url = request.raw_path
        try:
            return await handler(request, url if url[:1] == "/" else request.rel_url.raw_path_qs)
        except Exception as error:
            if (answer := refusal(error)) is None:
                raise
            answer.headers.extend((*CORS, ("X-Content-Type-Options", "nosniff")))
            raise answer from None

    if address is not None and not is_base_url(address):
        raise InputError("address: it is not like http://HOST:PORT")
    allow_open_files(0)
    tls = settings.tls()
    server = web.Server(handle, access_log=None, handler_cancellation=True)
    async with listening(server, host, port, tls=tls) as runner:
        name = socket.gethostname() if host in ("0.0.0.0", "::") else host
        own = URL.build(scheme="https" if tls else "http", host=name, port=runner.addresses[0][1])
        yield str(URL(address or own)).rstrip("/")


def refusal(error: BaseException) -> web.HTTPException | None:
    """Return the answer that stands for an error, unless it is a bug or a cancellation."""
    match error:
        case web.HTTPException():
            return error
        case ValidationError():
            return web.HTTPBadRequest(text=explain(error))
        case InputError():
            return web.HTTPNotFound(text=str(error))
        case Unreachable():
            kind = web.HTTPGatewayTimeout if error.is_timeout else web.HTTPBadGateway
            return kind(text=str(error), headers={UNREACHABLE_HEADER: "1"})
        case CellcacheError():
            return web.HTTPServiceUnavailable(text=str(error))
    return None


def allow(request: web.BaseRequest, *methods: str) -> None:
    """Refuse any other method."""
    if request.method not in methods:
        raise web.HTTPMethodNotAllowed(request.method, (*methods, "OPTIONS"))


def health_page(request: web.BaseRequest, helpers: Iterable[str]) -> web.Response:
    """Return `/healthz`. To the origin's probe, it lists the helpers that are served here."""
    if request.headers.get("Accept") == "application/json":
        return web.json_response({"helpers": list(helpers)})
    return web.Response(text="ok\n")


def is_base_url(address: str) -> bool:
    """Say whether paths can be added to a URL."""
    try:
        url = URL(address)
    except ValueError:
        return False
    extras = url.query or url.fragment or url.user
    return url.scheme in ("http", "https") and bool(url.host and url.port) and not extras


def _preflight(request: web.BaseRequest) -> web.Response:
    asked = request.headers.get("Access-Control-Request-Headers", "*")
    headers = {
        "Allow": "GET, HEAD, OPTIONS",
        "Access-Control-Allow-Methods": "GET, HEAD, OPTIONS",
        "Access-Control-Allow-Headers": asked if asked.isascii() else "*",
        "Access-Control-Max-Age": "86400",
    }
    return web.Response(status=204, headers=headers | dict(CORS))
