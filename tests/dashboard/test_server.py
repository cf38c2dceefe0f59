import asyncio
import json
import os
import socket
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import urlopen

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from cellcache.broker.messages.requests import Observations, Outcomes
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection
from cellcache.dashboard import views
from cellcache.dashboard.server import dashboard
from tests.support.brokers import free_port, listening, service, stop
from tests.support.commands import cellcache
from tests.support.staging import committed, watching

ODD = 'a/b+#"\\\n../é'
SCENARIO = Scenario(
    files=[{"id": "f", "size": 10}],
    helpers=[{"id": ODD, "cache": 20, "bandwidth": 40, "lat": 1, "lon": 2}],
    users=[{"id": "u", "helpers": [ODD], "requests": {"f": 4}}],
)
PLAN = Plan(
    allocation={ODD: {"f": 1}},
    routes=[{"user": "u", "file": "f", "helper": ODD, "requests": 3}],
    macro_requests=1,
    macro_bytes=10,
)


async def until(client, condition):
    """Follow the event stream until its overview meets a condition."""
    async with client.get("/api/events") as response:
        async for line in response.content:
            changes = json.loads(line.removeprefix(b"data: ").strip() or "{}")
            if "overview" in changes and condition(changes["overview"]):
                return


@pytest.fixture
async def client(mosquitto):
    """A client of a dashboard that was started after its fleet had committed a round."""
    async with listening(mosquitto.url) as fleet:
        fleet.shell.act(committed(SCENARIO, PLAN))
        await fleet.shell.flushed()
    async with (
        dashboard(Connection(broker=mosquitto.url)) as url,
        aiohttp.ClientSession(url) as session,
    ):
        await until(session, lambda seen: not seen["problems"] and seen["helpers"]["online"])
        yield session


async def test_started_late_it_knows_a_helper_of_any_name(client):
    page = await (await client.get("/api/helper", params={"id": ODD})).json()
    assert page["table"]["routes"] == [{"user": "u", "file": "f", "requests": 3, "bytes": 30}]
    answer = await (await client.get("/api/lookup?user=u&file=f")).json()
    assert answer["steps"][0]["helper"] == ODD
    for path in ("/api/helper?id=%ff", "/api/helper", "/api/lookup?user=x&file=f"):
        response = await client.get(path)
        assert response.status == 404
        assert "There is no" in (await response.json())["error"]


async def test_prometheus_can_read_the_metrics(client, mosquitto):
    crowd = Outcomes(requests=5, misses={"bandwidth": 2}, served_bytes=30, missed_bytes=20)
    async with listening(mosquitto.url) as fleet:
        fleet.shell.act([Observations(helper=ODD, session=1, sequence=1, crowd=crowd)])
        await until(client, lambda seen: seen["requests"])
    families = text_string_to_metric_families(await (await client.get("/metrics")).text())
    values = {
        (sample.name.removeprefix("cellcache_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }
    assert values["helper_load_ratio", ODD, "default"] == 0.75
    assert values["served_ratio", "planned", "default", "crowd"] == 0.75
    assert values["served_ratio", "measured", "default", "crowd"] == 0.6
    assert values["misses_total", "bandwidth", "default", "crowd"] == 2
    assert values["helpers", "default", "online"] == values["coordinator_up", "default"] == 1
    assert ("served_ratio", "planned", "default", "moving") not in values


async def test_health_fails_without_the_broker(client, mosquitto):
    assert (await client.get("/healthz")).status == 200
    mosquitto.kill()
    await until(client, lambda seen: seen["problems"])
    response = await client.get("/healthz")
    assert (response.status, await response.json()) == (503, {"problems": ["no_broker"]})


async def test_it_is_read_only_and_every_answer_has_the_policy(client):
    for path in ("/", "/static/main.js", "/api/state", "/api/events", "/nothing"):
        async with client.get(path) as response:
            assert "default-src 'none'" in response.headers["Content-Security-Policy"]
    assert (await client.post("/api/state")).status == 405


async def test_on_loopback_it_answers_to_its_own_names_only(client):
    own = ["localhost", "LOCALHOST:8080", "127.0.0.1:1", "[::1]:8080"]
    foreign = ["example.test", "localhost.example.test", "127.0.0.1.example.test:80", "[", ""]
    for host in own + foreign:
        response = await client.get("/api/state", headers={"Host": host})
        assert response.status == (200 if host in own else 403), host


async def test_it_stops_with_a_tab_still_open(mosquitto):
    async with aiohttp.ClientSession() as session:
        async with asyncio.timeout(30), dashboard(Connection(broker=mosquitto.url)) as url:
            response = await session.get(f"{url}api/events")
            while b"no_coordinator" not in await response.content.readline():
                pass
        with pytest.raises(aiohttp.ClientPayloadError):
            await response.read()


def released_part(value, sample):
    """Leave out the fields that came after the sample was made."""
    if isinstance(sample, dict):
        return {name: released_part(value[name], part) for name, part in sample.items()}
    if isinstance(sample, list):
        return [released_part(*pair) for pair in zip(value, sample, strict=True)]
    return value


def test_the_state_keeps_its_released_fields():
    watcher = watching(committed(SCENARIO, PLAN, committed_at=1000), clock=lambda: 1005)
    state = views.state(watcher, Connection.model_construct(), linked=True)
    sample = json.loads(Path(__file__).with_name("state-1.json").read_text())
    assert released_part(json.loads(json.dumps(state)), sample) == sample


def test_the_command_takes_its_settings_from_the_environment_and_needs_no_broker():
    port, broker = free_port(), f"mqtt://127.0.0.1:{free_port()}"
    settings = {"CELLCACHE_PORT": str(port), "CELLCACHE_BROKER": broker, "CELLCACHE_SITE": "quay"}
    with service("dashboard", env=os.environ | settings) as process:
        url = process.stdout.readline().strip()
        assert (urlsplit(url).hostname, urlsplit(url).port) == ("127.0.0.1", port)
        with urlopen(f"{url}api/state") as response:
            overview = json.load(response)["overview"]
        assert (overview["site"], overview["broker"]) == ("quay", broker)
        with pytest.raises(HTTPError, match="503"):
            urlopen(f"{url}healthz")
        stop(process)


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        broker = f"mqtt://127.0.0.1:{free_port()}"
        done = cellcache("dashboard", "--broker", broker, "--port", port, exits=1)
    assert f"cannot listen on 127.0.0.1:{port}" in done.stderr
