"""RFC 9111, through a helper and the origin to a web server."""

import asyncio
import hashlib
import json
import time
from email.utils import formatdate

import pytest
from aiohttp import web

from cellcache.broker.messages.delivery import OriginStatus
from tests.support.brokers import free_port
from tests.support.web_server import HOUR, WebServer, eventually, get, in_front

LIVE = b"#EXTM3U\n#EXTINF:2,\n1.ts\n"
SPENT = {"Cache-Control": "max-age=60", "Age": "60"}


@pytest.fixture
async def server():
    async with WebServer().running() as running:
        yield running


def control(text):
    return {"Cache-Control": text}


async def test_only_what_a_shared_cache_may_reuse_is_reused(tmp_path, mosquitto, server):
    ago, ahead = (formatdate(time.time() + seconds, usegmt=True) for seconds in (-9000, 9000))
    hit, checked, missed = "hit", "fwd=stale; fwd-status=304", "fwd=uri-miss"
    login, cookie = {"Authorization": "Basic YTpi"}, {"Cookie": "id=1"}
    cases = [
        (HOUR, {}, hit),
        ({"Expires": ahead}, {}, hit),
        ({"Last-Modified": ago}, {}, hit),
        (control("max-age=0, s-maxage=99"), {}, hit),
        (control("max-age=99, s-maxage=0"), {}, checked),
        (control("max-age=soon"), {}, checked),
        (control("no-cache, max-age=99"), {}, checked),
        ({"Expires": "0"}, {}, checked),
        ({"Date": ago, **HOUR}, {}, checked),
        (SPENT, {}, checked),
        (HOUR, {"Cache_Control": "no-cache"}, checked),
        (HOUR, {"Pragma": "no-cache"}, checked),
        (HOUR, {"Cache_Control": "min-fresh=9000"}, checked),
        (HOUR, {"Cache_Control": "no-store"}, missed),
        (control("max-age=99, No-Store"), {}, missed),
        (control('private="x", max-age=99'), {}, missed),
        ({"Set-Cookie": "id=2", **HOUR}, {}, missed),
        ({"Vary": "*", **HOUR}, {}, missed),
        (HOUR, login, missed),
        (control("public, max-age=99"), login, hit),
        ({"Last-Modified": ago}, cookie, missed),
        (HOUR, cookie, hit),
    ]
    async with in_front(tmp_path, mosquitto, server) as s:
        for number, (headers, request, second) in enumerate(cases):
            server.put(str(number), b"body", headers)
            answers = [await get(f"{s.files}/{number}", **request) for _ in range(2)]
            assert [(a.body, a.cache) for a in answers] == [(b"body", missed), (b"body", second)], (
                number
            )
            assert len(server.asked[str(number)]) == (1 if second == hit else 2), number


async def test_one_users_answer_never_reaches_another(tmp_path, mosquitto, server):
    def echo(field, headers):
        async def page(request):
            await asyncio.sleep(0.02)  # so that the others wait for this one
            return web.Response(text=request.headers.get(field, "nobody"), headers=headers)

        return page

    async def as_user(name, field, user):
        answer = await get(f"{s.files}/{name}", **({field: user} if user != "nobody" else {}))
        assert answer.body.decode() == user

    cases = {
        "vary": ("X-Team", {"Vary": "Accept-Encoding, x-team", **HOUR}),
        "login": ("Authorization", HOUR),
        "private": ("Cookie", control("private, max-age=99")),
    }
    async with in_front(tmp_path, mosquitto, server) as s:
        for name, (field, headers) in cases.items():
            server.pages[name] = echo(field, headers)
            users = ["red", "blue", "nobody", "red"]
            await asyncio.gather(*(as_user(name, field, user) for user in users))
            for user in users:
                await as_user(name, field, user)
        assert (await get(f"{s.files}/vary", X_Team="red")).cache == "hit"
        edition = {"file": "vary", "size": 3, "sha256": hashlib.sha256(b"red").hexdigest()}
        order = json.dumps({"edition": edition, "start": 0, "stop": 3})
        assert (await get(f"{s.url}/symbols", "POST", order)).status == 412


async def test_a_cookie_that_comes_with_a_304_is_for_one_client(tmp_path, mosquitto, server):
    async with in_front(tmp_path, mosquitto, server) as s:
        server.put("f", b"body", SPENT)
        await get(f"{s.files}/f")
        server.put("f", b"body", {"Set-Cookie": "id=red", **HOUR})
        assert (await get(f"{s.files}/f")).headers["Set-Cookie"] == "id=red"
        server.put("f", b"body")
        answers = [await get(f"{s.files}/f") for _ in range(2)]
        assert not any("Set-Cookie" in answer.headers for answer in answers)
        assert answers[1].cache == "hit"
        assert not any("Cookie" in headers for headers in server.asked["f"])


