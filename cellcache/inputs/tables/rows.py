"""Batches of a table's rows by role. This is where a bad row is refused, or skipped and counted."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import polars as pl

from cellcache.config.arrays import Bools
from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_ROWS
from cellcache.inputs.options import TraceOptions
from cellcache.inputs.report import InputReport, quoted, some
from cellcache.inputs.tables.columns import BLANKS, Column, Table

PADDING = " \t\n\xa0\u3000\u200b\ufeff\0"
"""What exports and typists leave around a value."""

_TOTAL = re.compile(r"\s*(grand )?(totals?|sum)\b:?\s*", re.IGNORECASE)


@dataclass
class Rows:
    table: Table
    columns: dict[str, Column]
    frame: pl.DataFrame
    options: TraceOptions
    report: InputReport
    kept: Bools
    """The rows that have been neither skipped nor found bad."""

    def __getitem__(self, role: str) -> pl.Series:
        return self.frame[str(self.columns[role].index)]

    def __setitem__(self, role: str, cells: pl.Series) -> None:
        self.frame = self.frame.with_columns(cells.alias(str(self.columns[role].index)))

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __len__(self) -> int:
        return self.frame.height

    def text(self, role: str) -> pl.Series:
        """Return a column as text without its padding."""
        return self[role].cast(pl.String).fill_null("").str.strip_chars(PADDING)

    def blank(self, role: str) -> Bools:
        """Say which cells give no value."""
        if self[role].dtype != pl.String:
            return self[role].is_null().to_numpy()
        return self.text(role).is_in(BLANKS).to_numpy()

    def place(self, row: int) -> str:
        return f"{self.table.name}, {self.table.row_word} {self.frame['line'][row]}"

    def skip(self, which: Bools, cause: str, *, warn: bool = True) -> None:
        """Leave rows out, and count them."""
        which = which & self.kept
        if which.any():
            place = self.place(int(which.argmax())) if warn else None
            self.report.skip(int(which.sum()), cause, place)
            self.kept &= ~which

    def reject(self, which: Bools, role: str | None, fault: str) -> None:
        """Refuse the first of some bad rows, unless the user asked to skip such rows."""
        which = which & self.kept
        if self.options.skip_bad_rows or not which.any():
            return self.skip(which, f"the {role} {fault}" if role else fault)
        row = int(which.argmax())
        if role:
            value = self[role].cast(pl.String)[row] if self[role].dtype != pl.Duration else "..."
            fault = f"the {role} {quoted(value)} {fault}" if value else f"the {role} is empty"
        raise InputError(f"{self.place(row)}: {fault} (--skip-bad-rows skips such rows)")


def batches(
    table: Table, columns: dict[str, Column], options: TraceOptions, report: InputReport
) -> Iterator[Rows]:
    """Yield a table's rows, without those that are empty or repeat the header."""
    options = options.model_copy(update=table.settled)
    used = {column.index: column for column in columns.values()}

    def frames() -> Iterator[pl.DataFrame]:
        for frame in table.read(sorted(used)):
            if frame.height and frame["line"][-1] > MAX_ROWS:
                raise InputError(f"{table.name}: past the limit of {MAX_ROWS:,} rows")
            yield _without_filler(frame, list(used.values()))

    for frame in _one_ahead(frames()):
        if not frame.height:
            continue
        report.progress(f"Reading {table.name}, {table.row_word} {frame['line'][-1]:,}")
        report.rows_read += frame.height
        rows = Rows(table, columns, frame, options, report, np.ones(frame.height, bool))
        if "fault" in frame.columns:
            for fault in frame["fault"].drop_nulls().unique(maintain_order=True):
                rows.reject(frame["fault"].eq_missing(fault).to_numpy(), None, fault)
        if _TOTAL.fullmatch(str(frame[str(min(used))][-1])):
            is_last = np.arange(len(rows)) == len(rows) - 1
            rows.reject(is_last, None, "it seems to hold the totals of the rows above")
        yield rows


def _one_ahead(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Read the next frame on another core while this one is being understood."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, frames, None)
        while (frame := coming.result()) is not None:
            coming = thread.submit(next, frames, None)
            yield frame


def _without_filler(frame: pl.DataFrame, columns: list[Column]) -> pl.DataFrame:
    suspects = frame
    for column in columns:  # one at a time, since hardly any row passes the first
        cells = suspects[str(column.index)]
        is_filler = cells.is_null()
        if cells.dtype == pl.String:
            title = pl.escape_regex(column.title)
            is_filler |= cells.str.contains(rf"(?i)^[\s\x00\ufeff]*(?:{title})?\s*$")
        if not is_filler.any():
            return frame
        suspects = suspects.filter(is_filler)
    if "fault" in frame.columns:
        suspects = suspects.filter(pl.col("fault").is_null())
    return frame.filter(~pl.col("line").is_in(suspects["line"].implode()))


def note_columns(
    topic: str, table: Table, columns: dict[str, Column], report: InputReport, remark: str = ""
) -> None:
    """Tell the user the format, the column for each role, and the columns that have none."""
    if table.format:
        report.note(f"{topic} format", table.format)
    report.note(f"{topic} columns", describe(columns) + remark)
    if others := table.others(columns):
        report.note(f"{topic} columns passed over", some([other.title for other in others], 40))


def describe(columns: dict[str, Column]) -> str:
    """Say which column plays each role."""
    ordered = sorted(columns.items(), key=lambda item: item[1].index)
    return ", ".join(f"{role} = {column}" for role, column in ordered)
