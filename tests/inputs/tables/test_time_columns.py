from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from cellcache import InputError, learn
from cellcache.inputs.options import TraceOptions
from cellcache.inputs.report import InputReport
from cellcache.inputs.tables import text
from cellcache.inputs.traces.reading import read_trace
from tests.support.inputs import write

TIMES = [
    datetime(2025, 3, 4, 9, 5, 7, tzinfo=UTC),
    datetime(2025, 3, 13, 0, 0, 0, tzinfo=UTC),
    datetime(2025, 10, 26, 12, 30, 0, tzinfo=UTC),
]
SECONDS = [time.timestamp() for time in TIMES]


def seconds(cells, **options):
    source = pl.DataFrame({"user": "ann", "time": cells, "helper": "a"})
    return (read_trace([source], None, TraceOptions(**options), InputReport()).time / 1e6).tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S,000",
        " %Y-%m-%d  %H:%M:%S UTC ",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%-m/%-d/%Y %-I:%M:%S %p",
        "%m/%d/%y, %H:%M:%S",
        "%d %b %Y %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%B %-d, %Y %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %e %H:%M:%S %Y",
        "[%d/%b/%Y:%H:%M:%S +0000]",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
    ],
)
def test_a_spelling_gives_the_same_times(spelling):
    assert seconds([time.strftime(spelling) for time in TIMES]) == SECONDS


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_unix_time_is_read_in_any_unit(scale):
    assert seconds([int(time) * scale for time in SECONDS]) == SECONDS


def test_spellings_may_be_mixed():
    cells = ["2025-03-04T11:05:07+02:00", "2025-03-13", "26 Oct 2025 12:30"]
    assert seconds(cells) == SECONDS
    assert seconds([f"{SECONDS[0]:.0f},0", f"{SECONDS[1]:.0f}000", f"{SECONDS[2]}"]) == SECONDS


def test_the_zone_applies_only_to_times_that_name_none():
    cells = [f"{time.astimezone(ZoneInfo('Europe/Athens')):%F %T}" for time in TIMES[:2]]
    assert seconds([*cells, TIMES[2].isoformat()], time_zone="Europe/Athens") == SECONDS


@pytest.mark.parametrize("clock", ["2025-10-26 03:30:00", "2025-03-30 03:30:00"])
def test_a_local_time_that_comes_twice_or_never_is_refused(clock):
    with pytest.raises(InputError, match=f"row 2.*{clock}.*twice or never"):
        seconds(["2025-01-01 10:00:00", clock], time_zone="Europe/Athens")


def test_a_date_that_reads_either_way_needs_its_order():
    with pytest.raises(InputError, match="--date-order dmy or mdy"):
        seconds(["03/03/2025 09:05:07", "04/03/2025 09:05:07"])
    assert seconds(["04/03/2025 09:05:07"], date_order="dmy") == SECONDS[:1]
    assert seconds(["03/04/2025 09:05:07"], date_order="mdy") == SECONDS[:1]
    assert seconds(["25/03/04 09:05:07"], date_order="ymd") == SECONDS[:1]


def test_a_date_in_a_later_block_settles_the_order(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    times = [TIMES[0]] * 12 + [TIMES[1]]
    path = write(tmp_path, "user,time,ap\n" + "".join(f"a,{t:%m/%d/%Y %T},x\n" for t in times))
    assert (read_trace([path], None, TraceOptions(), InputReport()).time / 1e6).tolist() == SECONDS[
        :2
    ]


def test_both_orders_in_one_file_are_refused():
    with pytest.raises(InputError, match="row 3"):
        seconds(["13/03/2025 10:00", "14/03/2025 10:00", "03/15/2025 10:00"])


def test_a_spreadsheets_days_need_saying_so():
    days = [f"{time / 86_400 + 25_569:.10f}" for time in SECONDS]
    with pytest.raises(InputError, match="--time-format excel"):
        seconds(days)
    assert seconds(days, time_format="excel") == SECONDS


def test_any_other_form_can_be_given():
    form = "%Hh%Mm%S on %d|%m|%Y"
    assert seconds([time.strftime(form) for time in TIMES], time_format=form) == SECONDS
    assert seconds([0, 1500], time_format="ms") == [0, 1.5]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["1.76144E+09", "1.76145E+09"], "lost digits"),
        (["2025-03-04", "2025-03-05"], "no time of day"),
        (["20250304", "20250305"], "no time of day"),
        (["09:05:07", "09:06:00"], "cannot be read"),
        (["2025-03-04 09:05:07 CST"], "cannot be read"),
        (["2025-02-30 09:05:07"], "cannot be read"),
    ],
)
def test_what_is_no_whole_time_is_refused(cells, cause):
    with pytest.raises(InputError, match=cause):
        seconds(cells)


@pytest.mark.parametrize(
    "option", [{"time_zone": "Mars/Olympus"}, {"time_format": "%Q"}, {"since": "soon"}]
)
def test_a_wrong_option_is_refused_by_its_value(option):
    trace = pl.DataFrame({"user": "ann", "time": ["2025-03-04 09:05:00"], "helper": "a"})
    with pytest.raises(InputError, match=next(iter(option.values()))):
        learn(trace, **option)
