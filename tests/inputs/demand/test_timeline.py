"""Single requests in order of time."""

import polars as pl
import pytest

from cellcache import InputError, learn
from cellcache.inputs.demand.timeline import read_timeline
from cellcache.inputs.options import LogOptions
from tests.support.inputs import START, frame

LOG = pl.DataFrame(
    [
        (START + 150, "bob", "/b", 7, "-"),
        (START + 10, "ann", "/a", 5, "b"),
        (START + 150, "ann", "/a", 6, "far"),
        (START + 90, "-", "/c", 1, "a"),
    ],
    ["time", "client", "url", "size", "ap"],
    orient="row",
)
TRACE = frame([("ann", START, "a"), ("ann", START + 100, "b"), ("ann", START + 300, "OFF")])


def played(timeline):
    seconds = (timeline.time // 10**6 - START).tolist()
    return [(t, timeline.files[f]) for t, f in zip(seconds, timeline.file, strict=True)]


def test_requests_come_in_order_of_time_and_ties_in_the_order_of_the_log():
    timeline = read_timeline([LOG])
    assert played(timeline) == [(10, "/a"), (90, "/c"), (150, "/b"), (150, "/a")]
    assert timeline.sizes[timeline.file].tolist() == [6, 1, 7, 6]
    assert [[*timeline.clients, None][n] for n in timeline.client] == ["ann", None, "bob", "ann"]


def test_a_row_with_a_count_is_that_many_requests():
    timeline = read_timeline([LOG.with_columns(hits=pl.Series([2, 0, 1, 1]))])
    assert played(timeline) == [(90, "/c"), (150, "/b"), (150, "/b"), (150, "/a")]
    with pytest.raises(InputError, match="whole number"):
        read_timeline([LOG.with_columns(hits=0.5)])


def test_a_log_with_no_times_is_refused():
    with pytest.raises(InputError, match=r"no time column.*--requests-columns time="):
        read_timeline([LOG.drop("time")])


def test_a_span_holds_its_start_and_not_its_end():
    span = {"requests_since": START + 90, "requests_until": "2025-10-26T00:52:30"}
    assert played(read_timeline([LOG], LogOptions.given(**span))) == [(90, "/c")]
    assert learn(TRACE, requests=LOG, **span).popularity == {"/c": 1}
    with pytest.raises(InputError, match="they run from 2025-10-26 00:50:10 UTC to"):
        learn(TRACE, requests=LOG, requests_since="2026-01-01")


def test_requests_find_their_helpers_and_walks_in_a_scenario():
    timeline, scenario = read_timeline([LOG]), learn(TRACE)
    assert timeline.helpers_in(scenario).tolist() == [1, 0, -1, -1]
    walks = timeline.walks_in([TRACE], scenario, LogOptions())
    assert walks.tolist() == [[0, 1, 1], [-1] * 3, [-1] * 3, [1, 1, -1]]
