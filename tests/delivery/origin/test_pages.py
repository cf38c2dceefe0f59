import asyncio
import gzip
import os
import subprocess

import pytest
from yarl import URL

from cellcache.broker.messages.delivery import OriginStatus
from cellcache.broker.messages.requests import MacroObservations, Observations
from cellcache.config.errors import InputError
from cellcache.config.settings import Connection
from cellcache.delivery.origin import origin
from cellcache.delivery.protocol import HELPER_HEADER
from tests.support.brokers import listening, service, stop, system_program
from tests.support.delivery import meshed, needs_raptorq, site, write_content
from tests.support.web_server import get

SIZE = 256_000
WHOLE = {"a": {"f.mp4": 1}, "b": {"f.mp4": 1}}


async def test_requests_follow_the_table_and_then_go_to_the_origin(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"f.mp4": SIZE}) as s:
        await s.allocate({"a": {"f.mp4": 1}}, bandwidth=SIZE)
        await s.allocate({"b": {"f.mp4": 1}}, bandwidth=2 * SIZE)
        await s.route({"a": {"f.mp4": 1}, "b": {"f.mp4": 2}})
        sources = [[*(await s.fetch("f.mp4", user="u")).helpers] for _ in range(5)]
        assert sources == [["b"], ["a"], ["b"], [], []]
        reports = s.listener.heard[Observations]
        await s.listener.until(lambda: sum(report.crowd.requests for report in reports) == 5)
        assert sum(report.demand["u"]["f.mp4"] for report in reports if report.demand) == 5
        assert sum(report.crowd.misses.get("bandwidth", 0) for report in reports) == 2
        assert not s.listener.heard[MacroObservations]


@needs_raptorq
async def test_requests_that_no_helper_sees_are_reported_by_the_origin(tmp_path, mosquitto):
    async def cause_for(user):
        reports = len(s.listener.heard[MacroObservations])
        assert (await s.fetch("f", user=user)).macro_bytes == SIZE
        report = await s.listener.next(MacroObservations, lambda r: r.sequence > reports)
        assert (report.demand, report.crowd.missed_bytes) == ({user: {"f": 1}}, SIZE)
        return report.crowd.misses

    async with site(tmp_path, mosquitto, {"f": SIZE}, start=()) as s:
        assert await cause_for("far") == {"out_of_range": 1}
        assert await cause_for("u") == {"offline": 1}
        async with s.helpers("a"):
            await s.allocate({"a": {"f": 0.5}})
            assert await cause_for("u") == {"not_cached": 1}


async def test_curl_works_unchanged(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"ταινία 1.mp4": SIZE}) as s:
        await s.allocate({"b": {"ταινία 1.mp4": 1}})
        url = URL(s.url) / "files" / "ταινία 1.mp4" % {"user": "u"}
        curl = [system_program("curl"), "-sfL", "--noproxy", "*", "-D", "/dev/stderr", str(url)]
        done = await asyncio.to_thread(subprocess.run, curl, capture_output=True, check=True)
        assert done.stdout == (s.content / "ταινία 1.mp4").read_bytes()
        assert b"Cellcache-Helper: b" in done.stderr
        assert b"Content-Type: video/mp4" in done.stderr


async def test_a_player_that_asks_in_ranges_uses_one_request(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"f.mp4": SIZE}) as s:
        await s.allocate(WHOLE, bandwidth=SIZE)
        await s.route({"a": {"f.mp4": 1}})
        url, plain = f"{s.url}/files/f.mp4?user=u", (s.content / "f.mp4").read_bytes()
        assert (await get(url, "HEAD")).content_length == SIZE
        for text, part, helper in [
            ("0-1500", plain[:1501], "a"),
            ("-7", plain[-7:], "a"),
            ("1501-255992", plain[1501:-7], "a"),
            ("5-", plain[5:], None),
        ]:
            answer = await get(url, Range=f"bytes={text}")
            assert (answer.status, answer.body) == (206, part)
            assert answer.headers.get(HELPER_HEADER) == helper


