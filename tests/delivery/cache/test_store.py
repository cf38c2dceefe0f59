import asyncio
import errno
import hashlib
import logging
import signal
import threading
from contextlib import closing

import pytest

from cellcache.broker.messages.delivery import Inventory
from cellcache.config.errors import CellcacheError
from cellcache.delivery import download
from cellcache.delivery.cache.blocks import ChunkMemory
from cellcache.delivery.cache.store import Store
from cellcache.delivery.coding import SymbolLayout
from cellcache.delivery.content import Original
from cellcache.delivery.purging import purge
from tests.support.brokers import service
from tests.support.delivery import needs_raptorq, site, write_content
from tests.support.releases import running_from

pytestmark = needs_raptorq

SIZE = 256_000
SYMBOL = 1000
HALVES = {"a": {"f": 0.5}, "b": {"f": 0.5}}


@pytest.fixture
def moved(monkeypatch):
    """The symbols of each order that the origin takes."""
    orders, stripes = [], Original.stripes

    def noted(original, symbols):
        orders.append(symbols)
        return stripes(original, symbols)

    monkeypatch.setattr(Original, "stripes", noted)
    return orders


def data_of(store):
    [path] = store.glob("*.data")
    return path


def on_disk(store):
    return sum(path.stat().st_size for path in store.glob("*.data"))


async def test_a_new_round_moves_only_the_difference(tmp_path, mosquitto, moved):
    async with site(tmp_path, mosquitto, {"f": SIZE}) as s:
        await s.allocate({"b": {"f": 0.75}})
        quarters = []
        for share, symbols in [(0.25, 65), (0.5, 64), (0.25, 0), (1, 193), (1, 0), (0.25, 0)]:
            moved.clear()
            await s.allocate({"a": {"f": share}})
            assert sum(map(len, moved)) == symbols
            assert (await s.fetch("f", "a", "b")).macro_bytes == 0
            if share == 1:
                assert data_of(s.store("a")).read_bytes() == (s.content / "f").read_bytes()
            elif share == 0.25:
                quarters.append(data_of(s.store("a")).read_bytes())
        assert len(set(quarters)) == 1
        await s.allocate({"a": {}})
        assert not list(s.store("a").iterdir())


async def test_a_store_stays_within_its_margin_during_a_change(tmp_path, mosquitto, monkeypatch):
    def measured(*args):
        write(*args)
        args[1].flush()
        peaks.append(on_disk(s.store("a")))

    peaks, write = [], SymbolLayout.write
    monkeypatch.setattr(SymbolLayout, "write", measured)
    async with site(tmp_path, mosquitto, dict.fromkeys("fgh", SIZE), start="a") as s:
        for held in [{"f": 1, "g": 0.5}, {"h": 0.25, "g": 1, "f": 0.25}, {"f": 0.5, "h": 1}]:
            await s.allocate({"a": held})
    assert 1.5 * SIZE < max(peaks) <= 1.5 * SIZE + 4 * SYMBOL


async def test_a_store_is_reused_after_a_restart(tmp_path, mosquitto, moved):
    async with site(tmp_path, mosquitto, {"f": SIZE, "g": SIZE}, start=()) as s:
        async with s.helpers("a", "b"):
            await s.allocate({"a": {"f": 0.5, "g": 1}, "b": {"f": 0.5}})
        moved.clear()
        async with s.helpers("a", "b"):
            await s.filled("a", "b")
            assert (await s.fetch("f", "a", "b")).macro_bytes == 0
            assert (await s.fetch("g", "a")).macro_bytes == 0
        assert not moved


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[100 * SYMBOL] ^= 1
    path.write_bytes(data)


def cut_short(path):
    path.write_bytes(path.read_bytes()[: 100 * SYMBOL + 1])


