import socket

from cellcache.delivery.web import asking, http_server, http_session
from tests.support.brokers import free_port


async def test_a_name_under_localhost_is_reached_where_the_system_does_not_know_it(monkeypatch):
    def knows_only_loopback(host, *args, **options):
        if host not in ("localhost", "127.0.0.1"):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return look_up("127.0.0.1", *args, **options)

    look_up, port = socket.getaddrinfo, free_port()
    monkeypatch.setattr(socket, "getaddrinfo", knows_only_loopback)
    async with (
        http_server([], "127.0.0.1", port, f"http://origin.localhost:{port}/") as url,
        http_session() as session,
        asking(session, f"{url}/healthz") as answer,
    ):
        assert (url, await answer.text()) == (f"http://origin.localhost:{port}", "ok\n")
