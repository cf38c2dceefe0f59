"""Request logs, crowds and folders of content."""

import gzip
import os
from collections import Counter

import polars as pl
import pytest

from cellcache import InputError, Scenario, learn
from cellcache.inputs.tables import ids, opening
from tests.support.inputs import SAVED, START, frame, write

TRACE = frame([("ann", START, "a"), ("ann", START + 100, "b"), ("ann", START + 200, "OFF")])
SITES = pl.DataFrame({"id": ["a", "b"], "lat": [0.0, 0.001], "lon": 10.0})  # 111 m apart
SEATS = pl.DataFrame({"lat": [-0.0005, 0.0005, 0.002], "lon": 10.0})
CROWD = {"sites": SITES, "range": 100, "bandwidth": "1 GB"}


def entry(url, status=200, size=100, client="c", method="GET", clock="00:50:10"):
    return f'{client} - - [26/Oct/2025:{clock} +0000] "{method} {url} HTTP/1.1" {status} {size}\n'


def sizes(scenario):
    return {file.id: file.size for file in scenario.files}


def test_only_served_gets_count_and_a_size_is_the_largest_whole_body(tmp_path, caplog):
    log = [
        entry("/a", size=50),
        "example.org:443 " + entry("/a", size=90, client="2001:db8::1"),
        entry("/a", 206, 999),
        entry("/a", 404, 999),
        entry("/a", method="POST", size=999),
        entry(r"/say \" 200 5 x", size=7),
        'c - - [26/Oct/2025:00:50:10 +0000] "-" 408 -\n',
        entry("/empty", size=0),
        entry("/unknown", 304, "-"),
    ]
    scenario = learn(TRACE, requests=write(tmp_path, "".join(log)))
    assert sizes(scenario) == {"/a": 90, r"/say \" 200 5 x": 7}
    assert list(scenario.popularity.values()) == [3, 1]
    assert "'/empty', '/unknown'" in caplog.text


def test_a_line_that_is_no_log_entry_is_refused_by_its_number(tmp_path):
    with pytest.raises(InputError, match="line 3: it is not in Common Log Format"):
        learn(requests=write(tmp_path, entry("/a") + "\n" + entry("/b")[:40]))


def test_rotated_logs_are_read_as_one(tmp_path):
    write(tmp_path, entry("/a"), "access.log")
    write(tmp_path, gzip.compress(entry("/a", 304, "-").encode()), "access.log.1.gz")
    assert learn(TRACE, requests=tmp_path).popularity == {"/a": 2}


@pytest.mark.parametrize(
    "table",
    [
        "name,requests,size (kB)\n/a,2,2\n/b,1,0.5\n",
        "URL;Status;Bytes\n/a;200 OK;2 kB\n/a;304;-\n/b;TCP_HIT/200;500\n/b;0;1\n",
        "#Version: 1.0\n#Fields: c-ip cs-uri-stem sc-status sc-bytes\nc /a 200 2000\nc /a 206 1\n"
        "c /b 200 500\n",
        "c,GET,/a,200,2000\nc,GET,/a,200,2000\nc,GET,/b,200,500\nc,GET,/b,404,17\n",
    ],
    ids=["catalogue", "spreadsheet", "IIS", "no header"],
)
def test_a_table_gives_the_catalogue(table, tmp_path):
    scenario = learn(TRACE, requests=write(tmp_path, table))
    assert (sizes(scenario), scenario.popularity) == ({"/a": 2000, "/b": 500}, {"/a": 2, "/b": 1})


def test_a_log_with_no_sizes_needs_one_given():
    log = pl.DataFrame({"video": ["x", "y"]})
    with pytest.raises(InputError, match="--file-size"):
        learn(TRACE, requests=log)
    assert sizes(learn(TRACE, requests=log, file_size="1 kB")) == {"x": 1000, "y": 1000}


def test_a_log_that_names_helpers_gives_each_its_own_popularity():
    log = pl.DataFrame({"url": list("xxyy"), "size": 5, "ap": ["a", "a", "a", "-"]})
    assert [h.popularity for h in learn(TRACE, requests=log).helpers] == [{"x": 2, "y": 1}, None]
    assert learn(TRACE, requests=log, same_popularity=True).helpers[0].popularity is None


def test_the_trace_tells_where_a_client_was_when_it_asked(tmp_path):
    asked = {"/x": "00:50:10", "/y": "00:51:40", "/gone": "00:55:00"}
    log = "".join(entry(url, client="ann", clock=clock) for url, clock in asked.items())
    scenario = learn(TRACE, requests=write(tmp_path, log + entry("/stranger")), time_format="s")
    assert [helper.popularity for helper in scenario.helpers] == [{"/x": 1}, {"/y": 1}]


