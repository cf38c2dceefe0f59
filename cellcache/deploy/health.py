"""Whether a service is really at work, as others see it."""

import asyncio
import ssl
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection

from cellcache.broker.link import connect
from cellcache.broker.messages.statuses import Status
from cellcache.broker.tasks import task_group
from cellcache.broker.topics import KINDS, Subscription
from cellcache.config.errors import CellcacheError
from cellcache.config.settings import Connection
from cellcache.delivery.settings import Serving

_STATUSES = {kind.SENDER: kind for kind in KINDS if issubclass(kind, Status)}
_AT_ONCE = 20


class Unhealthy(CellcacheError):
    """The service is not at work."""


async def check_status(
    connection: Connection, role: str, helper: str | None = None, *, wait: float
) -> None:
    """Read a retained status. The broker replaces it with the will when its sender is lost."""
    name = f"helper {helper!r}" if helper else f"the {role}"
    async with connect(connection, [Subscription(_STATUSES[role], helper)], timeout=wait) as link:
        status = None
        with suppress(TimeoutError):
            status, _ = await asyncio.wait_for(anext(link.receive()), wait)
    if not isinstance(status, Status):
        raise Unhealthy(
            f"{name} has no status on site {connection.site!r} that this login can read"
        )
    if not status.online:
        raise Unhealthy(f"{name} is offline")


async def check_helpers(connection: Connection, helpers: list[str], *, wait: float) -> None:
    """Check each helper with its own login, which can read no other's status."""
    waiting = zip(connection.for_helpers(helpers), helpers, strict=True)

    async def work() -> None:
        for own, helper in waiting:
            await check_status(own, "helper", helper, wait=wait)

    async with task_group() as tasks:
        for _ in range(_AT_ONCE):
            tasks.create_task(work())


def check_server(host: str, port: int, *, wait: float) -> None:
    """Ask a service's HTTP server for `/healthz`, past any proxy in the environment."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    try:
        with closing(_connection(host, port, wait)) as server:
            server.request("GET", "/healthz")
            status = server.getresponse().status
    except (OSError, HTTPException) as error:
        raise Unhealthy(f"{host}:{port} does not answer: {error}") from None
    if status != 200:
        raise Unhealthy(f"{host}:{port} answers /healthz with {status}")


def _connection(host: str, port: int, wait: float) -> HTTPConnection:
    """With the service's own settings, a certificate means that it serves HTTPS."""
    if Serving.given().tls_cert is None:
        return HTTPConnection(host, port, timeout=wait)
    # The certificate names the public address, not this one. No secret is sent.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return HTTPSConnection(host, port, timeout=wait, context=context)
