"""The origin and its helpers as things change and break."""

import asyncio
import json
import signal
import ssl
import subprocess
import sys
import time

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

import cellcache as api
from cellcache.agents.origin_follower import KnownOrigin
from cellcache.broker.messages.delivery import OriginStatus
from cellcache.broker.messages.requests import MacroObservations, Observations
from cellcache.config.errors import CellcacheError
from cellcache.delivery import purging
from cellcache.delivery.cache import upstream
from cellcache.delivery.http import heads
from cellcache.delivery.origin import directory, purges
from tests.support.brokers import service, system_program
from tests.support.commands import cellcache
from tests.support.delivery import meshed, site, write_content
from tests.support.releases import running_from
from tests.support.web_server import WebServer, eventually, get, in_front


async def served_by(s, file="f", **options):
    answer = await get(f"{s.url}/files/{file}?user=u", **options)
    assert answer.status == 200
    return answer.headers.get("Cellcache-Helper")


async def test_a_frozen_helper_gets_no_clients_and_the_broker_is_not_needed(tmp_path, mosquitto):
    async def is_back():
        return await served_by(s) == "a"

    async with site(tmp_path, mosquitto, {"f": 10}, "a", start=()) as s:
        options = ["--cache", "1 MB", "--broker", mosquitto.url, "--heartbeat", 0.2]
        with service("helper", "--id", "a", "--serve", "127.0.0.1:0", *options) as process:
            await s.online("a")
            await s.allocate({"a": {"f": 1}})
            mosquitto.kill()
            process.send_signal(signal.SIGSTOP)

            async def is_passed_over():
                return (await get(f"{s.url}/files/f?user=u", follow=False)).status == 200

            await eventually(is_passed_over)
            process.send_signal(signal.SIGCONT)
            await eventually(is_back)  # long after its last heartbeat has run out


async def test_a_wrong_address_is_named_and_gets_no_clients(tmp_path, mosquitto):
    async with (
        WebServer().running() as other,
        site(tmp_path, mosquitto, {"f": 10}, "a", start=()) as s,
        s.helpers("a", address=other.url),
    ):
        s.adopt({"a": {"f": 1}})
        await s.inventory("a", lambda inventory: inventory.pins)
        [trouble] = (await s.listener.next(OriginStatus, lambda status: status.troubles)).troubles
        assert (trouble.kind, trouble.helper) == ("address", "a")
        assert other.url in trouble.detail
        assert await served_by(s) is None


async def test_a_new_helper_joins_a_running_origin(tmp_path, mosquitto, monkeypatch):
    async def is_used():
        return await served_by(s) == "new"

    monkeypatch.setattr(directory, "LOOK_SECONDS", 0.02)
    async with site(tmp_path, mosquitto, {"f": 10}, "a", start=(), origin=False) as s:
        s.scenario.save(path := tmp_path / "scenario.json")
        async with s.origin(scenario_file=path):
            s.scenario = meshed(s.sizes, ["a", "new"])
            async with s.helpers("new"):
                await s.allocate({"new": {"f": 1}})
                assert (await s.fetch("f", "new")).macro_bytes == 0
                s.scenario.save(path)
                await eventually(is_used)


