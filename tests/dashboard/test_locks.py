"""The password, the check of the Host header, and HTTPS."""

import os
import socket
import ssl
from base64 import b64encode
from urllib.request import Request, urlopen

import aiohttp

from cellcache.config.settings import Connection
from cellcache.dashboard.locks import Access
from cellcache.dashboard.server import dashboard
from tests.support.brokers import free_port, service, stop
from tests.support.commands import cellcache
from tests.support.deployments import certificate

PASSWORD = "sé:same"


def login(text):
    return {"Authorization": f"Basic {b64encode(text.encode()).decode()}"}


async def test_all_but_healthz_needs_the_password_with_any_user_name(mosquitto):
    access = Access(dashboard_password=PASSWORD)
    wrong = [{}, login("a:b"), login(PASSWORD), login(f"a:{PASSWORD} "), login("a:")]
    wrong += [{"Authorization": text} for text in ("Basic", "Basic é", "Basic a", "Bearer x")]
    async with (
        dashboard(Connection(broker=mosquitto.url), access=access) as url,
        aiohttp.ClientSession(url) as client,
    ):
        for path in ("/", "/static/main.js", "/api/state", "/api/events", "/metrics"):
            for headers in wrong:
                response = await client.get(path, headers=headers)
                assert response.status == 401, (path, headers)
                assert response.headers["WWW-Authenticate"].startswith("Basic ")
            for user in ("", "anybody"):
                async with client.get(path, headers=login(f"{user}:{PASSWORD}")) as response:
                    assert response.status == 200
        assert list(await (await client.get("/healthz")).json()) == ["problems"]


async def test_on_every_interface_it_takes_addresses_and_the_names_that_it_was_given(mosquitto):
    own = ["localhost", "192.0.2.7:80", "dashboard:8080", "fleet.test", socket.gethostname()]
    foreign = ["example.test", "dashboard.example.test", ""]
    access = Access(allow_host="dashboard Fleet.test:443")
    async with (
        dashboard(Connection(broker=mosquitto.url), host="0.0.0.0", access=access) as url,
        aiohttp.ClientSession(url) as client,
    ):
        for host in own + foreign:
            response = await client.get("/api/state", headers={"Host": host})
            assert response.status == (200 if host in own else 403), host


def test_health_passes_with_every_lock_on(mosquitto, tmp_path):
    (tmp_path / "authority").mkdir()
    authority = certificate(tmp_path / "authority", "authority")
    cert, key = certificate(tmp_path, "fleet.test", authority)
    settings = {"BROKER": mosquitto.url, "HOST": "0.0.0.0", "PORT": free_port()}
    settings |= {"TLS_CERT": cert, "TLS_KEY": key, "DASHBOARD_PASSWORD": PASSWORD}
    settings |= {"ALLOW_HOST": "dashboard fleet.test "}
    env = os.environ | {f"CELLCACHE_{name}": str(value) for name, value in settings.items()}
    trust = ssl.create_default_context(cafile=authority[0])
    trust.check_hostname = False
    with service("dashboard", env=env) as process:
        url = process.stdout.readline().strip()
        assert url.startswith("https://")
        headers = login(f"a:{PASSWORD}") | {"Host": "fleet.test"}
        with urlopen(Request(f"{url}api/events", headers=headers), context=trust) as events:
            assert any(b"no_coordinator" in line for line in events)
        assert cellcache("health", "dashboard", env=env).stdout == "online\n"
        stop(process)
