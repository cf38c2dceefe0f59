import asyncio
import json
import math
import os
import random
from collections import Counter

import pytest

from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.requests import MacroObservations, Observations
from cellcache.config.errors import CellcacheError, InputError
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection, Operation
from cellcache.delivery import client
from cellcache.delivery.cache.blocks import BlockReader
from cellcache.delivery.client import download, fetch
from cellcache.delivery.content import Original
from cellcache.delivery.download import IN_MEMORY_BYTES
from cellcache.fleet.local import local_fleet
from cellcache.planning.planner import Options
from tests.support.brokers import listening
from tests.support.cases import case
from tests.support.commands import cellcache
from tests.support.delivery import needs_raptorq, site, write_content

pytestmark = needs_raptorq

SIZE = 256_000
SYMBOL = 1000
HALVES = {"a": {"f": 0.5}, "b": {"f": 0.5}}


async def test_the_share_of_walks_that_need_no_origin_is_the_plans(tmp_path, mosquitto):
    fields = case("moving-uneven").model_dump()
    for file in fields["files"]:
        file["size"] //= 1000
    for helper in fields["helpers"]:
        helper["cache"] //= 1000
        helper["slot_bytes"] //= 1000
    scenario, connection = Scenario.model_validate(fields), Connection(broker=mosquitto.url)
    content = write_content(tmp_path / "content", {f.id: f.size for f in scenario.files})
    helpers, mobility = {helper.id: helper for helper in scenario.helpers}, scenario.mobility
    rng, out, served, walks = random.Random(0), tmp_path / "out", 0, 200

    def draw(weights):
        return rng.choices(list(weights), list(weights.values()))[0]

    async with (
        listening(mosquitto.url) as listener,
        local_fleet(
            scenario, Options(), connection, Operation(period=1e6), content=content
        ) as fleet,
    ):
        plan, _ = await fleet.coordinator.next_round()
        planned = {helper: held for helper, held in plan.allocation.items() if held}
        await listener.until(
            lambda: planned == {h: i.held for h, i in listener.latest(Inventory).items() if i.held}
        )
        for _ in range(walks):
            walk = [draw(mobility.initial)]
            while len(walk) < mobility.deadline_slots:
                walk.append(draw(mobility.transitions[walk[-1]]))
            file = draw(helpers[walk[0]].popularity or scenario.popularity)
            done = await download(file, connection, via=walk, out=out)
            assert out.read_bytes() == (content / file).read_bytes()
            share = sum(
                min(plan.allocation[h].get(file, 0), slots * helpers[h].slot_bytes / done.size)
                for h, slots in Counter(walk).items()
            )
            assert done.macro_bytes == 0 or share < 1 - 1e-9
            assert done.helper_bytes / done.size == pytest.approx(min(share, 1), abs=0.03)
            served += done.macro_bytes == 0
    expected = 1 - plan.failure_probability
    assert any(0 < share < 1 for held in planned.values() for share in held.values())
    assert abs(served / walks - expected) < 3 * math.sqrt(expected * (1 - expected) / walks)