async def test_a_change_a_removal_and_an_error_come_through(tmp_path, mosquitto, server):
    async def failing(_request):
        return web.Response(status=503, text="busy", headers={"Retry-After": "7"})

    async with in_front(tmp_path, mosquitto, server) as s:
        for body in (LIVE, LIVE + b"2.ts\n"):
            server.put("live.m3u8", body, {})
            assert (await get(f"{s.files}/live.m3u8")).body == body
        for name, headers in {"f": SPENT, "g": control("max-age=0, stale-if-error=99")}.items():
            server.put(name, b"body", headers)
            await get(f"{s.files}/{name}")
            server.pages[name] = failing
        answer = await get(f"{s.files}/f")
        assert (answer.status, answer.body, answer.headers["Retry-After"]) == (503, b"busy", "7")
        assert (await get(f"{s.files}/g")).body == b"body"
        server.pages.clear()
        for name in ("f", "g", "live.m3u8"):
            assert (await get(f"{s.files}/{name}")).status == 404
        await s.inventory("a", lambda inventory: inventory.stored_files == 0)
        assert (await get(f"{s.files}/f", Cache_Control="only-if-cached")).status == 504


async def test_stale_files_stand_in_where_their_headers_allow(tmp_path, mosquitto):
    files = {
        "plain": (b"body", SPENT, 200),
        "film.m3u8": (LIVE + b"#EXT-X-ENDLIST\n", SPENT, 200),
        "live.m3u8": (LIVE, SPENT, 502),
        "live.mpd": (b'<MPD type="dynamic"/>', SPENT, 502),
        "strict": (b"body", control("max-age=0, must-revalidate"), 502),
        "too-old": (b"body", {"Age": "99", **control("max-age=1, stale-if-error=5")}, 502),
    }

    async def check(base):
        for name, (body, _, status) in files.items():
            answer = await get(f"{base}/{name}")
            assert (answer.status, answer.body == body) == (status, status == 200), name

    server, port = WebServer(), free_port()
    server.url = f"http://127.0.0.1:{port}/site"
    async with in_front(tmp_path, mosquitto, server, start=(), origin=False) as s:
        async with s.origin(heartbeat=0.2), s.helpers("a"):
            base = await s.learning("a")
            async with server.running(port):
                for name, (body, headers, _) in files.items():
                    server.put(name, body, headers)
                    await get(f"{base}/{name}")
            await check(base)
            status = await s.listener.next(OriginStatus, lambda status: status.troubles)
            assert [trouble.kind for trouble in status.troubles] == ["upstream"]
        # A helper that starts with the origin, the broker and the coordinator all away.
        mosquitto.kill()
        async with s.alone("a") as base:
            await check(base)


async def test_requests_stay_below_the_configured_url(tmp_path, mosquitto, server):
    def moved(location):
        async def page(_request):
            return web.Response(status=302, headers={"Location": location})

        return page

    paths = ["../x", "%2e%2e/x", "a/..%2f..%2fx", "%252e%252e/x", "..;/x", "..%5cx", "/x", "a%00"]
    async with WebServer().running() as other, in_front(tmp_path, mosquitto, server) as s:
        elsewhere = other.url.split("/")[2]
        for base in (s.files, f"{s.url}/files"):
            for path in [*paths, f"/{elsewhere}/site/x"]:
                assert (await get(f"{base}/{path}")).status == 404, path
        assert not server.asked
        forged = {"Host": elsewhere, "X_Forwarded_Host": elsewhere, "X_Original_URL": "/x"}
        await get(f"{s.files}/a%20b%3F?v=1%2F&user=u&sha256=0&w", **forged)
        [(path, [headers])] = server.asked.items()
        assert path == "a%20b%3F?v=1%2F&w"
        assert elsewhere not in "".join(headers.values())
        assert "X-Original-URL" not in headers
        server.pages |= {"out": moved(f"{other.url}/x"), "up": moved("/x"), "d/in": moved("../new")}
        server.put("new", b"body")
        for name, location in {"out": f"{other.url}/x", "up": server.url[:-4] + "x"}.items():
            assert (await get(f"{s.files}/{name}", follow=False)).headers["Location"] == location
        answer = await get(f"{s.files}/d/in")
        assert (answer.body, str(answer.url)) == (b"body", f"{s.files}/new")
        assert not other.asked


async def test_a_user_is_sent_to_a_helper_unless_the_answer_is_personal(
    tmp_path, mosquitto, server
):
    async def from_a_helper():
        return "Cellcache-Helper" in (await get(f"{s.url}/files/f?v=1&user=u")).headers

    server.put("f?v=1", b"body")
    server.put("mine", b"body", control("private"))
    async with in_front(tmp_path, mosquitto, server) as s:
        await eventually(from_a_helper)
        assert (await get(f"{s.url}/files/f?v=1&user=u")).cache == "hit"
        assert len(server.asked["f?v=1"]) == 1
        assert not (await get(f"{s.url}/files/mine?user=u")).history
        assert not (await get(f"{s.url}/files/f?v=1&user=u", Authorization="x")).history
