"""Compact fleets on a real broker: commands, ACLs, the first release, and state of format 2."""

import asyncio
import os
import shutil
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

import numpy as np
import pytest

import cellcache as api
from cellcache.agents import state as helper_state
from cellcache.agents.state import HelperStateFile
from cellcache.broker.bundlings import Bundlings
from cellcache.broker.expansion import Expander
from cellcache.broker.messages.bundles import BundleChanges, SharedCatalogue
from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.rounds import Summary
from cellcache.coordinator.state import CoordinatorStateFile
from cellcache.planning.bundles import Bundles
from tests.support.brokers import Mosquitto, listening, service
from tests.support.commands import cellcache
from tests.support.delivery import needs_raptorq, write_content
from tests.support.libraries import library
from tests.support.releases import running_from

SAMPLE = Path(__file__).parent / "state-format-2"
LIBRARY = library(600, crowd=True)
QUICK = {"storage": "hua", "routing": "popular"}


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "state")


@pytest.fixture
def scenario(tmp_path):
    LIBRARY.save(tmp_path / "library.json")
    return tmp_path / "library.json"


def test_run_writes_the_compact_plan_that_plan_does(mosquitto, scenario, tmp_path):
    out = tmp_path / "plan.json"
    once = ("--once", "--compact", "--storage=hua", "--routing=popular", "--out", out)
    cellcache("run", scenario, *once, "--broker", mosquitto.url)
    assert api.Plan.read(out) == api.plan(LIBRARY, compact=True, **QUICK)


def test_a_compact_coordinator_plans_with_helpers_of_the_first_release(
    mosquitto, release, scenario, tmp_path
):
    out, broker = tmp_path / "plan.json", ("--broker", mosquitto.url)
    once = ("--once", "--compact", "--storage", "aca", "--patience", 60, "--out", out)
    with (
        service("helper", scenario, "--id=a", "--id=b", *broker, **running_from(release)),
        service("helper", scenario, "--id=c", "--id=d", *broker),
    ):
        said = cellcache("coordinator", scenario, *once, *broker).stderr
    assert "'a', 'b' cannot use bundles" in said
    made = api.Plan.read(out)
    assert (made.format, list(made.faults(LIBRARY))) == (2, [])
    alone = api.plan(LIBRARY, storage="aca")
    assert made.failure_probability == pytest.approx(alone.failure_probability, abs=0.01)


async def test_an_acl_without_the_new_topics_costs_only_the_compact_messages(tmp_path, caplog):
    released = [
        "helpers",
        "origin",
        *(f"coordinator/{n}" for n in ("status", "scenario", "summary")),
    ]
    acl = tmp_path / "acl"
    acl.write_text("".join(f"topic readwrite cellcache/v1/default/{t}/#\n" for t in released))
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acl}") as broker:
        async with api.Fleet(LIBRARY, broker=broker.url, compact=True, **QUICK) as fleet:
            assert await fleet.next_plan() == api.plan(LIBRARY, compact=True, **QUICK)
    assert "rewrite the ACLs" in caplog.text


async def test_a_fleet_that_is_started_again_from_its_state_moves_nothing(mosquitto, tmp_path):
    async def run(**options):
        options |= {"broker": mosquitto.url, "state": tmp_path, "compact": True, "period": 0.2}
        async with api.Fleet(library(), **QUICK, **options) as fleet:
            return [await fleet.next_plan() for _ in range(2)][-1]

    before = await run()
    assert (await run(budget=0, site="elsewhere")).allocation == before.allocation
    assert CoordinatorStateFile(tmp_path / "coordinator").bundles is not None
    assert max(path.stat().st_size for path in tmp_path.rglob("helpers/*/*")) < 20_000


