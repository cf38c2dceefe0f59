"""`guided` and `prefetch` with real bytes, in front of nginx."""

import random
import subprocess
from collections import Counter
from contextlib import asynccontextmanager
from types import SimpleNamespace

import aiohttp
import pytest

import cellcache as api
from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.rounds import Summary
from tests.support.brokers import free_port, listening, service, system_program, wait_for_port

SIZE = 20_000
FILES = {name: random.Random(name).randbytes(SIZE) for name in [*"abcde", "private"]}
VENUE = api.Scenario(
    files=[{"id": "unused", "size": SIZE}],
    helpers=[{"id": name, "cache": 2 * SIZE, "bandwidth": "1 GB"} for name in ("east", "west")],
    users=[
        {"id": "ann", "helpers": ["east"], "requests": {}},
        {"id": "bob", "helpers": ["west"], "requests": {}},
        {"id": "both", "helpers": ["east", "west"], "requests": {}},
    ],
)
CONFIG = """
daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
http {{
  client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t;
  scgi_temp_path t; log_format brief '$request_method $uri $status'; access_log access.log brief;
  server {{
    listen 127.0.0.1:{port}; root site; expires 1h;
    location /private {{ expires off; add_header Cache-Control no-store; }}
  }}
}}
"""


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site").mkdir()
    for name, data in FILES.items():
        (tmp_path / "site" / name).write_bytes(data)
    port = free_port()
    (tmp_path / "nginx.conf").write_text(CONFIG.format(port=port))

    def downloads():
        lines = map(str.split, (tmp_path / "access.log").read_text().splitlines())
        return Counter(path[1:] for method, path, _ in lines if method == "GET" and path != "/")

    with subprocess.Popen([system_program("nginx"), "-p", tmp_path, "-c", "nginx.conf"]) as nginx:
        try:
            wait_for_port(port)
            yield SimpleNamespace(url=f"http://127.0.0.1:{port}", downloads=downloads)
        finally:
            nginx.kill()


@asynccontextmanager
async def clients(broker):
    """Yield a listener whose `get` returns the helper that answered, and whether it was a hit."""
    async with listening(broker) as fleet, aiohttp.ClientSession() as session:

        async def get(address, name, **query):
            async with session.get(f"{address}/files/{name}", params=query) as answer:
                assert await answer.read() == FILES[name]
                return answer.headers["Cellcache-Helper"], "hit" in answer.headers["Cache-Status"]

        async def holding(helper, files):
            await fleet.until(lambda: (i := fleet.latest(Inventory).get(helper)) and i.filled
                              and i.learns and set(i.pins) == set(files))  # fmt: skip
            return fleet.latest(Inventory)[helper].address

        fleet.get, fleet.holding = get, holding
        yield fleet


async def test_guided_keeps_what_is_wanted_and_the_crowd_is_sent_to_it(mosquitto, site, tmp_path):
    options = {"broker": mosquitto.url, "content": site.url, "state": tmp_path / "state"}
    async with api.Fleet(VENUE, period=0.3, **options) as fleet, clients(fleet.broker) as users:
        await fleet.next_plan()
        await users.holding("east", "")
        west = await users.holding("west", "")
        assert await users.get(west, "a") == ("west", False)
        await users.holding("west", "a")
        assert await users.get(fleet.origin, "a", user="both") == ("west", True)
        assert await users.get(fleet.origin, "b", user="both") == ("east", False)
        for number in range(30):
            await users.get(west, "cd"[number % 2], user=f"viewer-{number}")
        await users.holding("west", "cd")
        await users.holding("east", "b")
        assert not any(summary.moved_bytes for summary in users.heard[Summary])
    assert site.downloads().keys() == set("abcd")

    mosquitto.kill()
    mosquitto.start()
    async with api.Fleet(VENUE, **options), clients(mosquitto.url) as users:
        assert await users.get(await users.holding("west", "cd"), "c") == ("west", True)


async def test_prefetch_brings_a_file_to_a_helper_that_was_never_asked_for_it(mosquitto, site):
    options = {"broker": mosquitto.url, "content": site.url, "period": 0.3, "budget": SIZE}
    async with api.Fleet(VENUE, policy="prefetch", **options), clients(mosquitto.url) as users:
        east = await users.holding("east", "")
        for number in range(60):
            await users.get(east, ["a", "b", "private"][number % 3], user=f"viewer-{number}")
        west = await users.holding("west", "ab")
        assert [await users.get(west, name) for name in "ab"] == [("west", True)] * 2
        assert max(summary.moved_bytes for summary in users.heard[Summary]) == SIZE
    assert site.downloads()["private"] == 20


async def test_separate_services_choose_guided_and_helpers_outlive_the_coordinator(
    mosquitto, site, tmp_path
):
    scenario, at = tmp_path / "venue.json", ("--broker", mosquitto.url)
    VENUE.save(scenario)
    with (
        service("coordinator", scenario, *at) as coordinator,
        service("origin", scenario, "--content", site.url, "--port", 0, *at),
        service("helper", scenario, "--serve", "127.0.0.1:0", *at),
    ):
        async with clients(mosquitto.url) as users:
            await users.next(Summary, lambda now: now.policy == "guided" and not now.offline)
            coordinator.kill()
            east = await users.holding("east", "")
            await users.get(east, "e")
            await users.holding("east", "e")
            assert await users.get(east, "e") == ("east", True)
