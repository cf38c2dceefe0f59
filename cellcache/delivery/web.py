"""HTTP, as the origin and the helpers serve it and as their clients ask."""

import asyncio
import logging
import mimetypes
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import quote, urlencode

import aiohttp
from aiohttp import hdrs, web
from aiohttp.abc import ResolveResult
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ValidationError
from yarl import URL

from cellcache.config.errors import InputError, explain
from cellcache.delivery.listener import listening
from cellcache.delivery.protocol import About, Edition, Inquiry, Unavailable

log = logging.getLogger(__name__)

CHUNK_BYTES = 2**20
FILES = r"/files/{file:[\s\S]+}"
"""The route of whole files, the same at the origin and under a helper's address."""
HELPER_TIMEOUT = aiohttp.ClientTimeout(sock_connect=3, sock_read=10)
ORIGIN_TIMEOUT = aiohttp.ClientTimeout(sock_connect=10, sock_read=300)  # it may hash a huge file

InThread = Callable[[Callable[[], Any]], Awaitable[Any]]


@asynccontextmanager
async def http_server(
    routes: Iterable[web.RouteDef], host: str, port: int, address: str | None
) -> AsyncIterator[str]:
    """Serve routes and `/healthz`, and yield the URL at which others reach them."""
    if address is not None and not _is_base_url(address):
        raise InputError("address: it is not like http://HOST:PORT")
    app = web.Application(middlewares=[_refusals])
    app.add_routes([web.get("/healthz", _healthy), *routes])
    async with listening(app, host, port) as runner:
        name = socket.gethostname() if host in ("0.0.0.0", "::") else host
        url = URL(address or URL.build(scheme="http", host=name, port=runner.addresses[0][1]))
        yield str(url).rstrip("/")


def file_url(base: str, file: str, **query: str) -> URL:
    """Return the address of a whole file."""
    return URL(f"{base}/files/{quote(file)}?{urlencode(query)}", encoded=True)


def file_response(request: web.Request, edition: Edition) -> tuple[web.StreamResponse, range]:
    """Return the head of the response for a whole file, and the span of bytes for its body."""
    if request.if_match and not {"*", edition.sha256} & {tag.value for tag in request.if_match}:
        raise web.HTTPPreconditionFailed(text=f"{edition.file!r} has changed")
    part = _wanted_part(request, edition)
    span = part or range(edition.size)
    headers = {"Accept-Ranges": "bytes", "X-Content-Type-Options": "nosniff"}
    response = bytes_response(len(span), headers)
    response.etag = edition.sha256
    kind, encoding = mimetypes.guess_type("/" + edition.file)
    if kind and not encoding:
        response.content_type = kind
    if part:
        response.set_status(206)
        response.headers[hdrs.CONTENT_RANGE] = f"bytes {part[0]}-{part[-1]}/{edition.size}"
    return response, span


def bytes_response(length: int, headers: Mapping[str, str] | None = None) -> web.StreamResponse:
    """Return the head of a response. It states the length, so that a cut body is noticed."""
    response = web.StreamResponse(headers=headers)
    response.content_length = length
    return response


async def pour(
    request: web.Request,
    response: web.StreamResponse,
    chunks: Iterator[bytes],
    in_thread: InThread = asyncio.to_thread,
) -> web.StreamResponse:
    """Send chunks, each made off the event loop. A failure after the first cuts the connection."""
    if request.method == hdrs.METH_HEAD:
        return response
    chunk = await in_thread(lambda: next(chunks, None))
    try:
        await response.prepare(request)
        while chunk is not None:
            await response.write(chunk)
            chunk = await in_thread(lambda: next(chunks, None))
    except Unavailable as error:
        log.warning("a download was cut short: %s", error)
        response.force_close()
    except ConnectionError:
        pass  # the user has left
    return response


def http_session() -> aiohttp.ClientSession:
    """Return a client for large bodies."""
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(resolver=_Resolver()),
        headers={hdrs.ACCEPT_ENCODING: "identity"},
        auto_decompress=False,
        read_bufsize=CHUNK_BYTES,
    )


@asynccontextmanager
async def asking(
    session: aiohttp.ClientSession,
    url: URL | str,
    body: BaseModel | None = None,
    *,
    headers: Mapping[str, str] | None = None,
    timeout: aiohttp.ClientTimeout = ORIGIN_TIMEOUT,  # noqa: ASYNC109 - for each read
) -> AsyncIterator[aiohttp.ClientResponse]:
    """GET, or POST a body. A failure, now or while the answer is read, raises `Unavailable`.

    If the server does not know the file, helper or user, that is an `InputError`.
    """
    method, data = ("POST", body.model_dump_json()) if body else ("GET", None)
    try:
        async with session.request(
            method, URL(url, encoded=True), data=data, headers=headers, timeout=timeout
        ) as response:
            if not response.ok:
                cause = (await response.content.read(1000)).decode(errors="replace").strip()
                raise (InputError if response.status == 404 else Unavailable)(cause)
            yield response
    except (aiohttp.ClientError, TimeoutError, asyncio.IncompleteReadError) as error:
        raise Unavailable(f"no whole answer from {url}: {error or 'timed out'}") from None


async def inquire(session: aiohttp.ClientSession, origin: str, inquiry: Inquiry) -> About:
    """Ask the origin what a file is now, and where some helpers are."""
    async with asking(session, f"{origin}/about", inquiry) as response:
        try:
            return About.model_validate_json(await response.read())
        except ValidationError:
            raise Unavailable(f"{origin} does not answer as an origin does") from None


class _Resolver(aiohttp.ThreadedResolver):
    """Takes unknown names under `localhost` for loopback (RFC 6761), as curl and browsers do."""

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        try:
            return await super().resolve(host, port, family)
        except OSError:
            if not host.endswith(".localhost"):
                raise
            return await super().resolve("localhost", port, family)


def _wanted_part(request: web.Request, edition: Edition) -> range | None:
    """RFC 9110, section 14. A range of another edition, or in a form we lack, is ignored."""
    tag = f'"{edition.sha256}"'
    if hdrs.RANGE not in request.headers or request.headers.get(hdrs.IF_RANGE, tag) != tag:
        return None
    try:
        part = range(edition.size)[request.http_range]
    except ValueError:
        return None
    if edition.size and not part:
        whole = {hdrs.CONTENT_RANGE: f"bytes */{edition.size}"}
        raise web.HTTPRequestRangeNotSatisfiable(headers=whole)
    return part


@web.middleware
async def _refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except ValidationError as error:
        raise web.HTTPBadRequest(text=explain(error)) from None
    except InputError as error:
        raise web.HTTPNotFound(text=str(error)) from None
    except Unavailable as error:
        raise web.HTTPServiceUnavailable(text=str(error)) from None


async def _healthy(_request: web.Request) -> web.Response:
    return web.Response(text="ok\n")


def _is_base_url(address: str) -> bool:
    try:
        url = URL(address)
    except ValueError:
        return False
    extras = url.query or url.fragment or url.user
    return url.scheme in ("http", "https") and bool(url.host and url.port) and not extras
