"""`cellcache health` passes only for a service that is at work."""

import asyncio

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from cellcache.agents.host import host_helpers
from cellcache.broker.link import LinkError
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.broker.tasks import running
from cellcache.config.scenario import Helper
from cellcache.config.settings import Connection, Operation
from cellcache.deploy.acl import Account
from cellcache.deploy.health import Unhealthy, check_helpers, check_server, check_status
from tests.support.brokers import free_port, listening
from tests.support.deployments import SharedBroker

IDS = [f"h{number}" for number in range(25)]
PACE = Operation(heartbeat=1)


async def test_a_container_is_healthy_while_every_one_of_its_helpers_is_online(tmp_path):
    with SharedBroker(tmp_path, {"default": IDS}) as broker:
        own = Connection(broker=broker.url, logins_file=tmp_path / "site-0/helpers-1/logins.json")
        viewer = Account("default", "dashboard").username
        login = {"username": viewer, "password": broker.passwords[viewer]}
        *most, last = [Helper(id=helper, cache=1) for helper in IDS]

        def online():
            return sum(status.online for status in fleet.latest(HelperStatus).values())

        async with (
            listening(broker.url, **login) as fleet,
            running(host_helpers(most, own, PACE)),
        ):
            async with running(host_helpers([last], own, PACE)):
                await fleet.until(lambda: online() == 25)
                await check_helpers(own, IDS, wait=30, one_process=True)
            await fleet.until(lambda: online() == 24)
            with pytest.raises(Unhealthy, match="helper 'h24' is offline"):
                await check_helpers(own, IDS, wait=30, one_process=True)


async def test_a_service_that_never_started_or_has_no_broker_is_unhealthy(mosquitto):
    connection = Connection(broker=mosquitto.url)
    with pytest.raises(Unhealthy, match="the coordinator has no status"):
        await check_status(connection, "coordinator", wait=1)
    mosquitto.kill()
    with pytest.raises(LinkError):
        await check_status(connection, "coordinator", wait=1)


async def test_a_server_must_answer_healthz_with_200():
    async def unavailable(_request):
        return web.Response(status=503)

    async with RawTestServer(unavailable) as server:
        for port, complaint in [(server.port, "503"), (free_port(), "does not answer")]:
            with pytest.raises(Unhealthy, match=complaint):
                await asyncio.to_thread(check_server, "0.0.0.0", port, wait=30)