async def test_ranges_and_conditions_follow_http(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"f": 10}, start=()) as s:
        url, plain = f"{s.url}/files/f", (s.content / "f").read_bytes()
        (s.content / "f.gz").write_bytes(gzip.compress(b"another file"))
        tag = (await get(url)).headers["ETag"]
        for headers, status, body in [
            ({"Accept_Encoding": "gzip"}, 200, plain),
            ({"Range": "bytes=0-"}, 206, plain),
            ({"Range": "bytes=8-99"}, 206, plain[8:]),
            ({"Range": "bytes=0-1,4-5"}, 200, plain),
            ({"Range": "bytes=2-3", "If_Range": tag}, 206, plain[2:4]),
            ({"Range": "bytes=2-3", "If_Range": '"older"'}, 200, plain),
            ({"Range": "bytes=0-", "If_Range": '"older"'}, 200, plain),
        ]:
            answer = await get(url, **headers)
            assert (answer.status, answer.body) == (status, body), headers
        assert (await get(url, Range="bytes=10-")).status == 416
        assert (await get(url, If_Match='"older"')).status == 412


async def test_ids_reach_nothing_outside_the_content_or_the_store(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"d/f": 10}) as s:
        await s.allocate({"a": {"d/f": 1}})
        secret = tmp_path / "secret"
        secret.write_text("not content")
        (s.content / ".env").write_text("not content")
        (s.content / "link").symlink_to(secret)
        (s.content / "up").symlink_to(tmp_path)
        os.mkfifo(s.content / "pipe")
        names = ["../secret", "%2e%2e%2fsecret", "d/../../secret", str(secret), "link", "up/secret"]
        for base in (s.url, (await s.inventory("a")).address):
            assert (await get(f"{base}/files/d/f")).status == 200
            for name in [*names, ".env", "pipe", "d", "d//f", "%00", "%ff", "x" * 5000]:
                assert (await get(f"{base}/files/{name}")).status == 404, name


async def test_malformed_requests_are_refused(tmp_path, mosquitto):
    async with site(tmp_path, mosquitto, {"f": 10}) as s:
        await s.allocate({"a": {"f": 1}})
        contact = (await s.inventory("a")).address + "/contact"
        for url in (contact, f"{s.url}/about", f"{s.url}/symbols", f"{s.url}/ending"):
            assert (await get(url, "POST", b"\xff{")).status == 400
        sha256 = (await s.fetch("f")).sha256
        edition = f'"edition":{{"file":"f","size":10,"sha256":"{sha256}"}}'
        order = f'{{{edition},"start":9000000,"stop":9000001}}'
        assert (await get(f"{s.url}/symbols", "POST", order)).status == 400


@pytest.mark.parametrize(
    ("listed", "options", "cause"),
    [
        ({"f": 10}, {"address": "origin:80"}, "address"),
        ({"f": 10}, {"port": 70000}, "port"),
    ],
)
async def test_bad_input_is_refused_at_the_start(tmp_path, mosquitto, listed, options, cause):
    content = write_content(tmp_path / "content", {"f": 10})
    with pytest.raises(InputError, match=cause):
        async with origin(
            meshed(listed, "a"), content, Connection(broker=mosquitto.url), **options
        ):
            pass


async def test_the_command_runs_from_the_environment_and_says_goodbye(tmp_path, mosquitto):
    meshed({"f": 10}, "a").save(tmp_path / "scenario.json")
    settings = {
        "CELLCACHE_SCENARIO": str(tmp_path / "scenario.json"),
        "CELLCACHE_CONTENT": str(write_content(tmp_path / "content", {"f": 10})),
        "CELLCACHE_BROKER": mosquitto.url,
        "CELLCACHE_PORT": "0",
    }
    async with listening(mosquitto.url) as listener:
        with service("origin", env=os.environ | settings) as process:
            status = await listener.next(OriginStatus)
            assert status.address == process.stdout.readline().strip()
            assert status.address.startswith("http://127.0.0.1:")
            assert (await get(f"{status.address}/healthz")).status == 200
            stop(process)
        await listener.next(OriginStatus, lambda status: not status.online)
