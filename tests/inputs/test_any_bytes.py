"""Whatever a file holds, the answer is a scenario or a clear error, and it comes soon."""

import gzip
import io
import os
import resource
import zipfile
from contextlib import suppress

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcache import InputError, Scenario, learn, load
from cellcache.config import limits
from tests.support.commands import cellcache
from tests.support.inputs import FORMATS, ROOT, SAVED, frame, write

TRACE = frame([("ann", 0, "Café"), ("ann", 100, "Library")])
SITES = pl.read_csv(SAVED / "sites.csv")


def binary(method):
    buffer = io.BytesIO()
    getattr(pl.read_csv(SAVED / "clean.csv"), method)(buffer)
    return buffer.getvalue()


def saved(*names):
    return [(SAVED / name).read_bytes() for name in names]


RADIUS = (
    b'Sun Oct 26\n\tAcct-Status-Type = Start\n\tCalled-Station-Id = "a:b"\n'
    b'\tCalling-Station-Id = "c"\n\tTimestamp = 1761439800\n\n'
) * 2
READERS = {
    "trace": (
        lambda path, **options: learn(path, sites=SITES, **options),
        saved("no-header.csv", "spreadsheet.csv", "sessions.csv", "clocks-go-back.csv")
        + saved("positions-with-a-lost-fix.csv", "unicode-text.txt", "other-order.csv.gz"),
    ),
    "binary": (learn, [binary("write_parquet"), binary("write_excel")]),
    "sites": (
        lambda path, **options: learn(TRACE, sites=path, **options),
        [*saved("sites.csv"), b"id;cache (GB);rate;bandwidth\na;1,5;2 Mbit/s;1.000.000\nb;5%;7;\n"],
    ),
    "users": (
        lambda path, **options: learn(sites=SITES, users=path, range=99, bandwidth=9, **options),
        saved("sites.csv"),
    ),
    "requests": (
        lambda path, **options: learn(requests=path, **options),
        [
            *saved("access.log", "requests.tsv"),
            b"user,file,size,count,ap\nu,f,1 kB,2,a\nv,g,5,1,b\n",
        ],
    ),
    "other logs": (
        lambda path, **options: learn(requests=path, **options),
        [path.read_bytes() for path in sorted(FORMATS.glob("*.log"))],
    ),
    "own format": (
        lambda path, **options: learn(
            requests=path, log_format='%h %l %u %t "%r" %s %b', **options
        ),
        saved("access.log"),
    ),
    "other traces": (
        lambda path, **options: learn(path, sites=SITES, **options),
        saved(*(f"formats/{n}" for n in ("syslog.log", "geolife.plt", "xml-trace.gpx", "zip.zip")))
        + saved(*(f"formats/{n}.csv" for n in ("cell-area", "compact-time", "null-end")))
        + [RADIUS],
    ),
    "maps": (
        lambda path, **options: learn(TRACE, sites=path, **options),
        saved("formats/geojson-sites.geojson", "formats/xml-sites.kml", "formats/gtfs-stops.txt"),
    ),
    "scenario.json": (lambda path, **_: load(path), saved("scenario-rounded.json")),
    "scenario.toml": (lambda path, **_: load(path), [(ROOT / "config/minimal.toml").read_bytes()]),
}
TOKENS = [b"", b",", b";", b'"', b"\n", b"\r", b" ", b"\0", b"-", b".", b"nan", b"1e999", b"9" * 25]
TOKENS += [b"{", b"[", b"<", b"\\", b"#", b"null", b"\\ud800"]


@st.composite
def damaged(draw, samples):
    data = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 4))):
        at, cut = draw(st.integers(0, len(data))), draw(st.sampled_from([0, 1, 1, 4, 30, 9999]))
        data = data[:at] + draw(st.sampled_from(TOKENS) | st.binary(max_size=3)) + data[at + cut :]
    return data


@pytest.mark.parametrize("reader", READERS)
@given(data=st.data(), skip_bad_rows=st.booleans())
@settings(max_examples=int(os.environ.get("EXAMPLES", "40")))
def test_any_bytes_give_a_scenario_or_a_clear_error(reader, tmp_path_factory, data, skip_bad_rows):
    read, samples = READERS[reader]
    content = data.draw(damaged(samples) | damaged(samples) | st.binary())
    path = write(tmp_path_factory.getbasetemp(), content, reader)
    with suppress(InputError):
        assert isinstance(read(path, skip_bad_rows=skip_bad_rows), Scenario)


def bomb(start, filler):
    """Return 10 MB of gzip that expands to 10 GB."""
    return gzip.compress(start) + gzip.compress(filler * (10**7 // len(filler))) * 1000


def corner_workbook():
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "user")
        sheet.write("XFD1048576", "far away")
    return buffer.getvalue()


def swelling_workbook():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(10**7))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("blank.gz", lambda: bomb(b"user,time,ap\na,1,b\n", b"\n")),
        ("line.csv", lambda: b"a,1,b\n" + b"x" * 2 * limits.MAX_LINE_BYTES + b"\n"),
        ("wide.csv", lambda: b"user,time,ap" + b"," * 5000 + b"\na,1,b\n"),
        ("swelling.xlsx", swelling_workbook),
        ("helpers.csv", lambda: "user,time,ap\n" + "".join(f"a,1,{n}\n" for n in range(100_100))),
        ("spaces.json", lambda: bomb(b"{", b" ")),
        ("deep.json", lambda: "[" * 100_000),
        ("deep.toml", lambda: "a = " + "[" * 100_000),
        ("dotted.toml", lambda: 'a."b".' * 100_000 + "c = 1"),
    ],
)
def test_input_past_a_limit_is_refused(name, content, tmp_path):
    read = load if name.endswith((".json", ".toml")) else learn
    with pytest.raises(InputError, match=r"limit|too deeply"):
        read(write(tmp_path, content(), name))


@pytest.mark.parametrize("content", [lambda: bomb(b"user,time,ap\n", b"a,1,b\n"), corner_workbook])
def test_a_small_file_that_would_fill_memory_is_refused_under_a_cap(content, tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    threads = {"POLARS_MAX_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"}  # each reserves memory
    path = write(tmp_path, content())
    done = cellcache("learn", path, exits=2, preexec_fn=cap, env=os.environ | threads)
    assert "past the limit" in done.stderr
