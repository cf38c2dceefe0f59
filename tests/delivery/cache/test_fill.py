"""Misses, from a web server that is slow or misbehaves."""

import asyncio
import errno
import gzip
from contextlib import AsyncExitStack

import aiohttp
import pytest
from aiohttp import web

from cellcache.delivery.cache import fill, upstream
from cellcache.delivery.client import download
from cellcache.delivery.purging import purge
from tests.support.web_server import HOUR, WebServer, eventually, get, in_front, noise

FILM = noise(3_000_000)


@pytest.fixture
async def server():
    async with WebServer().running() as running:
        yield running


def stored(s):
    return list(s.state.rglob("*.data"))


@pytest.mark.parametrize("chunked", [False, True], ids=["sized", "chunked"])
async def test_a_miss_streams_to_many_clients_from_one_fetch(tmp_path, mosquitto, server, chunked):
    goes_on = server.hold_back("f", FILM, 600_000, chunked=chunked)
    async with in_front(tmp_path, mosquitto, server, "ab") as s, AsyncExitStack() as stack:
        bases = [s.files, await s.learning("b"), f"{s.url}/files"] * 4
        opening = (stack.enter_async_context(aiohttp.request("GET", f"{b}/f")) for b in bases)
        first, *answers = await asyncio.gather(*opening)
        first.close()
        for answer in answers:
            assert await answer.content.readexactly(600_000) == FILM[:600_000]
        goes_on.set_result(True)
        for answer in answers:
            assert await answer.read() == FILM[600_000:]
        again = await get(f"{s.files}/f")
        assert (again.cache, again.body, len(server.asked["f"])) == ("hit", FILM, 1)


async def test_a_far_seek_does_not_wait_and_a_change_is_not_mixed_in(tmp_path, mosquitto, server):
    goes_on, newer = server.hold_back("f", FILM, 1000), noise(len(FILM), seed=1)
    async with in_front(tmp_path, mosquitto, server) as s:
        async with aiohttp.request("GET", f"{s.files}/f") as begun:
            assert (await get(f"{s.files}/f", Range="bytes=-99")).body == FILM[-99:]
            server.put("f", newer)
            assert (await get(f"{s.files}/f", Range="bytes=2900000-")).body == newer[2_900_000:]
            goes_on.set_result(True)
            assert await begun.read() == FILM
        assert (await get(f"{s.files}/f")).body == newer


async def test_a_server_that_ignores_ranges_or_compresses_gives_the_right_bytes(
    tmp_path, mosquitto, server
):
    packed = gzip.compress(FILM[:99], 1) + gzip.compress(FILM[99:], 1)
    server.put("whole", FILM, ranges=False)
    server.put("unkept", FILM, {"Cache-Control": "no-store"}, ranges=False)
    server.put("packed", packed, {"Content-Encoding": "gzip", **HOUR})
    async with in_front(tmp_path, mosquitto, server) as s:
        for name in ("whole", "unkept"):
            answer = await get(f"{s.files}/{name}", Range="bytes=2000000-2000009")
            assert (answer.status, answer.body) == (206, FILM[2_000_000:2_000_010])
        answer = await get(f"{s.files}/packed", Range="bytes=2000000-")
        assert (answer.status, answer.body) == (200, FILM)
        answer = await get(f"{s.files}/packed", Range="bytes=5-9")
        assert (answer.cache, answer.body) == ("hit", FILM[5:10])
        assert answer.headers["ETag"].startswith("W/")
        for name, route in {"whole": {"via": ["a"]}, "packed": {"user": "u"}}.items():
            await download(name, s.connection, out=tmp_path / "out", **route)
            assert (tmp_path / "out").read_bytes() == FILM


async def test_a_body_that_is_cut_or_stalls_fails_and_is_not_stored(
    tmp_path, mosquitto, server, monkeypatch
):
    async def unframed(request):
        request.transport.write(b"HTTP/1.1 200 OK\r\nCache-Control: max-age=99\r\n\r\nhalf of it")
        request.transport.close()
        return web.Response()

    cuts = {
        name: server.hold_back(name, FILM, 600_000, chunked=name == "chunked")
        for name in ("sized", "chunked")
    }
    server.hold_back("stalled", FILM, 600_000)
    server.put("packed", gzip.compress(FILM, 1)[:-999], {"Content-Encoding": "gzip", **HOUR})
    server.pages["unframed"] = unframed
    async with in_front(tmp_path, mosquitto, server) as s:
        for name in ("sized", "chunked", "packed", "stalled"):
            if name == "stalled":
                monkeypatch.setattr(upstream, "WEB_SERVER_PATIENCE", 0.5)
            async with aiohttp.request("GET", f"{s.files}/{name}") as answer:
                if name in cuts:
                    cuts[name].set_result(False)
                with pytest.raises(aiohttp.ClientPayloadError):
                    await answer.read()
        monkeypatch.undo()
        assert (await get(f"{s.files}/unframed")).body == b"half of it"
        assert not stored(s)
        assert (await get(f"{s.files}/sized")).body == FILM


async def test_a_disk_that_fills_up_costs_no_client_a_byte(
    tmp_path, mosquitto, server, monkeypatch
):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    goes_on = server.hold_back("f", FILM, 600_000)
    async with in_front(tmp_path, mosquitto, server) as s:
        url = f"{s.files}/f"
        async with aiohttp.request("GET", url) as one, aiohttp.request("GET", url) as other:
            begun = await one.content.readexactly(600_000)
            monkeypatch.setattr(fill, "checksums_of", full)
            goes_on.set_result(True)
            assert await asyncio.gather(one.read(), other.read()) == [FILM[len(begun) :], FILM]
        inventory = await s.inventory("a", lambda inventory: inventory.troubles)
        assert (inventory.troubles[0].kind, inventory.stored_bytes) == ("disk_full", 0)
        monkeypatch.undo()
        assert (await get(url)).body == FILM
        await s.inventory("a", lambda i: i.stored_bytes == len(FILM) and not i.troubles)


async def test_a_purge_is_not_undone_by_a_fetch_under_way(tmp_path, mosquitto, server):
    goes_on = server.hold_back("f", FILM, 1000)
    async with in_front(tmp_path, mosquitto, server) as s:
        async with aiohttp.request("GET", f"{s.files}/f") as begun:
            server.put("f", b"newer")
            await purge(["f"], s.connection, 60)
            goes_on.set_result(True)
            assert await begun.read() == FILM
        assert (await get(f"{s.files}/f")).body == b"newer"


async def test_a_damaged_copy_is_fetched_again_in_the_same_request(tmp_path, mosquitto, server):
    server.put("f", b"the body")
    async with in_front(tmp_path, mosquitto, server) as s:
        await get(f"{s.files}/f")
        for path in stored(s):
            path.write_bytes(b"the b0dy")
        assert (await get(f"{s.files}/f")).body == b"the body"


async def test_the_origins_cache_keeps_to_its_size(tmp_path, mosquitto, server, monkeypatch):
    async def holds_two():
        return len(stored(s)) == 2

    monkeypatch.setenv("CELLCACHE_ORIGIN_CACHE", "250 B")
    async with in_front(tmp_path, mosquitto, server, start=()) as s:
        for name in "abacab":
            server.put(name, name.encode() * 100)
            await get(f"{s.url}/files/{name}")
        await eventually(holds_two)
        assert {name: len(asked) for name, asked in server.asked.items()} == {
            "a": 1,
            "b": 2,
            "c": 1,
        }
