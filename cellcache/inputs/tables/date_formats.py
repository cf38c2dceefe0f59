"""Dates and times as text. This module finds their format, and polars parses them."""

import re
from functools import lru_cache
from itertools import product

import numpy as np
import polars as pl

from cellcache.config.arrays import Ints
from cellcache.inputs.tables.rows import PADDING

NO_TIME = np.iinfo(np.int64).min
NO_SUCH_TIME = NO_TIME + 1
"""A time that the zone's clocks skip, or show twice."""

# The spellings of a date, by the order that they assume. Those under "" can be read only one way.
_DATES = {
    "": [
        *(f"%Y{mark}%m{mark}%d" for mark in "-/."),
        *(f"%d{mark}%B{mark}{year}" for mark in " -/" for year in ("%Y", "%y")),
        *("%B %d %Y", "%Y-%B-%d", "%Y%m%d"),
    ],
    "dmy": [f"%d{mark}%m{mark}{year}" for mark in "/.-" for year in ("%Y", "%y")],
    "mdy": [f"%m{mark}%d{mark}{year}" for mark in "/.-" for year in ("%Y", "%y")],
    "ymd": ["%y/%m/%d", "%y-%m-%d"],
}
_CLOCKS = ("%H:%M:%S", "%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p")
_WHOLE = (
    "%d/%b/%Y:%H:%M:%S",
    "%b %d %H:%M:%S %Y",
    "%b %d %H:%M:%S%.f %Y",
    "%Y.%m.%d_%H.%M.%S",
    *(f"%Y%m%d{gap}%H%M%S" for gap in ("T", "", " ", "_", "-")),
    "%Y%m%d%H%M",
    "%Y%m%d%H%M%S%3f",
)
_TIDYING = {
    r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ": "",
    r"(?i)\s*(UTC|GMT) ?([+-])": "${2}",
    r"(?i)\s*(UTC|GMT)$": "Z",
    r"(:\d\d),(\d)": "${1}.${2}",
    r"[\s,]+": " ",
    r"^\[|\]$": "",
}


def from_text(cells: pl.Series, order: str, zone: str) -> tuple[Ints, bool]:
    """Return times in any mixture of spellings, and whether the order of day and month mattered."""
    times = np.full(len(cells), NO_TIME)
    left = np.flatnonzero(cells.is_not_null().to_numpy())
    cells = cells.drop_nulls()
    order_matters = False
    for attempt in range(40):
        if not len(left):
            break
        if attempt == 1:  # most files need only the first attempt, and so are spared this
            cells = cells.str.strip_chars(PADDING).str.normalize("NFKC")
            for pattern, replacement in _TIDYING.items():
                cells = cells.str.replace_all(pattern, replacement)
        shapes = (cells if attempt else cells.head(1)).str.replace_all("[0-9]", "1")
        shape = shapes.mode().sort()[0]
        formats = _formats(shape)
        order_matters |= bool(formats) and "" not in formats
        if format := formats.get("") or formats.get(order):
            parsed = parse(cells, format)
            # %Y also reads two digits, which a later attempt will read properly.
            times[left] = in_zone(parsed.set(parsed.dt.year() < 1900, None), zone)
        is_left = times[left] == NO_TIME
        if attempt:
            is_left &= (shapes != shape).to_numpy()
        left, cells = left[is_left], cells.filter(is_left)
    return times, order_matters


@lru_cache(1024)
def _formats(shape: str) -> dict[str, str]:
    """Return the format for each order that reads a time whose digits are all ones."""
    if not 6 <= len(shape) <= 50 or "11" not in shape:
        return {}
    zone = "%#z" if re.search(r"(:11|1{6}).*?(Z|[+-]11:?(11)?)$", shape) else ""
    candidates = [("", whole + zone) for whole in _WHOLE]
    clocks = [("T" if "1T1" in shape else " ") + clock + zone for clock in _CLOCKS]
    for order, dates in _DATES.items():
        candidates += [(order, date + clock) for date, clock in product(dates, [*clocks, ""])]
    attempts = (
        pl.lit(shape).str.to_datetime(format, strict=False).dt.year().alias(str(index))
        for index, (_, format) in enumerate(candidates)
    )
    formats: dict[str, str] = {}
    for (order, format), year in zip(candidates, pl.select(attempts).row(0), strict=True):
        if year == (1111 if "%Y" in format else 2011):
            formats.setdefault(order, format)
    return formats


def parse(cells: pl.Series, format: str) -> pl.Series:
    return cells.str.to_datetime(format, time_unit="us", strict=False, cache=False)


def in_zone(parsed: pl.Series, zone: str) -> Ints:
    """Return microseconds of Unix time. The zone is for times that name none."""
    placed = parsed
    if parsed.dtype.time_zone is None and zone != "UTC":  # type: ignore[attr-defined]
        placed = parsed.dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
    times = placed.dt.epoch("us").fill_null(NO_SUCH_TIME).to_numpy()
    return np.where(parsed.is_null().to_numpy(), NO_TIME, times)
