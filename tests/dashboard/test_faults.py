"""Real processes break, and the page's state, /healthz, the metrics and `health` say the same."""

import asyncio
import resource
import signal
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from prometheus_client.parser import text_string_to_metric_families

from cellcache.agents.host import host_helpers
from cellcache.agents.http_server import serving
from cellcache.broker.tasks import running
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection, Operation
from cellcache.coordinator.service import CoordinatorService
from cellcache.dashboard.server import dashboard
from cellcache.delivery.origin import origin
from cellcache.deploy.health import Unhealthy, check_fleet, check_status
from cellcache.planning.planner import Options
from tests.support.brokers import free_port, service
from tests.support.commands import cellcache
from tests.support.delivery import write_content

HEARTBEAT = 0.7
SIZE = 100_000
SCENARIO = Scenario(
    files=[{"id": file, "size": SIZE} for file in "fg"],
    helpers=[{"id": "a", "cache": 10 * SIZE, "bandwidth": 100 * SIZE}],
    users=[{"id": "u", "helpers": ["a"], "requests": {"f": 2, "g": 1}}],
)


class Witnesses:
    """All that an operator can ask."""

    def __init__(self, client, connection):
        self.client, self.connection = client, connection

    async def json(self, path):
        return await (await self.client.get(path)).json()

    async def state(self, condition):
        state = None
        with suppress(TimeoutError):
            async with asyncio.timeout(60):
                while not condition(state := await self.json("/api/state")):  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
        assert condition(state), state
        return state

    async def agree_on(self, *expected):
        """Wait until each names these problems, as (kind, service, helper). Return the details."""
        said = None
        with suppress(TimeoutError):
            async with asyncio.timeout(60):
                while said != [list(expected)] * 4:
                    state = await self.state(lambda s: named(s["details"]) == list(expected))
                    said = [named(state["details"]), *await self._ask_the_others()]
        assert said == [list(expected)] * 4
        assert state["overview"]["problems"] == [kind for kind, *_ in expected]
        return " ".join(problem["detail"] for problem in state["details"])

    async def _ask_the_others(self):
        healthz = await self.client.get("/healthz")
        assert healthz.status == 200
        families = text_string_to_metric_families(await (await self.client.get("/metrics")).text())
        [metric] = [family for family in families if family.name == "cellcache_problem"]
        return [
            named((await healthz.json()).get("details", [])),
            named(sample.labels for sample in metric.samples),
            named(problem._asdict() for problem in await check_fleet(self.connection, wait=30)),
        ]

    async def check(self, role, helper=None):
        await check_status(self.connection, role, helper, wait=30)


def named(problems):
    return [(problem["kind"], problem["service"], problem.get("helper")) for problem in problems]


@asynccontextmanager
async def watched(broker, policy):
    connection = Connection(broker=broker.url)
    operation = Operation(heartbeat=HEARTBEAT, policy=policy)
    coordinator = CoordinatorService(SCENARIO, Options(routing="popular"), connection, operation)
    async with (
        dashboard(connection) as url,
        aiohttp.ClientSession(url) as client,
        running(coordinator.run()),
    ):
        yield Witnesses(client, connection)


async def test_frozen_and_dead_processes_a_full_disk_and_a_dead_web_server(mosquitto, tmp_path):
    async def any_file(_request):
        return web.Response(body=bytes(SIZE), headers={"Cache-Control": "max-age=600"})

    async def get(file):
        async with aiohttp.ClientSession() as player:
            assert len(await (await player.get(f"{address}/files/{file}")).read()) == SIZE

    (path := tmp_path / "scenario.json").write_text(SCENARIO.model_dump_json())
    shared, port = [path, "--broker", mosquitto.url, "--heartbeat", HEARTBEAT], free_port()
    address = f"http://127.0.0.1:{port}"
    async with AsyncExitStack() as stack:
        site = await stack.enter_async_context(RawTestServer(any_file))
        fleet = await stack.enter_async_context(watched(mosquitto, "guided"))
        content = ["--content", site.make_url("/"), "--port", 0, "--state", tmp_path / "origin"]
        source = stack.enter_context(service("origin", *shared, *content))
        own = ["--serve", f"127.0.0.1:{port}", "--state", tmp_path / "helper"]
        helper = stack.enter_context(service("helper", *shared, *own))
        await fleet.state(lambda state: state["overview"]["storage"]["disk_bytes"] == 0)
        await fleet.agree_on()
        await asyncio.gather(fleet.check("helper", "a"), fleet.check("origin"))

        await get("news")
        await fleet.state(lambda state: state["helpers"][0]["disk_bytes"] == SIZE)
        await get("news")
        served = {"hits": 1, "misses": 1, "hit_bytes": SIZE, "fills": 1, "backhaul_bytes": SIZE}
        state = await fleet.state(lambda s: served.items() <= s["overview"]["traffic"].items())
        assert [(row["file"], row["misses"], row["holders"]) for row in state["missed"]] == [
            ("news", 1, 1)
        ]

        helper.send_signal(signal.SIGSTOP)
        with pytest.raises(Unhealthy, match=r"helper 'a' is silent.*frozen"):
            await fleet.check("helper", "a")
        assert "frozen" in await fleet.agree_on(("helpers_down", "helper", "a"))
        helper.send_signal(signal.SIGCONT)
        await fleet.agree_on()

        resource.prlimit(helper.pid, resource.RLIMIT_FSIZE, (SIZE // 2, SIZE // 2))
        await get("film")
        full = "helper_disk_full", "helper", "a"
        assert "helper 'a': cannot write to" in await fleet.agree_on(full)
        assert (await fleet.json("/api/state"))["helpers"][0]["disk_bytes"] == SIZE
        with pytest.raises(Unhealthy, match="cannot write to"):
            await fleet.check("helper", "a")

        await site.close()
        assert "web server" in await fleet.agree_on(("upstream_down", "origin", None), full)
        with pytest.raises(Unhealthy, match="web server"):
            await fleet.check("origin")

        source.kill()
        await fleet.agree_on(("origin_down", "origin", None), full)
        done = await asyncio.to_thread(cellcache, "health", "--broker", mosquitto.url, exits=1)
        assert "origin_down: the origin is offline" in done.stdout


async def test_wrong_addresses_and_a_store_that_does_not_fill(mosquitto, tmp_path):
    content, nowhere = write_content(tmp_path / "content", {"f": SIZE}), free_port()
    async with watched(mosquitto, "plan") as fleet:
        connection, pace = fleet.connection, Operation(heartbeat=HEARTBEAT)
        async with (
            serving(state=None, address=f"http://127.0.0.1:{nowhere}") as store,
            running(host_helpers(SCENARIO.helpers, connection, pace, companion=store)),
        ):
            assert "never connected" in await fleet.agree_on(("origin_down", "origin", None))
            async with origin(SCENARIO, content, connection, heartbeat=HEARTBEAT):
                details = await fleet.agree_on(
                    ("helper_unreachable", "helper", "a"), ("helper_not_filling", "helper", "a")
                )
                assert str(nowhere) in details
                assert "'g'" in details
                state = await fleet.state(lambda state: state["helpers"][0]["disk_bytes"] == SIZE)
                assert state["helpers"][0]["planned_bytes"] == 2 * SIZE