@pytest.mark.parametrize(
    ("share", "damage", "refilled"),
    [
        (0.5, flip_a_bit, 29),
        (0.5, cut_short, 29),
        (0.5, lambda path: path.unlink(), 129),
        (1, flip_a_bit, 256),
    ],
)
async def test_damage_on_disk_is_never_sent_and_is_mended(
    tmp_path, mosquitto, moved, share, damage, refilled
):
    async with site(tmp_path, mosquitto, {"f": SIZE}) as s:
        await s.allocate({**HALVES, "a": {"f": share}})
        moved.clear()
        damage(data_of(s.store("a")))
        assert "a" not in (await s.fetch("f", "a", "b")).helpers
        await s.inventory("a", lambda inventory: moved and inventory.filled and was_short(s))
        assert sum(map(len, moved)) == refilled
        assert (await s.fetch("f", "a", "b")).macro_bytes == 0


def was_short(s):
    """Say whether helper a has owned up to a gap since it was first filled in this round."""
    heard = s.listener.heard[Inventory]
    filled = [i.filled for i in heard if i.helper == "a" and i.round == s.round]
    return False in filled[filled.index(True) :]


async def test_a_damaged_whole_file_is_not_encoded(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"f": SIZE}) as s:
        await s.allocate({"a": {"f": 1}})
        flip_a_bit(data_of(s.store("a")))
        await s.allocate(HALVES)
        assert (await s.fetch("f", "a", "b")).macro_bytes == 0


async def test_a_file_that_changed_at_the_origin_is_stored_afresh(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"f": SIZE}) as s:
        await s.allocate({"a": {"f": 1}})
        write_content(s.content, {"f": SIZE}, seed=1)
        assert (await s.fetch("f", user="u")).macro_bytes == SIZE
        await s.inventory("a", lambda inventory: inventory.filled and was_short(s))
        assert (await s.fetch("f", "a")).helper_bytes == SIZE
        write_content(s.content, {"f": 2 * SIZE})
        assert (await s.fetch("f", "a")).macro_bytes == 2 * SIZE
        await s.inventory("a", lambda inventory: not inventory.held)
        assert not on_disk(s.store("a"))


async def test_a_full_disk_is_owned_up_to_and_outlived(tmp_path, mosquitto, monkeypatch, caplog):
    def full(*args):
        write(*args)
        if str(getattr(args[1], "name", "")).endswith(".data"):
            raise OSError(errno.ENOSPC, "No space left on device")

    write = SymbolLayout.write
    async with site(tmp_path, mosquitto, {"f": SIZE}) as s:
        await s.allocate({**HALVES, "a": {"f": 0.25}})
        with monkeypatch.context() as patch, caplog.at_level(logging.WARNING):
            patch.setattr(SymbolLayout, "write", full)
            s.adopt(HALVES)
            async with asyncio.timeout(60):
                while "No space left" not in caplog.text:
                    assert (await s.fetch("f", "a", "b")).macro_bytes > 0
            inventory = await s.inventory("a", lambda i: i.round == s.round)
            assert (inventory.held, inventory.filled) == ({"f": 0.25}, False)
        await s.filled("a", "b")
        assert (await s.fetch("f", "a", "b")).macro_bytes == 0


async def test_symbols_damaged_on_their_way_to_a_store_are_ordered_again(
    tmp_path, mosquitto, monkeypatch
):
    def bent_once(original, symbols):
        monkeypatch.undo()
        return (piece[::-1] for piece in original.stripes(symbols))

    async with site(tmp_path, mosquitto, {"f": SIZE}) as s:
        monkeypatch.setattr(Original, "stripes", bent_once)
        await s.allocate(HALVES)
        assert (await s.fetch("f", "a", "b")).macro_bytes == 0


