"""Fleets under `guided` and `prefetch`, on a real broker: restarts, released parts and commands."""

import asyncio
import json
import math
import os
import shutil
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import cellcache as api
from cellcache.broker.messages.rounds import Allocation, Statistics, Summary
from cellcache.config.settings import Connection
from cellcache.fleet.city import FILE_BYTES
from cellcache.fleet.news import generate_news
from cellcache.replay.user_link import user_link
from tests.releases.test_acls import released_acls
from tests.support.brokers import Mosquitto, listening, service, stop
from tests.support.commands import cellcache
from tests.support.releases import running_from
from tests.support.replays import log_player_for

SAMPLE = Path(__file__).with_name("policy-state-format-1")
PAIR = api.Scenario(
    files=[{"id": "planned", "size": FILE_BYTES}],
    popularity={"planned": 1},
    helpers=[{"id": name, "cache": 3 * FILE_BYTES, "slot_bytes": FILE_BYTES} for name in "ab"],
    mobility={
        "deadline_slots": 2,
        "initial": {"a": 0.5, "b": 0.5},
        "transitions": {"a": {"a": 0.5, "b": 0.5}, "b": {"a": 0.5, "b": 0.5}},
    },
)
NEWS = generate_news(320, FILE_BYTES, hours=0.01)


async def play(broker):
    async with user_link(Connection(broker=broker)) as link:
        player = log_player_for(link, PAIR, NEWS)
        async for _ in player.play(math.inf):
            pass
    return player.score


async def after_a_start(broker, state):
    """Return what the helpers hold, and the files of the first forecast."""
    async with (
        listening(broker) as watcher,
        api.Fleet(PAIR, broker=broker, policy="guided", state=state) as fleet,
    ):
        plan = await fleet.next_plan()
        step = await watcher.next(Statistics, lambda step: step.guidance and step.guidance.forecast)
    return plan.allocation, step.guidance.forecast.files


async def test_what_is_learned_survives_a_restart(mosquitto, tmp_path):
    options = {"broker": mosquitto.url, "policy": "guided", "state": tmp_path / "state"}
    async with api.Fleet(PAIR, period=0.2, **options) as fleet:
        await play(fleet.broker)
        await fleet.next_plan()
        before = await fleet.next_plan()
    mosquitto.kill()
    mosquitto.start()
    held, forecast = await after_a_start(mosquitto.url, tmp_path / "state")
    assert held == before.allocation
    assert len(held["a"]) == 3
    assert set(forecast) >= {*held["a"], *held["b"]}


async def test_the_first_format_of_what_is_learned_opens(mosquitto, tmp_path, monkeypatch):
    saved = json.loads((SAMPLE / "coordinator" / "policy" / "state.json").read_text())
    monkeypatch.setattr(time, "time", lambda: saved["forecaster"]["counts"]["time"] + 3600)
    state = shutil.copytree(SAMPLE, tmp_path / "state")
    held, forecast = await after_a_start(mosquitto.url, state)
    assert held == {"a": {"x": 1, "y": 1}, "b": {"z": 1}}
    assert forecast == ["x", "y", "z"]


async def test_under_the_released_acls_new_helpers_learn_beside_a_released_one(release, tmp_path):
    scenario, acls = tmp_path / "pair.json", tmp_path / "acl"
    PAIR.save(scenario)
    acls.write_bytes(b"topic readwrite #\n" + released_acls(release, "ab"))  # the test is anonymous
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acls}") as broker,
        ExitStack() as stack,
    ):

        def start(user, command, *args, cwd=None, env=os.environ):
            env = {**env, "CELLCACHE_USERNAME": f"{user}@default"}
            run = service(command, scenario, *args, "--broker", broker.url, cwd=cwd, env=env)
            return stack.enter_context(run)

        start("helper-a", "helper", "--id", "a")
        start("helper-b", "helper", "--id", "b", **running_from(release))
        planner = start(
            "coordinator", "coordinator", "--once", "--patience", 60, "--storage", "hua"
        )
        stop(planner, how=None)
        coordinator = start("coordinator", "coordinator", "--policy", "prefetch", "--period", 0.5)
        async with listening(broker.url) as watcher:
            await watcher.next(Summary, lambda summary: summary.unguided == ["b"])
            score = await play(broker.url)
            last = watcher.heard[Summary][-1].round
            summary = await watcher.next(Summary, lambda summary: summary.round > last)
        warnings = stop(coordinator)
    assert warnings.count("warning") == warnings.count("until you upgrade them: 'b'") == 1
    assert summary.helpers_online == 2
    assert score.served_requests > 0.3 * score.requests
    assert {step.helper for step in watcher.heard[Statistics] if step.guidance} == {"a"}
    assert watcher.latest(Allocation)["b"].allocation == {"planned": 1}


async def test_the_commands_replay_and_simulate_agree(mosquitto, tmp_path):
    scenario, log = tmp_path / "pair.json", tmp_path / "news.csv"
    PAIR.save(scenario)
    news = generate_news(800, FILE_BYTES, hours=1)
    rows = zip(news.time // 10**6, news.file, strict=True)
    log.write_text("time,file\n" + "".join(f"{when},story-{file}\n" for when, file in rows))
    same = ("--requests", log, "--period", 600, "--file-size", FILE_BYTES, "--seed", 3, "--json")
    async with api.Fleet(PAIR, broker=mosquitto.url, policy="guided", period=0.5):
        live, simulated = await asyncio.gather(
            asyncio.to_thread(cellcache, "replay", "--broker", mosquitto.url, *same),
            asyncio.to_thread(cellcache, "simulate", scenario, "--policy", "guided", *same),
        )
    [ours], [theirs] = (json.loads(done.stdout)["rows"] for done in (live, simulated))
    assert ours.pop("policy") == "guided"
    assert ours == pytest.approx({name: theirs[name] for name in ours}, rel=0.15)
    assert ours["served_requests"] == pytest.approx(theirs["served_requests"], rel=0.04)
