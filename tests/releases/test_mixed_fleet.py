"""Fleets in which some services are the first release's, and the others today's."""

import json
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest

import cellcache as api
from cellcache.broker.messages.delivery import Inventory, OriginStatus
from cellcache.broker.messages.rounds import Routes
from tests.support.brokers import free_port, listening, service, wait_for_port
from tests.support.cases import CASES, case
from tests.support.commands import cellcache
from tests.support.releases import running_from

ROUTES = json.loads((Path(__file__).with_name("8f51cdc") / "routes.json").read_text())
FILM = bytes(range(256)) * 400
VENUE = api.Scenario(
    files=[{"id": "film", "size": len(FILM)}],
    popularity={"film": 1},
    helpers=[{"id": "a", "cache": "1 MB", "slot_bytes": "1 MB", "bandwidth": "10 MB"}],
    mobility={"deadline_slots": 1, "initial": {"a": 1}, "transitions": {"a": {"a": 1}}},
    users=[{"id": "u", "helpers": ["a"], "requests": {"film": 5}}],
)


@pytest.fixture
def start(mosquitto):
    with ExitStack() as processes:
        yield lambda *args, **options: processes.enter_context(
            service(*args, "--broker", mosquitto.url, stderr=None, **options)
        )


@pytest.mark.parametrize("released", ["helper", "coordinator"])
def test_helpers_and_a_coordinator_of_different_releases_plan_together(
    start, mosquitto, release, tmp_path, released
):
    age = {"helper": {}, "coordinator": {}, released: running_from(release)}
    scenario, out = CASES / "both.json", tmp_path / "plan.json"
    start("helper", scenario, **age["helper"])
    once = ("--once", "--patience", 60, "--broker", mosquitto.url, "--out", out)
    cellcache("coordinator", scenario, *once, **age["coordinator"])
    mixed, alone = api.Plan.read(out), api.plan(case("both"))
    assert not list(mixed.faults(case("both")))
    assert mixed.macro_bytes == alone.macro_bytes
    assert mixed.failure_probability == pytest.approx(alone.failure_probability, abs=1e-3)


@pytest.mark.parametrize("released", [("helper", "dashboard"), ("origin", "fetch")], ids="+".join)
async def test_released_routes_answer_in_a_fleet_that_is_half_upgraded(
    start, mosquitto, release, tmp_path, released
):
    pytest.importorskip("raptorq")

    def age(command):
        return running_from(release) if command in released else {}

    scenario, content, port = tmp_path / "venue.json", tmp_path / "content", free_port()
    VENUE.save(scenario)
    content.mkdir()
    (content / "film").write_bytes(FILM)
    start("origin", scenario, "--content", content, "--port", 0, **age("origin"))
    start("helper", scenario, "--serve", "127.0.0.1:0", "--state", tmp_path, **age("helper"))
    start("coordinator", scenario)
    start("dashboard", "--port", port, **age("dashboard"))
    async with listening(mosquitto.url) as fleet:
        await fleet.next(Inventory, lambda inventory: inventory.pins == ["film"])
        await fleet.next(Routes, lambda table: table.routes)
        origin = (await fleet.next(OriginStatus)).address
    out = tmp_path / "film"
    walk = ("--via", "a", "--out", out, "--json", "--broker", mosquitto.url)
    fetched = json.loads(cellcache("fetch", "film", *walk, **age("fetch")).stdout)
    assert out.read_bytes() == FILM
    assert fetched["helpers"]["a"] >= len(FILM)
    wait_for_port(port)
    for server, address in {"origin": origin, "dashboard": f"http://127.0.0.1:{port}"}.items():
        for route in ROUTES[server]:
            assert get(address + route) == FILM or not route.startswith("/files")


def get(url):
    with urllib.request.urlopen(url, timeout=30) as answer:
        assert answer.status == 200
        return answer.read(len(FILM)) if "events" not in url else answer.readline()
