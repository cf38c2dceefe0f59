"""What a column of times holds before it is parsed: its date may stand apart, or it may be open."""

import re

import polars as pl

from cellcache.inputs.tables.columns import most_are
from cellcache.inputs.tables.rows import PADDING, Rows

COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[012])[0-3]\d(\d{4}|\d{6}(\d{3})?)?")
_NEVER = (
    r"(?i)^\s*(|-|null|\\N|\(null\)|none|nil|na[tn]?|n/a"
    r"|0000-00-00.*|1970-01-01[ T]00:00:00.*|9999-.*)\s*$"
)
"""The end of a session that is still open, as databases write it."""


def time_cells(rows: Rows, role: str) -> pl.Series:
    """Return a column of times, with the date in front if that has a column of its own."""
    cells, date = rows[role], "date" if role == "time" else f"{role}_date"
    if role != "time" and cells.dtype == pl.String:
        is_open = cells.str.contains(_NEVER)
        cells = cells.set(is_open.fill_null(False), None) if is_open.any() else cells
    if date not in rows or not (cells.dtype == pl.String or cells.dtype.is_numeric()):
        return cells
    clock = cells.cast(pl.String).str.strip_chars(PADDING)
    day = rows.text(date).str.replace(r"[ T]00:00:00(\.0+)?$", "")
    if width := _bare_clock_width(rows, role, date):
        # As numbers, they lose the zeros in front and may gain one behind.
        day, clock = day.str.strip_suffix(".0"), clock.str.strip_suffix(".0").str.zfill(width)
        if not (given := rows.options.time_format):
            clock = clock.str.replace(r"^(\d\d)(\d\d)(\d\d)$", "${1}:${2}:${3}")
        return day + (" " if " " in (given or " ") else "") + clock
    return (day + " " + clock).zip_with(clock.str.contains(r"^\d\d?:\d\d").fill_null(False), clock)


def _bare_clock_width(rows: Rows, role: str, date: str) -> int:
    """Return 6 for times of day like 140022, 4 if --time-format says 1400, and otherwise 0."""
    clocks, days = (
        [cell.removesuffix(".0") for cell in rows.table.cells(rows.columns[r])]
        for r in (role, date)
    )
    given = rows.options.time_format or ""
    if not most_are(re.compile(r"\d{1,6}"), clocks):
        return 0
    if given:
        return 0 if "%H" not in given else 6 if "%S" in given else 4
    is_compact = most_are(COMPACT_DATE, days)
    lengths = set(map(len, clocks))
    return 6 if lengths == {6} or (is_compact and max(lengths) > 4) else 0
