"""An origin and helpers with real stores, whose allocations and routes a test dictates."""

import asyncio
import os
import random
import time
from contextlib import AsyncExitStack, asynccontextmanager
from importlib.util import find_spec

import pytest

from cellcache.agents.host import host_helpers
from cellcache.agents.http_server import serving
from cellcache.agents.state import helper_folder
from cellcache.broker.messages.delivery import Inventory, OriginStatus
from cellcache.broker.messages.rounds import Routes, Statistics
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.broker.tasks import running
from cellcache.config.scenario import Helper, Scenario
from cellcache.config.settings import Connection, Operation
from cellcache.delivery.client import download
from cellcache.delivery.http.asking import http_session, inquire
from cellcache.delivery.http.links import Links
from cellcache.delivery.origin import origin
from cellcache.delivery.protocol import Inquiry
from cellcache.delivery.settings import Serving
from tests.support.brokers import free_port, listening

needs_raptorq = pytest.mark.skipif(
    not (find_spec("raptorq") or os.environ.get("CI")),
    reason="raptorq, of the extra `delivery`, is not installed",
)

FOREVER = 1e9
"""A period that does not end during a test."""


def write_content(folder, sizes, seed=0):
    rng = random.Random(seed)
    for name, size in sizes.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(rng.randbytes(size))
    return folder


def meshed(sizes, helpers):
    """Return a scenario in which every helper leads to every other, and `u` is in range of all."""
    even = dict.fromkeys(helpers, 1 / len(helpers))
    return Scenario(
        files=[{"id": name, "size": size} for name, size in sizes.items()],
        popularity=dict.fromkeys(sizes, 1.0),
        helpers=[
            {"id": h, "cache": sum(sizes.values()), "slot_bytes": 1, "bandwidth": 1}
            for h in helpers
        ],
        mobility={
            "deadline_slots": 3,
            "initial": even,
            "transitions": dict.fromkeys(helpers, even),
        },
        users=[
            {"id": "u", "helpers": list(helpers), "requests": {}},
            {"id": "far", "helpers": [], "requests": {}},
        ],
    )


class Site:
    """The test plays the coordinator."""

    def __init__(self, folder, broker, sizes, helpers, url=None):
        self.sizes = sizes
        self.scenario = meshed(sizes, helpers)
        self.content = url or write_content(folder / "content", sizes)
        self.state = folder / "state"
        self.downloads = folder / "downloads"
        self.downloads.mkdir()
        self.connection = Connection(broker=broker)
        self.round, self.heartbeat = 0, 10

    @asynccontextmanager
    async def origin(self, **options):
        options = {"state": self.state, **options}
        async with origin(self.scenario, self.content, self.connection, **options) as url:
            self.url = url
            await self.listener.next(OriginStatus, lambda s: s.online and s.address == url)
            yield

    @asynccontextmanager
    async def helpers(self, *ids, **options):
        own = {"bandwidth": None} if isinstance(self.content, str) else {}
        helpers = [h.model_copy(update=own) for h in self.scenario.helpers if h.id in ids]
        operation, started = (
            Operation(state=self.state, heartbeat=self.heartbeat),
            time.time_ns() // 1000,
        )
        async with (
            serving(state=self.state, **options) as companion,
            running(host_helpers(helpers, self.connection, operation, companion=companion)),
        ):
            await self.online(*ids, since=started)
            yield

    @asynccontextmanager
    async def alone(self, helper):
        """Run a helper that may have no broker. Yield where it serves its files."""
        own, port = Helper(id=helper, cache=sum(self.sizes.values())), free_port()
        async with serving(state=self.state, port=port) as companion:
            operation = Operation(state=self.state)
            async with running(
                host_helpers([own], self.connection, operation, companion=companion)
            ):
                yield f"http://127.0.0.1:{port}/files"

    async def online(self, *ids, since=0):
        def are_up():
            statuses = self.listener.latest(HelperStatus)
            return all(
                h in statuses and statuses[h].online and statuses[h].session > since for h in ids
            )

        await self.listener.until(are_up)

    def adopt(self, allocation, slot_bytes=10**9, bandwidth=10**9):
        self.round += 1
        rates = {"slot_bytes": slot_bytes, "bandwidth": bandwidth}
        heading = {"round": self.round, "step": 1, "session": 1, "sizes": self.sizes}
        self.listener.shell.act(
            [
                Statistics(
                    helper=h, adopt=held, pins=[f for f in held if held[f] == 1], **heading, **rates
                )
                for h, held in allocation.items()
            ]
        )

    async def allocate(self, allocation, **rates):
        self.adopt(allocation, **rates)
        await self.filled(*allocation)

    async def filled(self, *ids):
        """Wait until stores match the latest round, and the origin knows where they are."""
        for helper in ids:
            await self.inventory(helper, lambda i: i.filled and i.round == self.round)
        await self.origin_has_heard(ids)

    async def learning(self, *ids):
        """Wait until helpers store what they miss. Return where the first serves its files."""
        inventories = [await self.inventory(helper, lambda i: i.learns) for helper in ids]
        return inventories[0].address + "/files"

    async def inventory(self, helper, condition=lambda _: True):
        def current():
            inventory = self.listener.latest(Inventory).get(helper)
            session = self.listener.latest(HelperStatus)[helper].session
            return inventory and inventory.session == session and condition(inventory)

        await self.listener.until(current)
        return self.listener.latest(Inventory)[helper]

    async def origin_has_heard(self, helpers, online=True):
        file = next(iter(self.sizes))
        inquiry = Inquiry(file=file, helpers=helpers, link=Links(Serving().key()).sign(file))
        async with http_session() as session, asyncio.timeout(60):
            while True:
                places = (await inquire(session, self.url, inquiry)).helpers.values()
                if all(bool(place.address) == online for place in places):
                    return

    async def route(self, routes):
        """Publish routing tables, given as the number of u's requests by helper and file."""
        for helper, files in routes.items():
            table = Routes(
                helper=helper,
                round=self.round,
                session=1,
                routes=[
                    {"user": "u", "file": file, "helper": helper, "requests": requests}
                    for file, requests in files.items()
                ],
                period_seconds=FOREVER,
                expires_at=FOREVER,
            )
            self.listener.shell.act([table])
            await self.listener.next(Routes, table.__eq__)

    async def fetch(self, file, *via, user=None):
        """Download a file, and check it against its source."""
        out = self.downloads / "out"
        done = await download(file, self.connection, via=None if user else via, user=user, out=out)
        assert out.read_bytes() == (self.content / file).read_bytes()
        out.unlink()
        return done

    def store(self, helper):
        return helper_folder(self.state, helper) / "store"


@asynccontextmanager
async def site(
    folder, broker, sizes, helpers=("a", "b", "c"), *, start=None, url=None, origin=True
):
    """Yield a `Site` with its origin and helpers running; or only the helpers in `start`."""
    made = Site(folder, broker.url, sizes, helpers, url)
    async with AsyncExitStack() as stack:
        made.listener = await stack.enter_async_context(listening(broker.url))
        if origin:
            await stack.enter_async_context(made.origin())
        if ids := helpers if start is None else start:
            await stack.enter_async_context(made.helpers(*ids))
        yield made
