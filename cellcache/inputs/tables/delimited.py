"""Text tables: CSV and its kin, with any separator, and perhaps a title above."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import polars as pl

from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_COLUMNS
from cellcache.inputs.tables.columns import SAMPLE_ROWS, Cells, Roles, Table, find_header
from cellcache.inputs.tables.text import Text

_SEPARATORS = "\t;|,"  # on a tie the earlier wins: commas also stand inside names and numbers
_BEFORE_HEADER = re.compile(r"^# +")  # as gnuplot writes it


class _Layout(NamedTuple):
    separator: str
    width: int
    needs_all: bool
    """Whether a row with fewer cells is a fault."""


def delimited_table(text: Text, roles: Roles) -> Table:
    """Return the table in a text that has none of the special formats."""
    name, rest = text.name, text.blocks()
    head = next(rest, b"")
    *top, below = head.split(b"\n", SAMPLE_ROWS)
    lines = [_BEFORE_HEADER.sub("", line.decode()) for line in top]
    separator, rows = _split(lines, roles)
    header, start = find_header(name, rows, roles)
    data = [row for row in rows[start:] if any(row) and row != header]
    if not data and re.search(rb"\w", below):
        raise InputError(f"{name}: its first {SAMPLE_ROWS} lines hold no data")
    width = len(header) if header else _usual_width(data)[0]
    if width > MAX_COLUMNS:
        raise InputError(f"{name}: past the limit of {MAX_COLUMNS:,} columns")
    body = chain([head.split(b"\n", start)[-1]], rest)
    is_even = sum(len(row) >= width for row in data) >= 0.9 * len(data)

    def read(columns: list[int]) -> Iterator[pl.DataFrame]:
        # Some programs leave out empty cells at the end of a row. In other files, a short row has
        # lost a cell, and if the last column is not read then nothing else would show it.
        layout = _Layout(separator, width, needs_all=is_even and width - 1 not in columns)
        line = start + 1
        for block in filter(None, body):
            count = block.count(b"\n")
            frame = _read_quickly(block, count, layout)
            if frame is None:
                frame, count = _read_carefully(block, body, layout, columns)
            kept = pl.col(*map(str, columns), "^fault$")
            yield frame.select(kept, pl.col("line").cast(pl.Int64) + line)
            line += count

    return Table(name, header, [[*row, *[""] * width][:width] for row in data], read)


def _split(lines: list[str], roles: Roles) -> tuple[str, list[Cells]]:
    """Choose the separator that reveals a header, or else the one that gives even rows."""
    text = "".join(lines)
    splits = {s: [_cells(line, s) for line in lines] for s in _SEPARATORS + " " if s in text}
    for choices in (_SEPARATORS, " "):
        scores = {s: max(map(roles.score, splits[s])) for s in choices if s in splits}
        if max(scores.values(), default=0) >= 2:
            best = max(scores, key=scores.__getitem__)
            return best, splits[best]
    whole = [_cells(line, ",") for line in lines]
    is_one_column = any(len(row) == 1 and roles.score(row) for row in whole[:1])
    for separator, rows in splits.items():
        width, share = _usual_width([row for row in rows if any(row)])
        if width > 1 and share > 0.5 and not (separator == " " and is_one_column):
            return separator, rows
    return ",", whole


def _cells(line: str, separator: str) -> Cells:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells[: MAX_COLUMNS + 1]]


def _usual_width(rows: list[Cells]) -> tuple[int, float]:
    [(width, count)] = Counter(map(len, rows)).most_common(1) or [(0, 0)]
    return width, count / max(len(rows), 1)


def _read_quickly(block: bytes, lines: int, layout: _Layout) -> pl.DataFrame | None:
    """Read a block in which every line is one row. Return None for any other."""
    separator, width, needs_all = layout
    if lines * width > 4 * len(block):  # mostly short lines, which would swell into whole rows
        return None
    has_quotes = b'"' in block
    if has_quotes and separator != " " and f'{separator} "'.encode() in block:
        return None
    if separator == " " and (b"  " in block or b"\n " in block or block.startswith(b" ")):
        return None
    names = separator.join(map(str, range(width + 1)))  # one spare, for a separator at the end
    try:
        frame = pl.read_csv(
            names.encode() + b"\n" + block,
            separator=separator,
            quote_char='"' if has_quotes else None,
            infer_schema=False,
        )
    except pl.exceptions.PolarsError:
        return None
    if frame.height != lines or frame[str(width)].null_count() < lines:
        return None
    may_be_short = needs_all and frame[str(width - 1)].has_nulls()
    if may_be_short and block.count(separator.encode()) != lines * (width - 1):
        return None
    return frame.with_row_index("line")


def _read_carefully(
    block: bytes, later: Iterator[bytes], layout: _Layout, columns: list[int]
) -> tuple[pl.DataFrame, int]:
    """Read row by row, which knows the line of each fault. Return the rows and the lines used."""
    separator, width, needs_all = layout
    waiting = deque(block.decode().split("\n")[:-1])

    def lines() -> Iterator[str]:
        while waiting:
            yield waiting.popleft().strip(" ") + "\n"
            if not waiting:  # reached only when a quoted cell runs on into the next block
                waiting.extend(next(later, b"").decode().split("\n")[:-1])

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True)
    rows: list[tuple[object, ...]] = []
    while waiting:
        line, fault = reader.line_num, None
        try:
            cells = next(reader)
        except csv.Error:
            cells, fault = [], "its quotes do not pair up, or a cell is too long"
        if "".join(cells[width:]).strip():
            fault = f"it has more than {width} cells; is a {separator!r} inside a cell not quoted?"
        elif needs_all and len(cells) < width and "".join(cells).strip():
            fault = f"it has fewer than {width} cells"
        if cells or fault:
            rows.append((*(cells[i] if i < len(cells) else None for i in columns), fault, line))
        if not cells:  # a broken row may have swallowed many lines, and each is to be counted
            lost = range(line + 1, reader.line_num)
            rows += [(*[None] * len(columns), fault, number) for number in lost]
    schema = dict.fromkeys([*map(str, columns), "fault"], pl.String) | {"line": pl.Int64}
    return pl.DataFrame(rows, schema, orient="row"), reader.line_num
