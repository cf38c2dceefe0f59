"""A log played into a live fleet, over a real broker, fares as it does in `simulate`."""

import math
import time
from dataclasses import asdict

import pytest

from cellcache.config.settings import Connection, Operation
from cellcache.fleet.city import FILE_BYTES, generate_city
from cellcache.fleet.local import local_fleet
from cellcache.fleet.news import generate_news
from cellcache.planning.planner import Options
from cellcache.replay import log_player
from cellcache.replay.user_link import user_link
from cellcache.studies.simulation.simulate import simulate
from tests.support.replays import log_player_for

PERIOD = 600


def town(users, files):
    city = generate_city(1, 4, files=1)
    helpers = [
        helper.model_copy(update={"cache": files * FILE_BYTES, "bandwidth": 8 * FILE_BYTES})
        for helper in city.helpers
    ]
    others = "users" if users == "moving" else "mobility"
    return city.model_copy(update={"helpers": helpers, others: None})


@pytest.mark.parametrize(
    ("users", "files", "policy", "budget"),
    [
        ("moving", 2, "guided", None),
        ("moving", 7, "prefetch", 2 * FILE_BYTES),
        ("crowd", 4, "prefetch", None),
    ],
)
async def test_on_the_logs_clock_a_fleet_makes_the_same_decisions(
    mosquitto, monkeypatch, users, files, policy, budget
):
    monkeypatch.setattr("cellcache.fleet.news.REQUESTS_PER_STORY", 15)
    monkeypatch.setattr(log_player, "MAX_BATCH", 1)
    scenario, news = town(users, files), generate_news(200, FILE_BYTES, hours=1)
    seconds = (news.time / 1e6).tolist()
    now = seconds[0] // PERIOD * PERIOD
    monkeypatch.setattr(time, "time", lambda: now)
    connection = Connection(broker=mosquitto.url)
    operation = Operation(policy=policy, period=PERIOD, budget=budget)
    async with (
        local_fleet(scenario, Options(), connection, operation) as fleet,
        user_link(connection) as link,
    ):
        player = log_player_for(link, scenario, news)
        async for played in player.play(math.inf):
            due = seconds[min(played, len(news) - 1)]
            if due // PERIOD > now // PERIOD:
                now, last = due // PERIOD * PERIOD, link.view.round
                fleet.coordinator.agent._schedule.changed(0)
                await link.shell.until(lambda: link.view.round > last)  # noqa: B023 - used at once
            now = due
    live = {**asdict(player.score), "fill_bytes": link.view.moved_bytes}
    [row] = simulate(scenario, news, policies=policy, period=PERIOD, budget=budget).rows
    assert live == row.model_dump(include=set(live))
    assert 0 < row.served_requests < row.requests
    assert bool(row.fill_bytes) == (policy == "prefetch")
