"""One trace, saved in many ways, always gives one chain."""

import csv
import gzip
import io
import os
import threading
import unicodedata
from datetime import UTC, datetime

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from cellcache import InputError, learn
from cellcache.inputs.tables import text
from tests.support.inputs import SAVED, write

CLEAN = (SAVED / "clean.csv").read_text(encoding="utf-8")
HEADER, *ROWS = csv.reader(CLEAN.splitlines())
BODY = CLEAN.partition("\n")[2]


@pytest.fixture(scope="module")
def chain():
    return learn(SAVED / "clean.csv").mobility


def saved(rows, **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, **dialect).writerows(rows)
    return buffer.getvalue()


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip under any name": gzip.compress(CLEAN.encode("utf-16")),
    "separate accents": CLEAN.replace("é", unicodedata.normalize("NFD", "é"), 2),
    "no-break space": CLEAN.replace("Gate 2", "Gate\xa02", 2),
    "CR": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 5).rstrip(),
    "bars": CLEAN.replace(",", "|"),
    "spaces": saved([HEADER, *ROWS], delimiter=" "),
    "aligned": "".join(f'  {u:6}{t:>12}  "{h}"\n' for u, t, h in [HEADER, *ROWS]),
    "padding": CLEAN.replace(",", " , "),
    "quotes": saved([HEADER, *ROWS], quoting=csv.QUOTE_ALL),
    "spaces before quotes": saved([HEADER, *ROWS], quoting=csv.QUOTE_ALL).replace(",", ", "),
    "letter case": CLEAN.replace("user,time,helper", "USER,Time (s),AP_Name").replace("OFF", "off"),
    "title": "Users by time and AP\nExported,2025-10-26\n\n" + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "commented header": "# " + saved([HEADER, *ROWS], delimiter=" "),
    "empty rows": CLEAN.replace("\nb2", "\n\n  \n,,\nb2") + ",,\n\n",
    "files joined": CLEAN.replace("\nb2", "\n\ufeffUser,Time,Helper\nb2", 1),
    "separators at the end": "user,time,helper\n" + BODY.replace("\n", ",,\n"),
    "empty cells left out": "user,time,helper,note\n" + BODY.replace("\n", ",x\n", 3),
    "notes on two lines": saved([[*HEADER, "note"], *([*r, 'a,\n"b"'] for r in ROWS)]),
    "an inch mark": "user,time,helper,screen\n" + BODY.replace("\n", ',5" x\n'),
    "bad bytes in no use": b"user,time,helper,note\n" + BODY.encode().replace(b"\n", b",\xff\n"),
    "row numbers": saved([["id", *HEADER], *([n, *r] for n, r in enumerate(ROWS))]),
    "no header, reversed": saved(row[::-1] for row in ROWS),
    "no header, a title": "Export\n" + BODY,
    "exponents": saved((u, f"{int(t):.9E}", h) for u, t, h in ROWS),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_text_gives_the_clean_result(form, chain, tmp_path):
    assert learn(write(tmp_path, FORMS[form], "a [copy]*.CSV")).mobility == chain


@pytest.mark.parametrize("form", ["notes on two lines", "mixed line ends", "UTF-32", "cp1252"])
def test_the_edges_of_blocks_change_nothing(form, chain, tmp_path, monkeypatch):
    for size in (161, 194):
        monkeypatch.setattr(text, "BLOCK_BYTES", size)
        assert learn(write(tmp_path, FORMS[form])).mobility == chain


def test_one_row_with_no_line_end_is_a_row(tmp_path):
    assert learn(write(tmp_path, "user,time,ap\nann,100,a")).mobility.initial == {"a": 1}


def test_a_pipe_is_read_once(chain, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[CLEAN.encode()])
    writer.start()
    assert learn(pipe).mobility == chain
    writer.join()


def test_frames_and_parquet_give_the_clean_result(chain, tmp_path):
    numbers = pl.read_csv(SAVED / "clean.csv")
    dates = numbers.with_columns(pl.from_epoch("time"), pl.col("helper").cast(pl.Categorical))
    dates.write_parquet(tmp_path / "trace")
    theirs = pd.read_csv(SAVED / "clean.csv")
    zoned = theirs.assign(time=pd.to_datetime(theirs.time, unit="s", utc=True))
    zoned = zoned.set_index("time").tz_convert("Europe/Athens")
    for source in (numbers, dates, tmp_path / "trace", theirs, zoned):
        assert learn(source).mobility == chain


