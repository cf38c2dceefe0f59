"""A web server's log in Common or Combined Log Format, as a table."""

import re
from collections.abc import Iterator

import polars as pl

from cellcache.inputs.tables.columns import Table

HEADER = ("client", "time", "method", "url", "status", "bytes")
_ENTRY = (
    r"^\s*(?:[\w.-]+:\d+ )?(\S+) \S+ [^\[]+\[([^\]]+)\] "  # the virtual host, if any, is dropped
    r'"([^ "]*) ?((?:\\.|[^\\])*?)(?: HTTP/[\d.]+)?" (\d{3}) (\d+|-)(?:\s|$)'
)
_SIGN = re.compile(rb'^[^,;\t"\n]{5,300} \[\d\d?/\w{3}/\d{4}:[^\]\n]{8,20}\] "', re.MULTILINE)


def is_web_log(head: bytes) -> bool:
    return bool(_SIGN.search(head[:4096]))


def web_log_table(name: str, blocks: Iterator[bytes]) -> Table:
    def read(columns: list[int]) -> Iterator[pl.DataFrame]:
        line = 1
        for block in blocks:
            lines = pl.Series("text", [block.decode()[:-1]]).str.split("\n").explode()
            yield _entries(lines, line).select(*map(str, columns), "fault", "line")
            line += len(lines)

    return Table(name, HEADER, [[""] * len(HEADER)], read)


def _entries(lines: pl.Series, first_line: int) -> pl.DataFrame:
    cells = pl.col("text").str.extract_groups(_ENTRY)
    return (
        lines.to_frame()
        .with_row_index("line", first_line)
        .filter(pl.col("text").str.strip_chars() != "")
        .select("line", cells.struct.rename_fields([str(i) for i in range(len(HEADER))]))
        .unnest("text")
        .with_columns(
            fault=pl.when(pl.col("0").is_null()).then(pl.lit("it is not in Common Log Format"))
        )
    )