async def test_a_state_folder_of_format_2_opens_whole(mosquitto, state):
    held = HelperStateFile(state, "a", Bundlings()).found
    assert (held.round, held.pins, held.sizes["talk"]) == (41, ["news"], 300)
    assert dict(held.allocation) == {"news": 1, "film": 0.5, "talk": 0.5}
    learned = CoordinatorStateFile(state / "coordinator")
    assert learned.found.popularity == {"news": 0.5, "film": 0.25, "talk": 0.25, "old": 0}
    assert learned.bundles.members.lists == [["news"], ["film", "talk"], ["old"]]

    street = api.Scenario(
        files=[{"id": file, "size": size} for file, size in held.sizes.items()],
        popularity={"old": 1},
        helpers=[{"id": "a", "cache": 350, "slot_bytes": 1000}],
        mobility={"deadline_slots": 1, "initial": {"a": 1}, "transitions": {"a": {"a": 1}}},
    )
    fleet = api.Fleet(street, broker=mosquitto.url, state=state, budget=0)
    async with listening(mosquitto.url) as watcher, fleet:
        summary, made = await asyncio.gather(watcher.next(Summary), fleet.next_plan())
    assert (summary.round, summary.failure_probability) == (42, 0.5)
    assert made.allocation == {"a": dict(held.allocation)}


@pytest.mark.parametrize("damage", [b"", b"\x81\xa6format\x03", b"\x81\xa6format\x02", None])
def test_a_damaged_part_of_format_2_is_named(tmp_path, damage):
    for number, part in enumerate(sorted(SAMPLE.rglob("*.msgpack"))):
        state = shutil.copytree(SAMPLE, tmp_path / str(number))
        path = state / part.relative_to(SAMPLE)
        path.unlink() if damage is None else path.write_bytes(damage)
        with pytest.raises(api.InputError, match=part.name):
            HelperStateFile(state, "a", Bundlings()), CoordinatorStateFile(state / "coordinator")


def test_a_helper_whose_cache_has_shrunk_keeps_the_bundled_files_that_fit(state):
    file = HelperStateFile(state, "a", Bundlings())
    file.save(file.found.within(200))
    assert HelperStateFile(state, "a", Bundlings()).found.allocation == {"news": 1, "film": 0.5}


def test_a_bundling_is_deleted_once_it_is_old_and_no_helper_names_it(state):
    def stored():
        return {path.stem for path in (state / "catalogues").iterdir()}

    def adopt(helper, label):
        bundling = held.bundling.changed_to(Bundles(held.bundling.files, np.array(label)))
        bundled = held.bundled.model_copy(update={"bundling": bundling.name})
        for path in (state / "catalogues").iterdir():
            os.utime(path, (0, path.stat().st_mtime - 0.6 * helper_state.GRACE_SECONDS))
        HelperStateFile(state, helper, Bundlings()).save(held.by(bundling, bundled))
        return bundling.name

    held, of_a = HelperStateFile(state, "a", Bundlings()).found, stored()
    unused = "0123456789abcdef"
    (state / "catalogues" / f"{unused}.msgpack").touch()
    first = adopt("b", [0, 1, 2, 3])
    assert stored() == of_a | {unused, first}
    second = adopt("c", [0, 1, 2, 2])
    assert stored() == of_a | {first, second}


@needs_raptorq
async def test_stores_fill_by_bundle_and_serve_their_files(mosquitto, tmp_path):
    sizes = {f"film {number}": 3000 + number for number in range(30)}
    content = write_content(tmp_path / "content", sizes)
    venue = api.Scenario(
        files=[{"id": file, "size": size} for file, size in sizes.items()],
        helpers=[{"id": "a", "cache": 40_000, "bandwidth": "1 MB"}],
        users=[{"id": "u", "helpers": ["a"], "requests": dict.fromkeys(sizes, 1)}],
    )
    fleet = api.Fleet(venue, broker=mosquitto.url, content=content, compact=True, **QUICK)
    async with listening(mosquitto.url) as watcher, fleet:
        planned = (await fleet.next_plan()).allocation["a"]
        filled = await watcher.next(Inventory, lambda each: each.filled and each.round)
        file = next(iter(planned))
        url = f"{filled.address}/files/{quote(file)}"
        with await asyncio.to_thread(urlopen, url, timeout=30) as answer:
            assert answer.read() == (content / file).read_bytes()
            assert "hit" in answer.headers["Cache-Status"]
    expander = Expander()
    heard = [*watcher.heard[SharedCatalogue], *watcher.heard[BundleChanges], filled]
    [read] = (each for message in heard for each in expander.expand(message))
    assert (filled.held, filled.stored_files, dict(read.held)) == ({}, len(planned), dict(planned))
