import socket

from aiohttp import web

from cellcache.delivery.http.asking import asking, http_session
from cellcache.delivery.http.server import http_server
from cellcache.delivery.settings import Serving
from tests.support.brokers import free_port


async def test_a_name_under_localhost_is_reached_where_the_system_does_not_know_it(monkeypatch):
    def knows_only_loopback(host, *args, **options):
        if host not in ("localhost", "127.0.0.1"):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return look_up("127.0.0.1", *args, **options)

    async def ok(request, url):
        return web.Response(text="ok\n")

    look_up, port = socket.getaddrinfo, free_port()
    monkeypatch.setattr(socket, "getaddrinfo", knows_only_loopback)
    async with (
        http_server(ok, "127.0.0.1", port, f"http://origin.localhost:{port}/", Serving()) as url,
        http_session() as session,
        asking(session, f"{url}/healthz") as answer,
    ):
        assert (url, await answer.text()) == (f"http://origin.localhost:{port}", "ok\n")