async def test_two_planned_halves_decode_and_are_observed(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"f": SIZE}) as s:
        await s.allocate({**HALVES, "c": {}}, slot_bytes=SIZE // 2)
        done = await s.fetch("f", "a", "b", "c")
        assert done.helpers == dict.fromkeys("ab", SIZE // 2 + SYMBOL)
        assert done.macro_bytes == 0
        await s.listener.until(lambda: len(s.listener.latest(Observations)) == 3)
        seen = s.listener.latest(Observations)
        assert seen["a"].starts == {"f": 1}
        assert (seen["b"].handovers, seen["c"].handovers) == ({"a": 1}, {"b": 1})
        assert (seen["c"].moving.served_bytes, seen["c"].moving.misses) == (SIZE, {})


@pytest.mark.parametrize(
    ("walk", "from_helpers"),
    [("", 0), ("a", 0.25), ("aa", 0.5), ("aaa", 0.5), ("ccc", 0.75), ("cccc", 1), ("acbc", 1)],
)
async def test_a_slot_gives_its_allowance_and_the_origin_the_rest(
    tmp_path, mosquitto, walk, from_helpers
):
    async with site(tmp_path, mosquitto, {"f": SIZE}) as s:
        await s.allocate({**HALVES, "c": {"f": 1}}, slot_bytes=SIZE // 4)
        done = await s.fetch("f", *walk)
        assert 0 <= done.helper_bytes - from_helpers * SIZE <= len(set(walk)) * SYMBOL
        assert done.macro_bytes == max(0, SIZE - done.helper_bytes)


@pytest.mark.parametrize("in_memory", [0, IN_MEMORY_BYTES])
async def test_odd_names_and_sizes_arrive_and_empty_files_come_from_the_origin(
    tmp_path, mosquitto, monkeypatch, in_memory
):
    monkeypatch.setattr("cellcache.delivery.download.IN_MEMORY_BYTES", in_memory)
    names = ["one", "Ειδήσεις/今日 1.mp4", "a%2Fb?c#d+{e}&", "line\nbreak", ".listed", "x" * 255]
    sizes = dict(zip(names, [1, 2, 257, 4099, 65_537, 2_200_001], strict=True))
    helpers = ("..", "a/b%2F #{é}", "c,\n")
    async with site(tmp_path, mosquitto, sizes, helpers) as s:
        shares = zip(helpers, [0.5, 0.5, 1], strict=True)
        await s.allocate({helper: dict.fromkeys(sizes, share) for helper, share in shares})
        for name, size in sizes.items():
            assert (await s.fetch(name, *helpers[:2])).macro_bytes == 0
            assert (await s.fetch(name, user="u")).helpers == {helpers[2]: size}
            assert (await s.fetch(name, helpers[0], helpers[2])).macro_bytes == 0
        (s.content / "empty").touch()
        assert (await s.fetch("empty", *helpers)).helper_bytes == 0
        assert (await s.fetch("empty", user="u")).helper_bytes == 0


async def test_a_helper_that_is_away_is_passed_and_the_walk_still_counts(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"f": SIZE}, start="a") as s:
        await s.allocate({"a": {"f": 0.5}})
        assert (await s.fetch("f", "a", "b")).macro_bytes == SIZE // 2 - SYMBOL
        assert (await s.listener.next(MacroObservations)).moving.misses == {"offline": 1}


@pytest.mark.parametrize("spoil", [lambda c: c[::-1], lambda c: c[:-1500]], ids=["bent", "cut"])
async def test_symbols_spoilt_on_the_way_never_reach_the_file(
    tmp_path, mosquitto, monkeypatch, spoil
):
    async def spoilt(*args):
        return spoil(await read(*args))

    async with site(tmp_path, mosquitto, {"f": SIZE}) as s:
        await s.allocate(HALVES)
        read = BlockReader.read
        monkeypatch.setattr(BlockReader, "read", spoilt)
        assert (await s.fetch("f", "a", "b")).macro_bytes > 0


async def test_a_file_that_changes_during_a_download_fails_and_leaves_nothing(
    tmp_path, mosquitto, monkeypatch
):
    async def changing(*args):
        chunk = await read(*args)
        write_content(s.content, s.sizes, seed=1)
        return chunk

    async with site(tmp_path, mosquitto, {"f": 2_500_000}, start=()) as s:
        read, out = Original.read, s.downloads / "out"
        monkeypatch.setattr(Original, "read", changing)
        out.write_text("precious")
        with pytest.raises(CellcacheError, match="the origin failed to give 'f'"):
            await download("f", s.connection, via=[], out=out)
        assert [path.read_text() for path in s.downloads.iterdir()] == ["precious"]


async def test_a_full_disk_fails_clearly_and_leaves_nothing(tmp_path, mosquitto):
    resource = pytest.importorskip("resource")

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (SIZE // 3, SIZE // 3))

    async with site(tmp_path, mosquitto, {"f": SIZE}) as s:
        await s.allocate(HALVES)
        args = ["fetch", "f", "--via", "a,b", "--broker", mosquitto.url, "--out", s.downloads / "f"]
        done = await asyncio.to_thread(cellcache, *args, exits=2, preexec_fn=small_disk)
        assert "f: cannot write" in done.stderr
        assert not list(s.downloads.iterdir())


async def test_the_command_and_the_call_report_each_source(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"f": SIZE}, ("a", "b,c")) as s:
        await s.allocate({"a": {"f": 0.5}, "b,c": {"f": 0.25}})
        out = s.downloads / "f"
        args = ["fetch", "f", "--via", 'a,"b,c"', "--broker", mosquitto.url, "--out", out, "--json"]
        report = json.loads((await asyncio.to_thread(cellcache, *args)).stdout)
        assert report["helpers"] == {"a": 129 * SYMBOL, "b,c": 65 * SYMBOL}
        assert (report["helper_bytes"], report["macro_bytes"]) == (194 * SYMBOL, 62 * SYMBOL)
        assert out.read_bytes() == (s.content / "f").read_bytes()
        done = await asyncio.to_thread(fetch, "f", via=["a"], broker=mosquitto.url, out=os.devnull)
        assert done.helpers == {"a": 129 * SYMBOL}


async def test_what_the_fleet_does_not_know_is_bad_input(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"f": 1}, start=()) as s:
        for file, options, cause in [
            ("g", {"via": ["a"]}, "no file 'g'"),
            ("f", {"via": ["a", "z"]}, "no helper 'z'"),
            ("f", {"user": "z"}, "no user 'z'"),
            ("f", {"via": "a,b"}, "give a list"),
            ("f", {}, "give either"),
        ]:
            with pytest.raises(InputError, match=cause):
                await download(file, s.connection, out=s.downloads / "out", **options)
        assert not list(s.downloads.iterdir())


async def test_a_fleet_without_content_is_named_even_inside_a_running_loop(
    tmp_path, mosquitto, monkeypatch
):
    monkeypatch.setattr(client, "PATIENCE_SECONDS", 0.5)
    with pytest.raises(CellcacheError, match=r"no origin is online.*--content"):
        fetch("f", via=["a"], broker=mosquitto.url, out=tmp_path / "out")


async def test_the_whole_file_is_accepted_where_a_range_was_asked_for(
    tmp_path, mosquitto, monkeypatch
):
    monkeypatch.setattr("cellcache.delivery.http.replies.wanted_span", lambda *_: None)
    async with site(tmp_path, mosquitto, {"f": SIZE}) as s:
        await s.allocate({"a": {"f": 0.5}, "b": {"f": 1}}, slot_bytes=SIZE // 4)
        for helper in "ab":
            assert (await s.fetch("f", helper)).macro_bytes == SIZE