async def test_a_folder_may_change_under_a_fleet(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(heads, "FOLDER_LIFETIME", 0)
    sizes = {"gone": 10, "resized": 10, "same.ts": 10}
    async with site(tmp_path, mosquitto, sizes, "a", start=(), origin=False) as s, s.helpers("a"):
        async with s.origin():
            await s.allocate({"a": dict.fromkeys(sizes, 1)})
        (s.content / "gone").unlink()
        write_content(s.content, {"resized": 20, "added": 5})
        async with s.origin():
            inventory = await s.inventory("a", lambda i: i.troubles and i.stored_files == 1)
            assert inventory.troubles[0].kind == "not_filling"
            for url in (f"{s.url}/files/{{}}?user=u", f"{inventory.address}/files/{{}}"):
                assert (await get(url.format("gone"))).status == 404
                for file in ("resized", "added", "same.ts"):
                    answer = await get(url.format(file))
                    assert answer.body == (s.content / file).read_bytes()
                assert (answer.cache, answer.content_type) == ("hit", "video/mp2t")
            (s.content / "same.ts").unlink()
            assert (await get(url.format("same.ts"))).status == 404


async def test_direct_clients_get_what_the_routes_leave_unless_the_origin_is_down(
    tmp_path, mosquitto
):
    async with (
        site(tmp_path, mosquitto, {"f": 10}, "a", start=(), origin=False) as s,
        s.helpers("a"),
    ):
        async with s.origin():
            await s.allocate({"a": {"f": 1}}, bandwidth=20)
            await s.route({"a": {"f": 1}})
            url = (await s.inventory("a")).address + "/files/f"
            answers = [await get(url, follow=False) for _ in range(2)]
            assert [(a.status, a.cache) for a in answers] == [(200, "hit"), (307, "fwd=bypass")]
            assert answers[1].headers["Cellcache-Helper"] == await served_by(s) == "a"
            assert len((await get(url)).body) == 10
            assert not s.listener.heard[MacroObservations]
        await s.inventory("a", lambda inventory: inventory.troubles)
        assert (await get(url, follow=False)).cache.startswith("hit")


@pytest.mark.parametrize("journal", ["kept", "lost"])
async def test_a_purge_reaches_every_helper_and_one_that_was_away(
    tmp_path, mosquitto, monkeypatch, journal
):
    if journal == "lost":
        monkeypatch.setattr(purges, "MOST_FILES", 1)
    async with (
        WebServer().running() as server,
        in_front(tmp_path, mosquitto, server, "ab", start="a") as s,
    ):
        names = ["a%20b", "c%25?v=1", "kept"]
        async with s.helpers("b"):
            for base in (await s.learning("a"), await s.learning("b")):
                for name in names:
                    server.put(name, b"old")
                    await get(f"{base}/{name}")
        for name in names:
            server.put(name, b"new")
        assert await purging.purge(["/a%20b"], s.connection, 60) == (["a"], ["b"])
        args = ["purge", "c%?v=1", "--broker", mosquitto.url]
        if journal == "kept":
            assert "at 1 of 2 helpers" in (await asyncio.to_thread(cellcache, *args)).stdout
        else:
            await purging.purge(args[1:2], s.connection, 60)
        async with s.helpers("b"):
            for base in (await s.learning("a"), await s.learning("b")):
                bodies = [(await get(f"{base}/{name}")).body for name in names]
                assert bodies == [b"new", b"new", b"old"]


async def test_a_purge_without_an_origin_says_so(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"f": 1}, start=(), origin=False) as s:
        with pytest.raises(CellcacheError, match="nothing was purged: no origin is online"):
            await purging.purge(["f"], s.connection, 0.1)


async def test_every_request_is_counted_and_learned_from(tmp_path, mosquitto):
    async def metrics(base):
        page = (await get(f"{base}/metrics")).body.decode()
        check = [system_program("promtool"), "check", "metrics"]
        await asyncio.to_thread(subprocess.run, check, input=page, text=True, check=True)
        samples = (x for family in text_string_to_metric_families(page) for x in family.samples)
        return {x.name.removeprefix("cellcache_server_"): x.value for x in samples}

    odd = 'a "b",\\é.ts'
    async with site(tmp_path, mosquitto, {"f": 1000, odd: 10}, "a") as s:
        await s.allocate({"a": {"f": 1}})
        address = (await s.inventory("a")).address
        await get(f"{s.url}/files/f?user=u")
        await get(f"{address}/files/f", Range="bytes=0-1")
        await get(f"{address}/files/f", Range="bytes=2-")
        await get(f"{address}/files/a%20%22b%22,%5C%C3%A9.ts")
        await get(f"{s.url}/files/f", Range="bytes=0-1")
        report = await s.listener.next(MacroObservations)
        assert (report.crowd.requests, report.crowd.missed_bytes) == (1, 2)
        expected = {
            "hits_total": 2,
            "hit_bytes_total": 2000,
            "misses_total": 1,
            "stored_bytes": 1000,
        }
        expected |= {"fills_total": 1, "fill_bytes_total": 1000, "upstream_bytes_total": 1010}
        assert expected.items() <= (await metrics(address)).items()
        assert (await metrics(s.url))["hits_total"] == 1
    logs = list(s.state.rglob("access.log"))
    assert (
        sum(json.loads(line)["requests"] for log in logs for line in log.read_text().splitlines())
        == 4
    )
    learned = api.learn(requests=logs, cache="1 MB", bandwidth="1 MB")
    assert {file.id: file.size for file in learned.files} == s.sizes