async def test_a_helper_killed_in_a_fill_or_a_download_gives_no_wrong_bytes(
    tmp_path, mosquitto, monkeypatch
):
    def stalling(original, symbols):
        for pieces in stripes(original, symbols):
            yield pieces
            killed.wait(60)

    def helper_a():
        options = ["--cache", "1 GB", "--broker", mosquitto.url, "--state", s.state]
        return service("helper", "--id", "a", "--serve", "127.0.0.1:0", *options)

    monkeypatch.setattr(download, "IN_MEMORY_BYTES", 0)  # so that the download's progress shows
    size, killed, stripes = 40_000_000, threading.Event(), Original.stripes
    async with site(tmp_path, mosquitto, {"f": size}, start=()) as s:
        with helper_a() as process:
            await s.online("a")
            await s.allocate({"a": {"f": 0.1}})
            before = on_disk(s.store("a"))
            monkeypatch.setattr(Original, "stripes", stalling)
            s.adopt({"a": {"f": 0.9}})
            while on_disk(s.store("a")) == before:  # noqa: ASYNC110 - nothing announces it
                await asyncio.sleep(0.01)
        killed.set()
        await s.origin_has_heard(["a"], online=False)
        with helper_a() as process:
            await s.online("a")
            s.adopt({"a": {"f": 0.9}})
            await s.filled("a")
            assert (await s.fetch("f", "a")).macro_bytes < 0.1 * size
            fetching = asyncio.create_task(s.fetch("f", "a"))
            while not any(path.stat().st_size for path in s.downloads.iterdir()):  # noqa: ASYNC110
                await asyncio.sleep(0)
            process.send_signal(signal.SIGKILL)
            assert 0 < (await fetching).helper_bytes < 0.9 * size


async def test_a_store_of_format_1_is_read_and_what_is_unrecorded_goes(tmp_path):
    name = hashlib.sha256(b"f").hexdigest()
    (tmp_path / f"{name}.data").write_bytes(b"hi, and what a crash left")
    (tmp_path / f"{name}.json").write_text(
        '{"format":1,"edition":{"file":"f","size":2,"sha256":'
        '"8f434346648f6b96df89dda901c5176b10a6d83961dd3c1ac88b59b2dc327aa4"},'
        '"range_number":0,"whole":true,"checksums":[2439710439,3865851505]}'
    )
    for litter in ("torn.json", "orphan.data", ".cellcache-0.part"):
        (tmp_path / litter).write_text("{")
    store = Store(tmp_path, ChunkMemory())
    await store.open()
    with closing(store.reader(store.shares["f"])) as body:
        assert await body.read(0, 99) == b"hi"
    assert {path.stem for path in tmp_path.iterdir()} == {name}
    assert on_disk(tmp_path) == 2


async def test_a_record_of_format_2_is_read_even_before_the_store_is_open(tmp_path):
    name = hashlib.sha256(b"f").hexdigest()
    (tmp_path / f"{name}.data").write_bytes(b"hi")
    (tmp_path / f"{name}.json").write_text(
        '{"format":2,"edition":{"file":"f","size":2,"sha256":'
        '"8f434346648f6b96df89dda901c5176b10a6d83961dd3c1ac88b59b2dc327aa4"},'
        '"range_number":0,"whole":true,"checksums":[3633523372],"block_bytes":65536,"head":'
        '{"fields":[["ETag","\\"1\\""]],"received":9.0,"born":8.0,"lifetime":60.0,"variant":""}}'
    )
    store = Store(tmp_path, ChunkMemory())
    share = store.get("f")
    assert (share.head.get("etag"), share.head.born, share.head.lifetime) == ('"1"', 8, 60)
    with closing(store.reader(share)) as body:
        assert await body.read(0, 99) == b"hi"
    await store.open()
    assert (store.shares, store.stored_bytes) == ({"f": share}, 2)


async def test_a_store_that_the_first_release_filled_is_served_whole(
    tmp_path, mosquitto, moved, release
):
    async with site(tmp_path, mosquitto, {"f": SIZE, "g": SIZE}, start="b") as s:
        options = ["--cache", "1 GB", "--broker", mosquitto.url, "--state", s.state]
        with service(
            "helper", "--id", "a", "--serve", "127.0.0.1:0", *options, **running_from(release)
        ):
            await s.online("a")
            await s.allocate({"a": {"f": 0.5, "g": 1}, "b": {"f": 0.5}})
            assert (await s.fetch("g", user="u")).helpers == {"a": SIZE}
            with pytest.raises(CellcacheError, match="have not purged: a; upgrade"):
                await purge(["other"], s.connection, 60)
        moved.clear()
        async with s.helpers("a"):
            await s.filled("a")
            assert (await s.fetch("f", "a", "b")).macro_bytes == 0
            assert (await s.fetch("g", user="u")).helpers == {"a": SIZE}
        assert not moved
