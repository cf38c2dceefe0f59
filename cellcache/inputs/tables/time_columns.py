"""Columns of times. They become microseconds of Unix time."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.config.errors import InputError
from cellcache.inputs.options import TraceOptions
from cellcache.inputs.report import quoted
from cellcache.inputs.tables.date_formats import NO_SUCH_TIME, NO_TIME, from_text, in_zone, parse
from cellcache.inputs.tables.quantities import numbers
from cellcache.inputs.tables.rows import PADDING, Rows
from cellcache.inputs.tables.time_cells import COMPACT_DATE, time_cells

SECOND = 10**6
LOOKS_LIKE_TIME = re.compile(
    r"\d{9,19}([.,]\d+)?|\d\.\d+[Ee]\+?(0?9|1\d)|.*\d{4}.*\d:\d\d.*|.*[/.-]\d\d[ T]\d+:\d\d.*"
)

_FURTHEST = 25 * 10**10 * SECOND  # in the year 9892
_PLAUSIBLE = (3 * 10**8 * SECOND, 7 * 10**9 * SECOND)  # 1979 to 2191
_UNITS = {
    name: micros
    for names, micros in {
        "ns": 0.001,
        "us \u00b5s": 1,
        "ms": 1000,
        "s sec secs seconds": SECOND,
        "min mins minutes": 60 * SECOND,
        "h hours": 3600 * SECOND,
    }.items()
    for name in names.split()
}
_SHORT_YEAR = re.compile(r"[12]\d(0[1-9]|1[012])[0-3]\d[0-2]\d[0-5]\d[0-5]\d")
_ROUNDED = re.compile(r"\d(\.\d{1,5})?E\+(09|1\d)")


def with_times(batches: Iterator[Rows], *roles: str) -> Iterator[tuple[Rows, list[Ints]]]:
    """Yield each batch with its times. Only those of the first role must be present.

    Batches whose dates could be read in two orders wait for a later date that settles it.
    """
    orders = ["dmy", "mdy", "ymd"]
    waiting: list[Rows] = []
    for rows in batches:
        orders = [rows.options.date_order] if rows.options.date_order else orders
        readings = _readings(rows, roles, orders)
        orders = list(readings)
        times = readings[orders[0]]
        agree = all(other is times or np.array_equal(times, other) for other in readings.values())
        if len(orders) == 1 or (agree and not waiting):
            for early in waiting:
                yield _checked(early, roles, _readings(early, roles, orders)[orders[0]])
            waiting.clear()
            yield _checked(rows, roles, times)
        else:
            waiting.append(rows)
    if waiting:
        rows = waiting[0]
        rivals = np.array(list(_readings(rows, roles, orders).values()))  # (orders, roles, rows)
        role, row = divmod(int((rivals != rivals[0]).any(axis=0).argmax()), len(rows))
        date = quoted(time_cells(rows, roles[role])[row])
        raise InputError(
            f"{rows.place(row)}: the date {date} can be read in "
            f"more than one way; say which by --date-order {' or '.join(orders)}"
        )


def read_durations(rows: Rows, role: str) -> Ints:
    """Return lengths of time, given as H:MM:SS or as numbers: seconds, or the header's unit."""
    cells = rows[role]
    if cells.dtype == pl.Duration:
        micros = cells.dt.total_microseconds().cast(pl.Float64).to_numpy()
    else:
        unit = _UNITS.get(rows.columns[role].unit.lower() or "s", np.nan)
        parts = rows.text(role).str.extract_groups(r"^(\d+):(\d\d):(\d\d(?:\.\d+)?)$")
        seconds = parts.struct.unnest().cast(pl.Float64, strict=False).to_numpy() @ [3600, 60, 1]
        micros = np.where(np.isnan(seconds), numbers(rows.text(role)) * unit, seconds * SECOND)
    durations = _rounded(micros)
    is_bad = (durations == NO_TIME) & ~rows.blank(role)
    rows.reject(is_bad, role, "is neither H:MM:SS nor a number of seconds, minutes or hours")
    return durations


def parse_time(text: str, option: str, options: TraceOptions) -> int:
    """Return the time in an option: a date, a date and time, or Unix time."""
    cells = pl.Series([text])
    if _is_numeric(cells):
        times = _from_numbers(cells, "")
    else:
        times, _ = from_text(cells, options.date_order or "", options.time_zone)
    if times[0] <= NO_SUCH_TIME:
        raise InputError(f"{option}: {text!r} is not a time like 2025-10-26 or 2025-10-26T14:30")
    return int(times[0])


def format_time(time: int) -> str:
    if time < _PLAUSIBLE[0]:
        return f"{time / SECOND:,.0f} s"
    return f"{datetime.fromtimestamp(0, UTC) + timedelta(microseconds=time):%Y-%m-%d %H:%M:%S} UTC"


def format_span(times: Ints) -> str:
    return f"{format_time(int(times.min()))} to {format_time(int(times.max()))}"


def _readings(rows: Rows, roles: tuple[str, ...], orders: list[str]) -> dict[str, list[Ints]]:
    """Return the times under each order of day and month that reads the most of them."""
    readings = {}
    for order in orders:
        columns = [_read(rows, role, order) for role in roles]
        readings[order] = [times for times, _ in columns]
        if not any(order_matters for _, order_matters in columns):
            return dict.fromkeys(orders, readings[order])
    counts = {order: np.sum(np.not_equal(times, NO_TIME)) for order, times in readings.items()}
    return {order: readings[order] for order in orders if counts[order] == max(counts.values())}


