"""Who may read the dashboard: the names that it answers to, and its password."""

import socket
from base64 import b64decode
from collections.abc import Iterable
from hmac import compare_digest
from ipaddress import IPv4Address, IPv6Address, ip_address

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import SecretStr

from cellcache.config.settings import Settings

OPEN_PATH = "/healthz"
"""Supervisors ask it with no password. They are told the kinds of problem, and no ids."""


class Access(Settings):
    """What the dashboard asks of a request."""

    dashboard_password: SecretStr | None = None
    """Asked for by HTTP Basic, with any user name."""
    allow_host: str = ""
    """More names to answer to, separated by spaces or commas. `*` stands for any."""

    def password(self) -> bytes | None:
        secret = self.dashboard_password
        return secret.get_secret_value().encode(errors="surrogateescape") if secret else None


class Locks:
    """Any web page could read a dashboard by pointing a name of its own at it (DNS rebinding).

    So the `Host` header is always checked. An address cannot be pointed elsewhere, so a dashboard
    that listens beyond loopback takes any address, and also the name of its machine.
    """

    def __init__(self, access: Access, host: str) -> None:
        self._password = access.password()
        self._names = {"localhost", host.lower()}
        self._names.update(map(_host_name, access.allow_host.replace(",", " ").split()))
        self.is_public = False

    def listen_on(self, addresses: Iterable[str]) -> None:
        self.is_public = not all(ip_address(address).is_loopback for address in addresses)
        if self.is_public:
            self._names.add(socket.gethostname().lower())

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._answers_to(_host_name(request.host)):
            raise web.HTTPForbidden(
                text="This dashboard does not answer to that name. "
                "Add it with --allow-host, or in CELLCACHE_ALLOW_HOST.\n"
            )
        if request.path != OPEN_PATH and not self.admits(request):
            raise web.HTTPUnauthorized(
                headers={"WWW-Authenticate": 'Basic realm="cellcache", charset="UTF-8"'},
                text="Give any user name, and the CELLCACHE_DASHBOARD_PASSWORD.\n",
            )
        return await handler(request)

    def admits(self, request: web.Request) -> bool:
        """Say whether a request has the password, or needs none."""
        if self._password is None:
            return True
        scheme, _, login = request.headers.get("Authorization", "").partition(" ")
        try:
            given = b64decode(login).partition(b":")[2]
        except ValueError:
            return False
        return scheme.lower() == "basic" and compare_digest(given, self._password)

    def _answers_to(self, name: str) -> bool:
        if name in self._names or "*" in self._names:
            return True
        address = _address(name)
        return address is not None and (self.is_public or address.is_loopback)


def _host_name(header: str) -> str:
    name = header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]
    return name.lower()


def _address(name: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(name)
    except ValueError:
        return None
