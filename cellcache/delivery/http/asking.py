"""HTTP, as a client of the origin, of a helper or of a web server."""

import asyncio
import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

import aiohttp
from aiohttp.abc import ResolveResult
from pydantic import BaseModel, ValidationError
from yarl import URL

from cellcache.config.errors import InputError
from cellcache.delivery.protocol import About, Inquiry, Unavailable
from cellcache.delivery.settings import Serving

HELPER_TIMEOUT = aiohttp.ClientTimeout(sock_connect=3, sock_read=10)
ORIGIN_TIMEOUT = aiohttp.ClientTimeout(sock_connect=10, sock_read=300)  # it may hash a huge file
PROBE_TIMEOUT = aiohttp.ClientTimeout(total=3)


def http_session(settings: Serving | None = None) -> aiohttp.ClientSession:
    """Return a client for large bodies. It keeps no cookies, since it may ask for many users."""
    trust = (settings or Serving.given()).trust()
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(resolver=_Resolver(), limit=0, ssl=trust),
        cookie_jar=aiohttp.DummyCookieJar(),
        headers={"Accept-Encoding": "identity"},
        auto_decompress=False,
        read_bufsize=2**20,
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
        raise Unavailable(f"no whole answer from {url}: {cause_of(error)}") from None


async def inquire(session: aiohttp.ClientSession, origin: str, inquiry: Inquiry) -> About:
    """Ask the origin what a file is now, and where some helpers are."""
    async with asking(session, f"{origin}/about", inquiry) as response:
        try:
            return About.model_validate_json(await response.read())
        except ValidationError:
            raise Unavailable(f"{origin} does not answer as an origin does") from None


def cause_of(error: BaseException) -> str:
    """Say why a request failed. A timeout has no words of its own."""
    return "it timed out" if isinstance(error, TimeoutError) else str(error) or repr(error)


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