def _read(rows: Rows, role: str, order: str) -> tuple[Ints, bool]:
    cells, options = time_cells(rows, role), rows.options
    given = options.time_format or ""
    if cells.dtype == pl.Datetime:
        return in_zone(cells, options.time_zone), False
    if cells.dtype == pl.Duration:
        return cells.dt.total_microseconds().fill_null(NO_TIME).to_numpy(), False
    if given and given not in (*_UNITS, "excel"):
        try:
            parsed = parse(
                cells.cast(pl.String).str.strip_chars(PADDING), given.replace(".%f", "%.f")
            )
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            raise InputError(f"--time-format: {given!r} is not like '%d/%m/%Y %H:%M'") from None
        return in_zone(parsed, options.time_zone), False
    if given == "excel":  # days from 30 December 1899, on the local clock; good to a millisecond
        local = _rounded(np.round((numbers(cells) - 25569) * 86_400_000) * 1000)
        parsed = pl.Series(local).replace(NO_TIME, None).cast(pl.Datetime("us"))
        return in_zone(parsed, options.time_zone), False
    if given or _is_numeric(cells):
        unit = given or rows.columns[role].unit.lower()
        if unit not in _UNITS:
            _refuse_doubtful_numbers(rows, role)
        return _from_numbers(cells, unit), False
    cells = cells.cast(pl.String)
    if cells.str.len_bytes().max() in range(8, 12) and from_text(cells, order, "UTC")[0].max() > 0:
        raise InputError(
            f"{rows.table.name}: {rows.columns[role]} holds dates with no time of day; "
            "name both columns as date=NAME,time=NAME, with --columns or --requests-columns"
        )
    return from_text(cells, order, options.time_zone)


def _checked(rows: Rows, roles: tuple[str, ...], columns: list[Ints]) -> tuple[Rows, list[Ints]]:
    for role, times in zip(roles, columns, strict=True):
        if _PLAUSIBLE[0] <= times.min() and times.max() < _PLAUSIBLE[1]:
            continue
        is_unread = times == NO_TIME
        is_given = np.ones(len(rows), bool) if role == roles[0] else _is_given(rows, role)
        form = rows.options.time_format
        advice = f" as {form!r}" if form else "; --time-format gives its form"
        rows.reject(is_unread & is_given, role, f"cannot be read{advice}")
        zone = rows.options.time_zone
        rows.reject(times == NO_SUCH_TIME, role, f"comes twice or never in {zone}; add its offset")
        if "date" in rows:  # a bare number beside a date would fold all days into one
            rows.reject(
                ~is_unread & (times < _PLAUSIBLE[0]), role, "is no time of day like 14:30:00"
            )
        is_odd = ~is_unread & ((times < _PLAUSIBLE[0]) | (times >= _PLAUSIBLE[1]))
        if not form and 2 * is_odd.sum() < (~is_unread).sum():
            rows.reject(is_odd, role, "is decades away from the others")
        rows.reject(~is_unread & (np.abs(times) > _FURTHEST), role, "is past the year 9000")
    return rows, columns


def _is_given(rows: Rows, role: str) -> Bools:
    return time_cells(rows, role).is_not_null().to_numpy()


def _is_numeric(cells: pl.Series) -> bool:
    sample = cells.drop_nulls().head(50).cast(pl.String)
    if len(sample) and all(map(COMPACT_DATE.fullmatch, sample)):
        return False
    return cells.dtype.is_numeric() or 2 * int(np.isnan(numbers(sample)).sum()) < len(sample)


def _refuse_doubtful_numbers(rows: Rows, role: str) -> None:
    sample = rows[role].drop_nulls().head(50).cast(pl.String)
    values = numbers(sample)
    values = values[~np.isnan(values)]
    if ((values > 20_000) & (values < 80_000)).all() and (values % 1).any():
        fault = "could be a spreadsheet's days, or seconds; say --time-format excel or s"
    elif len(sample) and all(map(_SHORT_YEAR.fullmatch, sample)):
        fault = "could be a date, or milliseconds; say --time-format %y%m%d%H%M%S or ms"
    elif len(sample) and all(map(_ROUNDED.fullmatch, sample)):
        fault = "has lost digits, as long numbers do in a spreadsheet; export the times again"
    else:
        return
    raise InputError(f"{rows.place(0)}: the {role} {quoted(sample[0])} {fault}")


def _from_numbers(cells: pl.Series, unit: str) -> Ints:
    """Read Unix times. Unless it is given, the unit is the one that puts each before year 5138."""
    values = numbers(cells)
    if unit in _UNITS:
        return _rounded(values * _UNITS[unit])
    if not (values >= 1e11).any():
        return _rounded(values * SECOND)
    scale = np.select([values < 1e11, values < 1e14, values < 1e17], [SECOND, 1000, 1], 0.001)
    return _rounded(values * scale)


def _rounded(micros: Floats) -> Ints:
    return np.where(np.abs(micros) < _FURTHEST, np.rint(micros), NO_TIME).astype(np.int64)