def test_whole_numbers_that_pandas_made_floats_are_the_same_ids():
    trace = pd.DataFrame({"user": 1, "time": [0, 100, 200], "cell": [7, None, 8]})
    assert [helper.id for helper in learn(trace, skip_bad_rows=True).helpers] == ["7", "8"]


def workbook(path, sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "d/m/yy h:mm:ss"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number + 2, 1, row)
    return path


def test_a_workbook_gives_the_sheet_that_fits(chain, tmp_path):
    times = [datetime.fromtimestamp(int(t), UTC).replace(tzinfo=None) for _, t, _ in ROWS]
    rows = [(u, t.date(), t.time(), h) for (u, _, h), t in zip(ROWS, times, strict=True)]
    sheets = {"About": [["Made up"]], "Log": [["Export"], ["User", "Date", "Time", "AP"], *rows]}
    assert learn(workbook(tmp_path / "a.xlsx", sheets)).mobility == chain


def test_a_workbook_with_two_sheets_that_fit_needs_one_named(chain, tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"Mon": [HEADER, *ROWS[:4]], "Tue": [HEADER, *ROWS]})
    with pytest.raises(InputError, match="--sheet"):
        learn(path)
    assert learn(path, sheet="Tue").mobility == chain


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Кафе", "cp1251"), ("咖啡", "gbk"), ("カフェ", "cp932"), ("Łódź", "cp1250")],
)
def test_another_code_page_is_refused_until_it_is_named(name, encoding, chain, tmp_path):
    path = write(tmp_path, CLEAN.replace("Café", name).encode(encoding))
    with pytest.raises(InputError, match=r"line 6.*--encoding"):
        learn(path)
    assert learn(path, encoding=encoding).mobility.initial[name] == chain.initial["Café"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a1,1761439999,Gate, 2", "more than 3 cells"),
        ("a1,1761439999", "helper is empty"),
        (",1761439999,Gate 2", "user is empty"),
        ("a1,1761439999,#N/A", "spreadsheet's error"),
        ("3.5E+14,1761439999,Gate 2", "lost digits"),
        ("a1,17614399,Gate 2", "decades away"),
        ('a1,1761439999,"Gate" 2', "quotes"),
        ('a1,1761439999,"Gate\na1,1761440000,2"', "line break"),
    ],
)
def test_a_bad_row_is_refused_by_its_line_or_skipped_and_counted(
    row, cause, chain, tmp_path, caplog
):
    path = write(tmp_path, "Title\n\n" + CLEAN.replace("\nb2", f"\n\n{row}\nb2", 1))
    with pytest.raises(InputError, match=f"line 13: .*{cause}.*--skip-bad-rows"):
        learn(path)
    assert learn(path, skip_bad_rows=True).mobility == chain
    assert "skipped 1 row" in caplog.text


def test_columns_can_be_named_or_numbered(chain, tmp_path):
    path = write(tmp_path, "Gerät,Zeit,Ort\n" + BODY)
    with pytest.raises(InputError, match=r"'Gerät'.*--columns"):
        learn(path)
    assert learn(path, columns="user=gerät,time=Zeit,helper=3").mobility == chain
    with pytest.raises(InputError, match="no column 'Platz'"):
        learn(path, columns={"helper": "Platz"})
    with pytest.raises(InputError, match="no role 'place'"):
        learn(path, columns={"place": "Ort"})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("user,time,helper,Helper\n" + BODY.replace("\n", ",x\n"), "both called"),
        ("user,time,ap,dB\n" + BODY.replace("\n", ",\n") + "c3,1761441300,-60\n", "fewer than 4"),
        ("user,date,time,ap\na,2025-10-26,3600,x\n", "no time of day"),
        ("badge,time,helper\n" + BODY, "--user-per-file"),
        ("a1,1761439834,Gate 2\n" + CLEAN, "above the header"),
        (saved((h, t, u) for u, t, h in ROWS if h != "OFF"), "could be the user"),
        (saved((t, h, -60) for _, t, h in ROWS), "unclear"),
        ("user,time,helper\n" + "\n" * 200 + BODY, "hold no data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as xlsx"),
        (b"PAR1 and no more", "cannot be read"),
        (b"PK\x03\x04 and no more", "not an xlsx"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_a_doubtful_table_is_refused(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        learn(write(tmp_path, content))


def test_ids_that_look_alike_stay_apart_with_a_warning(tmp_path, caplog):
    scenario = learn(write(tmp_path, CLEAN.replace("Library", "LIBRARY", 1)))
    assert {"LIBRARY", "Library"} < {helper.id for helper in scenario.helpers}
    assert "look alike" in caplog.text
