"""What a new user does first, on the oldest libraries that we allow. `make test-lowest` runs it."""

import json
import random
from importlib.metadata import version
from urllib.request import ProxyHandler, build_opener

import pytest
from packaging.version import Version

from cellcache.broker.messages.delivery import Inventory, OriginStatus
from cellcache.cli.app import COMMANDS
from tests.lowest.versions import ROOT, lowest
from tests.support.brokers import listening, service, stop
from tests.support.commands import cellcache
from tests.support.containers import eventually
from tests.support.deployments import scenario_of

VIDEO = random.Random(0).randbytes(50_000)


def test_the_lowest_versions_are_the_ones_installed():
    declared = {name: Version(number) for name, number in lowest().items()}
    assert {"aiohttp", "numpy"} <= declared.keys()
    assert {name: Version(version(name)) for name in declared} == declared


def test_the_demo_runs():
    assert "the fleet saves" in cellcache("demo").stdout


@pytest.mark.parametrize("command", [name for names in COMMANDS.values() for name in names])
def test_each_command_explains_itself(command):
    assert "--help" in cellcache(command, "--help").stdout


def test_a_scenario_is_learned_from_a_log():
    assert json.loads(cellcache("plan", ROOT / "config" / "wifi.toml", "--json").stdout)


async def test_a_file_comes_from_a_helper(mosquitto, tmp_path):
    (tmp_path / "videos").mkdir()
    (tmp_path / "videos" / "a.bin").write_bytes(VIDEO)
    (tmp_path / "videos" / "b.bin").write_bytes(VIDEO[::-1])
    scenario_of(["h1"]).save(tmp_path / "scenario.json")
    broker = "--broker", mosquitto.url
    with service("run", "scenario.json", "--content", "videos", *broker, cwd=tmp_path) as fleet:
        async with listening(mosquitto.url) as heard:
            await heard.next(Inventory, lambda inventory: "a.bin" in inventory.pins)
            origin = (await heard.next(OriginStatus)).address

        def download():
            with build_opener(ProxyHandler({})).open(f"{origin}/files/a.bin?user=u0") as answer:
                assert answer.headers["Cellcache-Helper"] == "h1"
                return answer.read()

        assert eventually(download) == VIDEO
        fetch = "fetch", "a.bin", "--user", "u0", "--out", tmp_path / "a.bin", "--json", *broker
        assert json.loads(cellcache(*fetch).stdout)["helpers"] == {"h1": len(VIDEO)}
        assert (tmp_path / "a.bin").read_bytes() == VIDEO
        stop(fleet)
