"""Whole rounds over real brokers, with every agent in this process."""

import asyncio

import aiomqtt
import msgpack
import pytest

import cellcache
from cellcache.broker.embedded import embedded_broker
from cellcache.broker.link import connect
from cellcache.broker.messages.rounds import Allocation, Routes, Statistics, Summary
from cellcache.broker.messages.statuses import Drain, HelperStatus
from cellcache.broker.topics import Subscription
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection
from tests.support.brokers import Mosquitto, listening
from tests.support.cases import EXPECTED, MOVING, case


@pytest.fixture(params=["embedded", "mosquitto"])
async def broker(request, tmp_path):
    if request.param == "embedded":
        async with embedded_broker() as url:
            yield url
    else:
        with Mosquitto(tmp_path) as server:
            yield server.url


def client_of(url):
    return aiomqtt.Client(*Connection(broker=url).address)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("both", {"seed": 3}),
        ("moving-uneven", {"storage": "hua"}),
        ("moving-uneven-deadline-5", {"storage": "aca"}),
        ("crowd-edges", {"routing": "exact"}),
    ],
)
async def test_the_fleet_reaches_the_plan_that_one_process_does(broker, name, options):
    async with cellcache.Fleet(case(name), broker=broker, **options) as fleet:
        made = await fleet.next_plan()
    assert made == cellcache.plan(case(name), **options)


@pytest.mark.parametrize("name", MOVING)
def test_the_fleet_comes_within_half_a_percent_of_the_optimum(name):
    served = 1 - cellcache.run(case(name)).failure_probability
    assert served >= 0.995 * (1 - EXPECTED[name]["failure_oca"])


async def test_run_works_where_a_loop_is_already_running_as_in_a_notebook():
    assert cellcache.run(case("thesis-example")).macro_requests == 2


async def test_a_late_subscriber_finds_the_whole_plan_retained(broker):
    scenario = case("both")
    async with cellcache.Fleet(scenario, broker=broker, storage="aca") as fleet:
        plan = await fleet.next_plan()
        async with listening(broker) as late:
            summary = await late.next(Summary)
    assert (summary.figures(), summary.helpers_online) == (plan.figures(), 8)
    assert {h: held.allocation for h, held in late.latest(Allocation).items()} == plan.allocation
    assert {r for table in late.latest(Routes).values() for r in table.routes} == set(plan.routes)
    assert not late.heard[Statistics]


async def test_a_fleet_that_ends_says_so_and_leaves_no_task_behind(broker):
    async with listening(broker) as watcher:
        async with cellcache.Fleet(case("thesis-example"), broker=broker) as fleet:
            await fleet.next_plan()
        await watcher.until(
            lambda: not any(s.online for s in watcher.latest(HelperStatus).values())
        )
    assert watcher.latest(HelperStatus).keys() == {"h1", "h2"}
    assert not [task for task in asyncio.all_tasks() if "cellcache/broker/shell" in repr(task)]


async def test_every_payload_is_a_small_msgpack_map_whatever_the_ids_and_the_catalogue(broker):
    ids = ["a/b", "+", "#", "1", "Café 7"]
    files = [{"id": f"file/{number}", "size": 10} for number in range(12_000)]
    scenario = Scenario(
        files=files,
        popularity={file["id"]: 1 / (1 + rank) for rank, file in enumerate(files)},
        helpers=[{"id": helper, "cache": 80_000, "slot_bytes": 10} for helper in ids],
        mobility={
            "deadline_slots": 2,
            "initial": dict.fromkeys(ids, 0.2),
            "transitions": {helper: dict.fromkeys(ids, 0.2) for helper in ids},
        },
    )
    seen = {}
    async with client_of(broker) as client:
        await client.subscribe("#")
        async with cellcache.Fleet(scenario, broker=broker, storage="aca", site="x/y") as fleet:
            plan = await fleet.next_plan()
        async for message in client.messages:
            assert len(message.payload) <= 120_000
            seen[message.topic.value] = msgpack.unpackb(message.payload)
            if message.topic.value.endswith("summary"):
                break
    assert plan == cellcache.plan(scenario, storage="aca")
    assert all({"round", "step"} <= content.keys() for content in seen.values())
    assert {"statistics/1", "allocation/1"} <= {
        topic.removeprefix("cellcache/v1/x%2Fy/helpers/a%2Fb/") for topic in seen
    }


async def test_malformed_messages_are_logged_and_the_agents_go_on(broker, caplog):
    topics = [f"helpers/h1/{leaf}" for leaf in ("statistics", "routes", "status", "allocation/3")]
    async with cellcache.Fleet(case("both"), broker=broker, storage="aca", period=0.2) as fleet:
        first = await fleet.next_plan()
        async with client_of(broker) as client:
            for topic in [*topics, "coordinator/status"]:
                for payload in (b"\xc1", msgpack.packb({"round": "one"}), bytes(200_000)):
                    await client.publish(f"cellcache/v1/default/{topic}", payload, qos=1)
        await fleet.next_plan()
        assert await fleet.next_plan() == first
    assert caplog.text.count("dropped a malformed message") >= 15


async def test_two_sites_share_a_broker_without_hearing_each_other(broker):
    async with (
        cellcache.Fleet(case("thesis-example"), broker=broker, site="north") as north,
        cellcache.Fleet(case("thesis-reduction"), broker=broker, site="south") as south,
    ):
        plans = await asyncio.gather(north.next_plan(), south.next_plan())
    assert [plan.macro_requests for plan in plans] == [2, 6]


async def test_the_embedded_broker_sends_retained_messages_only_to_those_who_subscribe():
    async with embedded_broker() as url:
        assert url.startswith("mqtt://127.0.0.1:")
        connection, theirs, ours = (
            Connection(broker=url),
            Drain(helper="a", draining=True),
            Drain(helper="b", draining=True),
        )
        async with connect(connection, [Subscription(Drain, "a")]) as first:
            await first.send([theirs])
            await anext(first.receive())
            async with connect(connection, [Subscription(Drain, "b")]) as second:
                await first.send([ours])
                assert await anext(second.receive()) == (ours, False)
