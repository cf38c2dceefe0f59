"""The services as separate processes, stopped, killed and frozen for real."""

import asyncio
import json
import signal
import socket
from contextlib import ExitStack

import pytest

import cellcache as api
from cellcache.broker.messages.rounds import Allocation, Routes, Summary
from cellcache.broker.messages.statuses import CoordinatorStatus, HelperStatus
from tests.support.brokers import Mosquitto, free_port, listening, service, stop
from tests.support.cases import CASES, case
from tests.support.commands import cellcache

BOTH = CASES / "both.json"
EXAMPLE = CASES / "thesis-example.json"


@pytest.fixture
def start():
    with ExitStack() as processes:
        yield lambda *args: processes.enter_context(service(*args))


def ids(*numbers):
    return [f"--id=h{number}" for number in numbers]


def test_broker_helpers_and_coordinator_as_processes_reach_the_offline_plan(start, tmp_path):
    broker = start("broker", "--port", 0)
    url = broker.stdout.readline().strip()
    helpers = [
        start("helper", BOTH, *ids(*range(1, 8)), "--broker", url),
        start("helper", "--id", "h8", "--cache", "120 MB", "--broker", url),
    ]
    out = tmp_path / "plan.json"
    cellcache("coordinator", BOTH, "--once", "--broker", url, "--out", out, "--patience", 60)
    assert api.Plan.read(out) == api.plan(case("both"))
    stop(helpers[0], signal.SIGINT)
    stop(helpers[1])
    stop(broker)


async def test_a_fleet_on_mosquitto_outlives_killed_and_frozen_processes(start, tmp_path):
    broker = Mosquitto(tmp_path)
    common = (BOTH, "--broker", broker.url, "--state", tmp_path / "state")
    coordinate = ("coordinator", *common, "--storage", "aca", "--period", 0.5, "--patience", 2)
    coordinator = start(*coordinate)
    start("helper", *common, *ids(3, 4, 5, 6, 7, 8))
    fifth = start("helper", *common, *ids(1, 2), "--heartbeat", 1)
    assert "Waiting for the helpers" in coordinator.stderr.readline()
    assert "trying again" in coordinator.stderr.readline()  # the broker comes last

    with broker:
        async with listening(broker.url) as watcher:

            async def fleet_of(count):
                seen = max((summary.round for summary in watcher.heard[Summary]), default=0)
                return await watcher.next(
                    Summary, lambda s: s.round > seen and s.helpers_online == count
                )

            await fleet_of(8)
            fifth.send_signal(signal.SIGSTOP)
            assert (await fleet_of(6)).offline == ["h1", "h2"]
            assert watcher.latest(Routes)["h1"].routes == []
            fifth.send_signal(signal.SIGCONT)
            await fleet_of(8)

            held = watcher.latest(Allocation)["h1"]
            fifth.kill()
            await fleet_of(6)
            watcher.heard[Allocation].clear()
            start("helper", *common, *ids(1, 2))
            await fleet_of(8)
            announced = next(each for each in watcher.heard[Allocation] if each.helper == "h1")
            assert (announced.allocation, announced.session > held.session) == (
                held.allocation,
                True,
            )

            coordinator.kill()
            await watcher.next(CoordinatorStatus, lambda status: not status.online)
            broker.kill()
            broker.start()
            start(*coordinate)
            await fleet_of(8)
            broker.kill()
            broker.start()
            await fleet_of(8)
    rounds = [summary.round for summary in watcher.heard[Summary]]
    assert rounds == sorted(rounds)


@pytest.mark.parametrize(
    ("args", "kind"),
    [(("coordinator", EXAMPLE), CoordinatorStatus), (("helper", EXAMPLE, "--id=h1"), HelperStatus)],
)
async def test_the_earlier_of_two_claimants_exits_with_1(start, mosquitto, args, kind):
    async with listening(mosquitto.url) as watcher:
        earlier = start(*args, "--broker", mosquitto.url)
        first = await watcher.next(kind)
        later = start(*args, "--broker", mosquitto.url)
        assert "started again elsewhere" in await asyncio.to_thread(stop, earlier, None, 1)
        await watcher.next(kind, lambda status: status.online and status.session > first.session)
        stop(later)


def test_drain_and_watch_on_a_live_run(start, tmp_path):
    url = f"mqtt://127.0.0.1:{(port := free_port())}"
    start("broker", "--port", port)
    watch = start("watch", "summary", "--json", "--broker", url)
    run = start("run", EXAMPLE, "--broker", url, "--patience", 2, "--out", tmp_path / "plan.json")
    assert json.loads(watch.stdout.readline())["message"]["macro_requests"] == 2
    assert "safe to stop" in cellcache("drain", "h2", "--broker", url).stdout
    assert json.loads(watch.stdout.readline())["message"]["drained"] == ["h2"]
    assert "no helper 'h9'" in cellcache("drain", "h9", "--broker", url, exits=2).stderr
    stop(watch)
    stop(run)
    assert api.Plan.read(tmp_path / "plan.json").macro_requests == 8


def test_a_single_round_names_the_helpers_that_stay_silent(start, mosquitto):
    done = cellcache(
        "coordinator", EXAMPLE, "--once", "--broker", mosquitto.url, "--patience", 0.5, exits=1
    )
    assert done.stderr.endswith("'h1', 'h2'\n")


@pytest.mark.parametrize("listens", [False, True])
def test_a_single_round_gives_up_on_a_broker_and_leaves_the_old_plan(tmp_path, listens):
    out = tmp_path / "plan.json"
    out.write_text("the old plan")
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if listens:
            mute.listen()
        url = f"mqtt://127.0.0.1:{mute.getsockname()[1]}"
        done = cellcache(
            "run", EXAMPLE, "--once", "--broker", url, "--out", out, "--patience", 0.5, exits=1
        )
    [message] = done.stderr.splitlines()
    assert url in message
    assert out.read_text() == "the old plan"


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
async def test_a_signal_stops_a_single_round_with_no_plan(start, mosquitto, tmp_path, how):
    async with listening(mosquitto.url) as watcher:
        out = tmp_path / "plan.json"
        waiting = start("coordinator", BOTH, "--once", "--broker", mosquitto.url, "--out", out)
        await watcher.next(CoordinatorStatus)
        assert "stopped" in stop(waiting, how, exits=1)
        await watcher.next(CoordinatorStatus, lambda status: not status.online)
    assert not out.exists()
