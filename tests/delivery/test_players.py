"""Real players, unchanged: ffmpeg, and a page of another site in Chromium."""

import asyncio
import json
import shutil
import subprocess

import pytest
from aiohttp import web

from cellcache.broker.messages.requests import MacroObservations, Observations
from cellcache.delivery.http.links import Links
from cellcache.delivery.listener import listening
from tests.support.brokers import system_program
from tests.support.browsers import chromium
from tests.support.delivery import site
from tests.support.web_server import get

KEY = "a key that is long enough"


def ffmpeg(*args):
    command = [system_program("ffmpeg"), "-v", "error", "-nostdin", *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout


async def frames(source):
    listing = await asyncio.to_thread(ffmpeg, "-threads", 1, "-i", source, "-f", "framemd5", "-")
    return [line.split()[-1] for line in listing.splitlines() if not line.startswith("#")]


@pytest.fixture(scope="module")
def films(tmp_path_factory):
    """Three seconds as HLS with a master playlist, as DASH, and as an MP4 with its index last."""
    folder = tmp_path_factory.mktemp("films")
    (folder / "hls" / "low").mkdir(parents=True)
    (folder / "dash").mkdir()
    ffmpeg(
        *("-f", "lavfi", "-i", "testsrc=d=3:s=160x120:r=10,noise=alls=60:allf=t", "-g", 10),
        *("-c:v", "libx264", "-preset", "ultrafast", "-crf", 10, "-pix_fmt", "yuv420p"),
        folder / "film.mp4",
    )
    ffmpeg(
        *("-i", folder / "film.mp4", "-c", "copy", "-hls_time", 1, folder / "hls/low/v.m3u8"),
        *("-c", "copy", "-seg_duration", 1, folder / "dash/index.mpd"),
    )
    master = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow/v.m3u8\n"
    (folder / "hls" / "index.m3u8").write_text(master)
    return folder


def sizes_in(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.stat().st_size for path in files}


async def stocked(s, films, **rates):
    shutil.copytree(films, s.content, dirs_exist_ok=True)
    await s.allocate({"a": dict.fromkeys(s.sizes, 1)}, **rates)


def demand(s, kind=Observations):
    return [
        file
        for r in s.listener.heard[kind]
        for file, n in r.demand.get("u", {}).items()
        for _ in range(n)
    ]


async def test_segments_come_from_a_helper_and_go_on_without_the_origin(tmp_path, mosquitto, films):
    sizes, expected = sizes_in(films), await frames(films / "film.mp4")
    segments = {file for file in sizes if file.endswith((".ts", ".m4s"))}
    async with site(tmp_path, mosquitto, sizes, "a", start=(), origin=False) as s, s.helpers("a"):
        async with s.origin():
            await stocked(s, films)
            for playlist in ("hls/index.m3u8", "dash/index.mpd"):
                assert await frames(f"{s.url}/files/{playlist}?user=u") == expected
            assert (await s.fetch("dash/index.mpd", user="u")).macro_bytes == sizes[
                "dash/index.mpd"
            ]
            await s.listener.until(lambda: set(demand(s)) == segments)
            assert segments.isdisjoint(demand(s, MacroObservations))
        mosquitto.kill()
        address = (await s.inventory("a")).address
        assert await frames(f"{address}/files/hls/index.m3u8") == expected
    assert len(expected) == 30


async def test_an_mp4_is_one_request_and_needs_one_allowance(tmp_path, mosquitto, films):
    sizes = sizes_in(films)
    async with site(tmp_path, mosquitto, sizes, "a") as s:
        await stocked(s, films, bandwidth=sizes["film.mp4"])
        await s.route({"a": {"film.mp4": 1}})
        url = f"{s.url}/files/film.mp4?user=u"
        assert len((await get(url, Range="bytes=0-1")).body) == 2
        await s.listener.next(Observations, lambda report: report.crowd.served_bytes == 2)
        assert len(await frames(url)) == 30
    log = [
        json.loads(line) for line in (s.store("a").parent / "access.log").read_text().splitlines()
    ]
    assert len(log) >= 4
    assert {(line["status"], line["cache"], line["client"]) for line in log} == {(206, "hit", "u")}
    assert sum(line["requests"] for line in log) == 1


async def test_a_playlists_link_covers_its_segments_and_no_more(
    tmp_path, mosquitto, films, monkeypatch
):
    monkeypatch.setenv("CELLCACHE_LINK_KEY", KEY)
    async with site(tmp_path, mosquitto, sizes_in(films), "a") as s:
        await stocked(s, films)
        link = "cellcache_link=" + Links(KEY.encode()).sign("hls/index.m3u8", depth=1)
        assert len(await frames(f"{s.url}/files/hls/index.m3u8?user=u&{link}")) == 30
        await s.listener.until(lambda: len(set(demand(s))) == 3)
        for base in (s.url, (await s.inventory("a")).address):
            assert (await get(f"{base}/files/hls/index.m3u8?{link}")).status == 200
            for path in ("files/hls/low/v0.ts", f"for/{link}/files/film.mp4"):
                assert (await get(f"{base}/{path}")).status == 403
            assert (await get(f"{base}/for/{link}/files/hls/../film.mp4")).status in (403, 404)
        assert (await s.fetch("film.mp4", "a")).macro_bytes == 0


PLAY = """async url => {
  const answer = await fetch(url, {headers: {Range: "bytes=4-7", "X-Player": "needs a preflight"}});
  const video = Object.assign(document.createElement("video"), {crossOrigin: "", src: url});
  await new Promise((loaded, failed) => { video.onloadeddata = loaded; video.onerror = failed; });
  const canvas = document.createElement("canvas").getContext("2d");
  canvas.drawImage(video, 0, 0);
  canvas.getImageData(0, 0, 1, 1);  // which only CORS allows
  return [await answer.text(), answer.headers.get("Cellcache-Helper"), video.videoWidth];
}"""


async def test_a_page_of_another_site_reads_and_plays_across_the_redirect(
    tmp_path, mosquitto, films
):
    async def page(_request):
        return web.Response(text="<title>Another site</title>", content_type="text/html")

    async with (
        site(tmp_path, mosquitto, sizes_in(films), "a") as s,
        listening(web.Server(page), "127.0.0.1", 0) as other,
        chromium() as browser,
    ):
        await stocked(s, films)
        tab = await browser.new_page()
        await tab.goto(f"http://localhost:{other.addresses[0][1]}/")
        assert await tab.evaluate(PLAY, f"{s.url}/files/film.mp4?user=u") == ["ftyp", "a", 160]