def certify(folder):
    cert, key = folder / "cert.pem", folder / "key.pem"
    command = [system_program("openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes"]
    command += ["-subj", f"/CN={time.time_ns()}", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-out", cert, "-keyout", key], check=True, capture_output=True)
    return ssl.create_default_context(cafile=cert)


async def test_a_locked_fleet_serves_https_for_the_link_that_is_printed(
    tmp_path, mosquitto, monkeypatch
):
    trust = certify(tmp_path)
    for name, file in {"CERT": "cert.pem", "KEY": "key.pem", "CA": "cert.pem"}.items():
        monkeypatch.setenv(f"CELLCACHE_TLS_{name}", str(tmp_path / file))
    monkeypatch.setenv("CELLCACHE_LINK_KEY", "a key that is long enough")
    async with site(tmp_path, mosquitto, {"f": 10}, "a") as s:
        await s.allocate({"a": {"f": 1}})
        args = ["link", "f", "--user", "u", "--broker", mosquitto.url]
        link = (await asyncio.to_thread(cellcache, *args)).stdout.strip()
        answer = await get(link, ssl=trust)
        assert (answer.url.scheme, answer.headers["Cellcache-Helper"]) == ("https", "a")
        about = await get(f"{s.url}/about", "POST", '{"file":"f"}', ssl=trust)
        assert about.status == (await get(f"{s.url}/files/f", ssl=certify(tmp_path))).status == 403


async def test_whole_files_need_no_erasure_code(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setitem(sys.modules, "raptorq", None)
    async with site(tmp_path, mosquitto, {"f": 100_000}, "a") as s:
        await s.allocate({"a": {"f": 1}}, slot_bytes=30_000)
        assert (await s.fetch("f", user="u")).macro_bytes == 0
        assert 0 < (await s.fetch("f", "a")).macro_bytes <= 70_000
        s.adopt({"a": {"f": 0.5}})
        [trouble] = (await s.inventory("a", lambda inventory: inventory.troubles)).troubles
        assert "cellcache[delivery]" in trouble.detail


def test_the_journal_and_a_helpers_place_in_it_are_read_in_format_1(tmp_path):
    (tmp_path / "purges").mkdir()
    (tmp_path / "purges" / "state.json").write_text(
        '{"format":1,"known_since":5,"entries":[{"number":7,"ticket":"t","files":["f"]}]}'
    )
    (tmp_path / "known.json").write_text(
        '{"format":1,"address":"http://o","upstream":true,"locked":false,"purged":6,'
        '"doubted_before":0}'
    )
    missed = purges.Purges(tmp_path, None).after(KnownOrigin.read(tmp_path / "known.json").purged)
    assert (missed.latest, missed.files) == (7, ["f"])


async def test_a_helper_outlasts_a_frozen_origin_of_the_first_release(
    tmp_path, mosquitto, monkeypatch, release
):
    monkeypatch.setattr(upstream, "PROBE_TIMEOUT", aiohttp.ClientTimeout(total=1))
    checked = {"Cache_Control": "no-cache"}
    async with site(tmp_path, mosquitto, {"f": 10}, "a", origin=False) as s:
        s.scenario.save(scenario := tmp_path / "scenario.json")
        options = ["--content", s.content, "--port", 0, "--broker", mosquitto.url]
        with service("origin", scenario, *options, **running_from(release)) as process:
            s.adopt({"a": {"f": 1}})
            inventory = await s.inventory("a", lambda i: i.pins and not i.troubles)
            assert (await get(f"{inventory.address}/files/f", **checked)).cache == "hit"
            process.send_signal(signal.SIGSTOP)
            answer = await get(f"{inventory.address}/files/f", **checked)
            assert answer.body == (s.content / "f").read_bytes()
            assert answer.cache.startswith("hit; ttl=")


async def test_a_player_that_hangs_up_is_charged_little(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"f": (size := 20_000_000)}, "a") as s:
        await s.allocate({"a": {"f": 1}})
        url = f"{(await s.inventory('a')).address}/files/f"
        async with aiohttp.request("GET", url, headers={"Range": "bytes=0-"}) as answer:
            await answer.content.readexactly(1000)
        report = await s.listener.next(Observations, lambda report: report.crowd.served_bytes)
        assert report.crowd.served_bytes < size / 8