def test_positions_give_helpers_and_clients_are_dealt_in_turn(caplog):
    users = learn(users=SEATS, requests=SAVED / "access.log", **CROWD).users
    assert [(user.id, user.helpers, user.requests) for user in users] == [
        ("u1", ["a"], {"/v/a.mp4": 1, "/v/b.mp4?q=1,2": 1}),
        ("u2", ["a", "b"], {"/v/a.mp4": 1}),
        ("u3", [], {"/v/a.mp4": 1}),
    ]
    assert "dealt" in caplog.text


def test_clients_match_users_by_id(caplog):
    seats = SEATS.with_columns(id=pl.Series(["c3", "c9", "c0"]))
    users = learn(users=seats, requests=SAVED / "requests.tsv", **CROWD).users
    assert [user.requests for user in users] == [{"/v/b.mp4?q=1,2": 1}, {}, {"/v/a.mp4": 1}]
    assert "lacks 2 requests" in caplog.text


def test_without_a_log_a_crowd_draws_its_requests_from_the_popularity():
    options = {"users": SEATS, "files": 3, "zipf_shift": 0, "requests_per_user": 4000, **CROWD}
    scenario = learn(TRACE, **options)
    asked = sum((Counter(user.requests) for user in scenario.users), Counter())
    shares = {file: count / 12_000 for file, count in asked.items()}
    assert shares == pytest.approx({"f1": 6 / 11, "f2": 3 / 11, "f3": 2 / 11}, abs=0.02)
    assert scenario == learn(TRACE, **options) != learn(TRACE, **options, seed=1)


def test_a_log_alone_is_a_crowd_at_the_helpers_that_served_it():
    log = pl.DataFrame({"client": list("ppq"), "url": "x", "size": 5, "cell": list("abb")})
    assert [user.helpers for user in learn(requests=log).users] == [["a", "b"], ["b"]]
    [helper] = learn(requests=log.drop("cell")).helpers
    assert helper.bandwidth == 15


def test_a_crowd_that_is_counted_from_a_log_is_a_valid_scenario(monkeypatch):
    monkeypatch.setattr(ids, "_SLOT_BITS", 2)  # so that ids contend for slots
    monkeypatch.setattr(opening, "_BATCH_ROWS", 50)
    asked = [(f"c{n % 7}", f"/{n * n % 31}") for n in range(300)]
    log = pl.DataFrame(asked, ["client", "url"], orient="row")
    scenario = learn(requests=log, file_size=5)
    assert Scenario.model_validate(scenario.model_dump()) == scenario
    assert {(u.id, f): n for u in scenario.users for f, n in u.requests.items()} == Counter(asked)
    with pytest.raises(InputError, match="past the limit"):
        learn(requests=log, file_size=2**61)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "needs users"),
        ({"users": SEATS, "sites": SITES}, "--range"),
        ({"users": SEATS, "sites": SITES, "range": 100}, "--bandwidth"),
        ({"users": SEATS.select(lat="lon", lon="lat"), **CROWD}, "swapped"),
        ({"users": SEATS.with_columns(id=1), **CROWD}, "also on an earlier row"),
        ({"users": SEATS, "slot_secs": 5, **CROWD}, "slot_secs"),
    ],
)
def test_a_crowd_that_lacks_something_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        learn(**arguments)


@pytest.fixture
def content(tmp_path):
    for name, size in {"b.mp4": 3, "映画/één 1.bin": 1, "a/z.mp4": 20, "empty": 0}.items():
        write(tmp_path / "content", bytes(size), name)
    (tmp_path / "content/inside").symlink_to("b.mp4")
    (tmp_path / "content/outside").symlink_to(write(tmp_path, "private"))
    (tmp_path / "content/a/up").symlink_to(tmp_path)
    (tmp_path / "content/loop").symlink_to("loop")
    os.mkfifo(tmp_path / "content/pipe")
    return tmp_path / "content"


def test_a_folder_gives_its_files_in_path_order_and_nothing_outside_it(content, caplog):
    scenario = learn(TRACE, content=content, cache="20%")
    expected = {"a/z.mp4": 20, "b.mp4": 3, "inside": 3, "映画/één 1.bin": 1}
    assert list(sizes(scenario).items()) == list(expected.items())
    assert scenario.popularity["a/z.mp4"] / scenario.popularity["b.mp4"] == pytest.approx(12 / 11)
    assert scenario.helpers[0].cache == 5
    assert "'outside', 'a/up': a link that leads outside" in caplog.text
    assert "'empty': empty" in caplog.text


def test_a_log_gives_the_popularity_of_a_folders_files(content, tmp_path):
    urls = [
        "/b.mp4?t=1",
        "http://example.org/b.mp4",
        "/映画/%C3%A9%C3%A9n%201.bin",
        "/../table.csv",
    ]
    log = write(tmp_path, "".join(entry(url, 304, "-") for url in urls), "log")
    popularity = learn(TRACE, content=content, requests=log).popularity
    assert popularity == {"a/z.mp4": 0, "b.mp4": 2, "inside": 0, "映画/één 1.bin": 1}
