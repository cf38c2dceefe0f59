"""Many ranges of one file are one request."""

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcache import learn
from cellcache.delivery.http.meter import AccessLog, Meter
from cellcache.inputs.demand.timeline import read_timeline
from tests.support.inputs import START, write

COLUMNS = ["time", "client", "url", "status", "bytes"]
WHOLE = [(START, "z", url, 200, 100) for url in ("/a", "/b")]


def log(rows):
    return pl.DataFrame(rows, COLUMNS, orient="row")


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1, 60, 61, 120, 181, 500]).map(START.__add__),
            st.sampled_from("pq"),
            st.sampled_from(["/a", "/b"]),
            st.sampled_from([206, 206, 206, 200, 304]),
            st.just(7),
        ),
        max_size=25,
    )
)
@settings(max_examples=15)
def test_a_range_counts_unless_it_follows_another_within_a_minute(rows):
    expected, last = [], {}
    for time, client, url, status, _ in sorted(WHOLE + rows, key=lambda row: row[0]):
        if status != 206 or time - last.get((client, url), 0) > 60:
            expected.append((time, client, url))
        if status == 206:
            last[client, url] = time
    t = read_timeline([log(WHOLE + rows)])
    found = zip(t.time // 10**6, t.client, t.file, strict=True)
    assert [(time, t.clients[c], t.files[f]) for time, c, f in found] == expected
    assert sum(learn(requests=log(WHOLE + rows)).popularity.values()) == len(expected)
    assert sum(learn(requests=log(WHOLE + rows), range_gap=0).popularity.values()) == len(rows) + 2


def test_a_file_that_is_sent_only_in_ranges_has_a_size(caplog):
    rows = [(START + second, "p", "/film", 206, 10) for second in (0, 1, 2, 900, 901)]
    assert learn(requests=log(rows)).files[0].size == 30
    assert "only ranges of '/film'" in caplog.text
    told = log(rows).with_columns(content_range=pl.lit("bytes 0-9/500"))
    assert learn(requests=told).files[0].size == 500


def test_ranges_with_no_times_that_can_be_read_count_singly(caplog):
    rows = [("noon", "p", "/a", status, 10) for status in (200, 206, 206)]
    assert learn(requests=log(rows)).popularity == {"/a": 3}
    assert "took each range" in caplog.text


def test_cellcaches_own_log_says_which_lines_are_requests(tmp_path):
    access_log = AccessLog(tmp_path / "access.log", rotates=False)
    helper, origin = Meter("h1", access_log), Meter(None, access_log)
    for meter, client, status, requests in [
        (origin, "u1", 302, 0),
        (helper, "u1", 206, 1),
        (origin, "10.0.0.7", 200, 0),
        (helper, "u1", 206, 0),
        (helper, "u1", 206, 1),
    ]:
        meter.record(START + 0.5, client, "GET", "a/b.mp4?v=2", status, 1000, 2, requests, "hit")
    path = write(tmp_path, "".join(access_log.lines))
    assert read_timeline([path]).time.tolist() == [START * 10**6 + 500_000] * 2
    scenario = learn(requests=path)
    assert [(file.id, file.size) for file in scenario.files] == [("a/b.mp4?v=2", 1000)]
    assert [(u.id, u.helpers, u.requests) for u in scenario.users] == [
        ("u1", ["h1"], {"a/b.mp4?v=2": 2})
    ]
