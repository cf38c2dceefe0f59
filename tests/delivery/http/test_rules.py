"""The parts of HTTP that need no server. Conditions and ranges are compared with nginx."""

import asyncio
import itertools
import os
import subprocess
import time
from urllib.parse import quote
from xml.etree import ElementTree

import pytest
from aiohttp import web
from hypothesis import given
from hypothesis import strategies as st

from cellcache.config.errors import InputError
from cellcache.delivery.http.links import Links
from cellcache.delivery.http.manifests import with_base
from cellcache.delivery.http.targets import Target, file_id, file_url, parse_target
from cellcache.delivery.http.viewings import Viewings
from tests.support.brokers import free_port, system_program, wait_for_port
from tests.support.delivery import site
from tests.support.web_server import get

EARLIER, LATER = "Sat, 01 Jan 2000 00:00:00 GMT", "Fri, 01 Jan 2100 00:00:00 GMT"
RANGES = ["0-", "0-0", "3-5", "8-99", "-3", "-99", "10-", "-0", "9-9"]


@pytest.fixture
def nginx(tmp_path):
    port, folder = free_port(), tmp_path / "content"
    temporary = "".join(
        f"{n}_temp_path {tmp_path};" for n in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (tmp_path / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {tmp_path}/nginx.pid; events {{}} http {{ {temporary}"
        "access_log off; if_modified_since before;"
        f"server {{ listen 127.0.0.1:{port}; root {folder}; }} }}"
    )
    command = [system_program("nginx"), "-e", "stderr", "-c", tmp_path / "nginx.conf"]
    with subprocess.Popen(command) as process:
        wait_for_port(port)
        yield f"http://127.0.0.1:{port}"
        process.kill()


async def test_conditions_and_ranges_are_answered_as_nginx_does(tmp_path, mosquitto, nginx):
    async def outcomes(url):
        plain = await get(url)
        tag, date = plain.headers["ETag"], plain.headers["Last-Modified"]
        conditions = [
            *({"If_None_Match": value} for value in (tag, f'"x", W/{tag}', '"x"', "*")),
            *({"If_Match": value} for value in (tag, f"W/{tag}", f'"x", {tag}', "*")),
            *({"If_Modified_Since": value} for value in (date, EARLIER, LATER, "never")),
            *({"If_Unmodified_Since": value} for value in (date, EARLIER, LATER)),
            *({"If_Range": value} for value in (tag, f"W/{tag}", date, EARLIER)),
            {"If_None_Match": '"x"', "If_Modified_Since": LATER},
            {"If_None_Match": tag, "If_Match": '"x"'},
        ]
        requests = [("GET", {"Range": f"bytes={text}"}) for text in RANGES]
        requests += [("GET", {"Range": "bytes=2-3", **condition}) for condition in conditions]
        requests += itertools.product(["GET", "HEAD"], conditions)
        answers = await asyncio.gather(*(get(url, method, **more) for method, more in requests))
        return [
            (a.status, a.headers.get("Content-Range"), a.ok and (a.body, a.content_length))
            for a in answers
        ]

    async with site(tmp_path, mosquitto, {"f": 10}, "a") as s:
        os.utime(s.content / "f", (1e9, 1e9))
        await s.allocate({"a": {"f": 1}})
        expected = await outcomes(f"{nginx}/f")
        assert {status for status, *_ in expected} == {200, 206, 304, 412, 416}
        for base in (s.url, (await s.inventory("a")).address):
            assert await outcomes(f"{base}/files/f") == expected


names = st.text("ab%?/+ é.2F&=#", min_size=1, max_size=8)


@given(names, st.sampled_from(["", "?v=1%20&w"]), names, st.booleans(), st.booleans())
def test_an_id_survives_its_url(path, query, user, queries, carried):
    file = file_id(quote(path) + query, queries)
    try:
        url = file_url("", Target(file, user, carried=carried), queries)
    except InputError:
        assert "." in path or path.startswith(("/", "%2F"))
    else:
        assert parse_target(str(url), queries)[:2] == (file, user)


def test_different_urls_of_a_web_server_have_different_ids():
    references = ["a?b", "a%3Fb", "a%253Fb", "a/b", "a%2Fb", "a%FF", "a%FE", "a?b=%26", "a?b=&"]
    assert len({file_id(reference, True) for reference in references}) == len(references)
    assert file_id("%61%20%C3%A9", True) == "a é"


@pytest.mark.parametrize(
    ("file", "alter", "cause"),
    [
        ("d/f", lambda token: None, "needs a signed link"),
        ("e/f", str, "not for this file"),
        ("dd/f", str, "not for this file"),
        ("d", str, "not for this file"),
        ("d/f", lambda token: "9" + token, "not for this file"),
        ("d/f", lambda token: token.replace(".1.", ".0."), "not for this file"),
        ("d/f", lambda _: Links(b"another").sign("d/f"), "another key"),
        ("d/f", lambda _: Links(b"key").sign("d/f", int(time.time()) - 1), "expired"),
    ],
)
def test_a_link_opens_only_what_it_was_signed_for(file, alter, cause):
    links = Links(b"key")
    token = links.sign("d/index.m3u8", depth=1)
    links.check("d/e/f?v=1", token)
    with pytest.raises(web.HTTPForbidden) as refusal:
        links.check(file, alter(token))
    assert cause in refusal.value.text


@pytest.mark.parametrize(
    ("ranges", "requests"),
    [
        ([(0, 2, False), (0, 100, False)], 1),
        ([(0, 100, True), (90, 10, True), (4, 96, True)], 1),
        ([(0, 100, True), (0, 100, True)], 2),
        ([(0, 50, False), (50, 50, False), (50, 50, False)], 2),
        ([(1, 99, True)] * 10, 2),
    ],
    ids=["probe", "index last", "played twice", "read through", "seeks for ever"],
)
def test_a_viewing_is_one_request(ranges, requests):
    viewings, begun = Viewings(), 0
    for start, sent, open_range in ranges:
        viewing = viewings.enter("u", "f", 100, start, now=0)
        viewing.add(sent, open_range=open_range)
        begun += viewing.ranges == 1
    assert begun == requests


@pytest.mark.parametrize(
    ("top", "bases"),
    [
        ("", ["http://o/for/u/files/d/"]),
        ("<ProgramInformation><Title>x</Title></ProgramInformation>", ["http://o/for/u/files/d/"]),
        (
            "<BaseURL> ../a&amp;b/ </BaseURL><BaseURL x='1'>http://cdn/</BaseURL>",
            ["http://o/for/u/files/a&b/", "http://cdn/"],
        ),
    ],
)
def test_a_manifest_gets_absolute_bases_at_its_top_alone(top, bases):
    text = f'<!-- <MPD a> --><MPD a="1>2">{top}<Period><BaseURL>p/</BaseURL></Period></MPD>'
    root = ElementTree.fromstring(with_base(text.encode(), "http://o/for/u/files/d/x.mpd?v=1"))
    assert [base.text for base in root.findall("BaseURL")] == bases
    assert root.find("Period/BaseURL").text == "p/"
    assert (root[0].tag == "BaseURL") != ("Program" in top)
