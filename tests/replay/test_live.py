"""Users played into a live fleet, over a real broker."""

import asyncio
import json
import math
from itertools import islice, repeat

import pytest

import cellcache as api
from cellcache.broker.messages.rounds import CurrentScenario, Summary
from cellcache.config.settings import Connection
from cellcache.inputs.traces.walks import read_stays, read_walks
from cellcache.replay.audience import generated_walks, slots, traced_walks
from cellcache.replay.player import player
from tests.support.brokers import listening
from tests.support.cases import case
from tests.support.commands import cellcache

QUICK = {"storage": "aca", "routing": "popular"}


async def play(broker, scenario, count, downloads=500):
    """Return the shares served: of moving users' requests, and of the crowd's bytes."""
    async with player(Connection(broker=broker), scenario) as users:
        walks = islice(generated_walks(scenario, downloads, seed=1), count)
        async for _ in users.play(slots(scenario, walks), math.inf):
            pass
    return [
        t.served_bytes / (t.served_bytes + t.missed_bytes or 1) for t in (users.moving, users.crowd)
    ]


def with_tastes_reversed(scenario):
    files = [file.id for file in scenario.files]
    other = dict(zip(files, reversed(files), strict=True))
    users = [
        user.model_copy(update={"requests": {other[f]: n for f, n in user.requests.items()}})
        for user in scenario.users
    ]
    popularity = {other[file]: weight for file, weight in scenario.popularity.items()}
    return scenario.model_copy(update={"popularity": popularity, "users": users})


@pytest.mark.parametrize("compact", [False, True])
async def test_the_measured_shares_agree_with_the_plan(mosquitto, compact):
    scenario = case("both")
    async with api.Fleet(scenario, broker=mosquitto.url, compact=compact, **QUICK) as fleet:
        plan = await fleet.next_plan()
        moving, crowd = await play(fleet.broker, scenario, 12)
    assert moving == pytest.approx(1 - plan.failure_probability, abs=4 * 0.5 / math.sqrt(6000))
    assert crowd == pytest.approx(1 - plan.macro_requests / 600)


async def test_the_fleet_recovers_after_a_shift_and_remembers_it_after_a_restart(
    mosquitto, tmp_path
):
    scenario, shifted = case("both"), with_tastes_reversed(case("both"))
    options = {"broker": mosquitto.url, "state": tmp_path / "state", **QUICK}
    async with (
        api.Fleet(scenario, period=0.3, **options) as fleet,
        listening(fleet.broker) as watcher,
    ):
        first = await fleet.next_plan()
        before = await play(fleet.broker, shifted, 1)
        await play(fleet.broker, shifted, 10, downloads=2000)
        await watcher.until(
            lambda: sum(s.measured_moving.requests for s in watcher.heard[Summary]) == 20_500
        )
        await fleet.next_plan()
        await fleet.next_plan()
        after = await play(fleet.broker, shifted, 2, downloads=2000)
        assert sum(summary.moved_bytes for summary in watcher.heard[Summary][1:]) > 0
    planned = [1 - first.failure_probability, 1 - first.macro_requests / 600]
    assert all(share < 0.75 * plan for share, plan in zip(before, planned, strict=True))
    assert after == pytest.approx(planned, abs=0.04)

    last_round = watcher.heard[Summary][-1].round
    mosquitto.kill()
    mosquitto.start()
    async with api.Fleet(scenario, **options), listening(mosquitto.url) as watcher:
        summary = await watcher.next(Summary)
    assert summary.round > last_round
    assert summary.moved_bytes < 0.2 * sum(helper.cache for helper in scenario.helpers)
    popularity = watcher.heard[CurrentScenario][-1].scenario.popularity
    assert popularity["f20"] > 2 * popularity["f1"]


@pytest.fixture
def trace(tmp_path):
    """Three users who wander among h1 to h5 for 40 slots, with a departure and a long gap."""
    rows = [
        f"{user},{1_700_000_000 + 100 * moment + (moment > 25) * 10**8},"
        + ("OFF" if moment in (10, 25, 40) else f"h{moment * user // 3 % 5 + 1}")
        for user in (1, 2, 3)
        for moment in range(41)
    ]
    (tmp_path / "trace.csv").write_text("\n".join(["user,time,helper", *rows]))
    return tmp_path / "trace.csv"


def test_a_trace_is_played_as_the_walks_that_evaluate_judges(trace):
    scenario = case("moving-deadline-4")
    played = [
        tuple(w) for begun in traced_walks(read_stays([trace], scenario), 4) for w in begun.tolist()
    ]
    walks, counts = read_walks([trace], scenario)
    judged = [
        w
        for walk, count in zip(walks.tolist(), counts, strict=True)
        for w in repeat(tuple(walk), count)
    ]
    assert sorted(played) == sorted(judged)
    assert len(played) == 3 * (7 + 11 + 11)


async def test_the_command_plays_a_trace_and_reports_both_shares(trace):
    async with api.Fleet(case("both"), **QUICK) as fleet:
        done = await asyncio.to_thread(
            cellcache, "replay", trace, "--broker", fleet.broker, "--speed", "inf", "--json"
        )
    report = json.loads(done.stdout)
    assert report["moving"]["requests"] == 3 * (8 + 12 + 12)
    assert report["crowd"]["measured_share"] == pytest.approx(report["crowd"]["planned_share"])


def test_tastes_shift_when_asked_to():
    scenario = case("both")
    first, second, third = islice(
        slots(scenario, generated_walks(scenario, 1, 0), shift_every=2), 3
    )
    assert first.demand == second.demand != third.demand
    assert sorted(first.demand["u1"].values()) == sorted(third.demand["u1"].values())
