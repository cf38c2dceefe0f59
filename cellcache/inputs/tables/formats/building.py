"""What the readers share: making a table from patterns of lines, from frames or from records."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

import polars as pl

from cellcache.config import limits
from cellcache.config.errors import InputError
from cellcache.inputs.tables.columns import SAMPLE_ROWS, Cells, Table

Record = dict[str, str]
Parse = Callable[[pl.DataFrame, Sequence[str]], pl.DataFrame]
"""Takes lines, as `line` and `text`, and gives `line`, `fault` and the titles asked for."""

OWN_TIMES: dict[str, str | None] = {"time_format": None}
"""For a format whose times have one form, whatever --time-format says of the other files."""
OWN_TIMES_IN_UTC = OWN_TIMES | {"time_zone": "UTC"}


def numbered_lines(blocks: Iterable[bytes]) -> Iterator[pl.DataFrame]:
    """Yield the lines that are not empty, as `line` and `text`."""
    first = 1
    for block in filter(None, blocks):
        if block.startswith(b"x"):  # polars could take it for the mark of zlib
            block, first = b"\n" + block, first - 1
        lines = pl.read_lines(block, name="text", row_index_name="line", row_index_offset=first)
        first += lines.height
        if first > limits.MAX_ROWS:
            raise InputError(f"a file is past the limit of {limits.MAX_ROWS:,} lines")
        yield lines.filter(pl.col("text") != "")


def matched(lines: pl.DataFrame, patterns: Sequence[str], fault: str) -> pl.DataFrame:
    """Add the named groups of the first pattern that each line fits, or `fault` if none.

    A pattern that leaves no choice at any character runs several times as fast as another. So
    list a strict one for the usual lines, and then a generous one for the rest.
    """
    parts = []
    for pattern in patterns:
        groups = pl.col("text").str.extract_groups(f"(?<fits>){pattern}").struct.unnest()
        frame = lines.lazy().with_columns(groups).collect()
        if frame["fits"].has_nulls():
            lines = frame.filter(pl.col("fits").is_null()).select("line", "text")
            frame = frame.filter(pl.col("fits").is_not_null())
        else:
            lines = lines.clear()
        parts.append(frame.drop("fits"))
        if not lines.height:
            break
    lines = lines.filter(pl.col("text").str.contains(r"[^\s\x00\ufeff]"))
    parts.append(lines.with_columns(fault=pl.repeat(fault, pl.len())))
    rows = pl.concat(parts, how="diagonal")
    return rows if rows["line"].is_sorted() else rows.sort("line")


def line_table(
    name: str,
    header: Sequence[str],
    lines: Iterator[pl.DataFrame],
    parse: Parse,
    settled: dict[str, str | None],
) -> Table:
    """Return the table that `parse` makes of some batches of lines."""

    def parsed(batch: pl.DataFrame, titles: Sequence[str]) -> pl.DataFrame:
        rows = parse(batch, titles)
        lacking = [title for title in (*titles, "fault") if title not in rows.columns]
        return rows.with_columns(pl.lit(None, pl.String).alias(title) for title in lacking)

    first = next((batch for batch in lines if batch.height), None)
    if first is None:
        return Table(name, header, [], lambda _: iter(()))

    def read(columns: list[int]) -> Iterator[pl.DataFrame]:
        for batch in chain([first], lines):
            rows = parsed(batch, [header[index] for index in columns])
            chosen = (rows[header[index]].alias(str(index)) for index in columns)
            yield pl.DataFrame([*chosen, rows["fault"], rows["line"]])

    top = parsed(first.head(SAMPLE_ROWS), header)
    sample: list[Cells] = list(zip(*(top[title].fill_null("") for title in header), strict=True))
    return Table(name, header, sample or [[""] * len(header)], read, settled=settled)


def record_table(
    name: str, records: Sequence[Record], row_word: str, settled: dict[str, str | None]
) -> Table:
    """Return the table of some records. Its titles are all of their keys."""
    header = list(dict.fromkeys(chain.from_iterable(records)))
    if len(header) > limits.MAX_COLUMNS:
        raise InputError(f"{name}: past the limit of {limits.MAX_COLUMNS:,} columns")

    def read(columns: list[int]) -> Iterator[pl.DataFrame]:
        cells = {str(i): [record.get(header[i]) for record in records] for i in columns}
        yield pl.DataFrame(cells, dict.fromkeys(cells, pl.String)).with_row_index("line", 1)

    sample: list[Cells] = [[r.get(title, "") for title in header] for r in records[:SAMPLE_ROWS]]
    return Table(name, header, sample if header else [], read, row_word, settled=settled)
