"""Columns of numbers and sizes, as people write them in any country."""

import re
import unicodedata
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import polars as pl

from cellcache.config.arrays import Floats
from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_BYTES
from cellcache.config.units import parse_size
from cellcache.inputs.tables.rows import PADDING, Rows

T = TypeVar("T")

_QUANTITY = re.compile(r"(\d[\d.,' ]*\d|\d)([Ee][-+]?\d+)? ?([^\d.,]*)")
_IN_GROUPS = re.compile(
    r"[1-9]\d{0,2}(?P<gap>[.,' ])\d{3}(?:(?P=gap)\d{3})*(?:(?!(?P=gap))[.,]\d+)?"
)
_PER_SECOND = re.compile(r"(.*?)(bps|bits?/s|b/s|B/s|Bps|BPS)")


def numbers(cells: pl.Series) -> Floats:
    """Return numbers that have no separators of thousands, and NaN for any other cell."""
    if len(cells) and cells.dtype == pl.String and (cells[0] or "").isdigit():
        whole = cells.cast(pl.Int64, strict=False)  # twice as fast as floats
        cells = whole if whole.null_count() == cells.null_count() else cells
    values = cells.cast(pl.Float64, strict=False)
    if values.null_count() > cells.null_count():
        tidy = cells.str.strip_chars(PADDING + "°").str.normalize("NFKC")
        values = tidy.str.replace_many([",", "\u2212"], [".", "-"]).cast(pl.Float64, strict=False)
    array = values.to_numpy()
    return np.where(np.isfinite(array), array, np.nan)


def read_each(rows: Rows, role: str, parse: Callable[[str], T]) -> list[T | None]:
    """Parse a column of quantities, each with its own unit or the header's. Blanks give None."""
    cells = rows.text(role)
    decimal = rows.options.decimal or _decimal_mark(rows[role])
    parsed: dict[str, T] = {}
    faults: dict[str, list[str]] = {}
    for cell in cells.filter(rows.kept & ~rows.blank(role)).unique(maintain_order=True):
        try:
            parsed[cell] = parse(_plain(cell, rows.columns[role].unit, decimal))
        except InputError as error:
            faults.setdefault(re.sub(r"""^(['"]).*?\1 """, "", str(error)), []).append(cell)
    for fault, bad in faults.items():
        rows.reject(cells.is_in(bad).to_numpy(), role, fault)
    return [parsed.get(cell) for cell in cells]


def read_amounts(rows: Rows, role: str, parse: Callable[[str], float]) -> Floats:
    """Return a column of sizes or counts, with NaN for blanks."""
    whole = rows[role].cast(pl.String).cast(pl.Int64, strict=False)
    is_plain = rows.columns[role].unit.lower() in ("", "b", "bytes")
    if is_plain and not (whole.is_null().to_numpy() & rows.kept & ~rows.blank(role)).any():
        amounts = whole.cast(pl.Float64).to_numpy()
    else:
        amounts = np.array(read_each(rows, role, parse), float)
    rows.reject((amounts < 0) | (amounts > MAX_BYTES), role, "is not from 0 to 2^62")
    return amounts


def parse_count(text: str) -> float:
    try:
        return float(text.removesuffix("%"))
    except ValueError:
        raise InputError("is not a number") from None


def parse_slot_bytes(text: str, slot_seconds: float) -> int:
    """Return the bytes in a slot, from a size or from a speed such as "12 Mbit/s"."""
    if not (match := _PER_SECOND.fullmatch(text)):
        return parse_size(text)
    if match[2] == "BPS" or re.search("[mg]b/s", text):
        raise InputError("could be bits or bytes; write Mbit/s or MB/s")
    return int(parse_size(match[1]) * slot_seconds / (1 if match[2][0] == "B" else 8))


def _decimal_mark(cells: pl.Series) -> str | None:
    """Return the mark that a column uses for decimals, if some of its cells show it."""
    if cells.dtype != pl.String:
        return "."
    marks = [
        mark
        for mark, other in (".,", ",.")
        if cells.str.contains(rf"\d[{mark}](\d\d?|\d{{4,}})(\D|$)|\d[{other}]\d{{3}}[.,]\d").any()
    ]
    return marks[0] if len(marks) == 1 else None


def _plain(cell: str, column_unit: str, decimal: str | None) -> str:
    """Rewrite a quantity with a decimal point, no separators of thousands, and its unit."""
    match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", cell).replace("\u2019", "'"))
    if not match:
        raise InputError("is not a number of 0 or more")
    number, exponent, unit = match[1], match[2] or "", match[3] or column_unit
    if not exponent and (groups := _IN_GROUPS.fullmatch(number)):
        gap = groups["gap"]
        could_be_decimal = re.fullmatch(r"\d+[.,]\d{3}", number)
        if could_be_decimal and decimal is None:
            raise InputError("has either decimals or thousands; say which by --decimal . or ,")
        if not could_be_decimal or gap != decimal:
            number = number.replace(gap, "")
    return f"{number.replace(',', '.')}{exponent} {unit.replace('percent', '%')}".strip()
