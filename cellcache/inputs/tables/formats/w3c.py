"""The W3C's extended log format, as IIS and CloudFront write it."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby, pairwise
from operator import itemgetter

import polars as pl

from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_COLUMNS
from cellcache.inputs.tables.columns import Roles, Table
from cellcache.inputs.tables.formats.building import OWN_TIMES_IN_UTC, line_table, numbered_lines
from cellcache.inputs.tables.formats.web_logs import encoded_once
from cellcache.inputs.tables.text import Text

_MOST_CHANGES = 1_000


def w3c_log(text: Text, _: Roles) -> Iterator[Table]:
    """Yield a table for each run of lines under the same `#Fields`."""
    is_iis = "#Software: Microsoft" in text.head
    for count, (fields, runs) in enumerate(groupby(_runs(text), itemgetter(0))):
        if count > _MOST_CHANGES:
            raise InputError(f"{text.name}: past the limit of {_MOST_CHANGES:,} changes of #Fields")
        parse = partial(_cells, fields, is_iis)
        lines = (lines for _, lines in runs)
        yield line_table(text.name, fields, lines, parse, OWN_TIMES_IN_UTC)


def _runs(text: Text) -> Iterator[tuple[list[str], pl.DataFrame]]:
    """Yield the lines of data, with the fields that are in force for them."""
    fields: list[str] = []
    for lines in numbered_lines(text.blocks()):
        bare = lines["text"].str.strip_chars_start("\ufeff\0 ")  # where files were joined
        is_data = ~bare.str.starts_with("#") & (bare != "")
        changes = {at: bare[at].split()[1:] for at in bare.str.starts_with("#Fields:").arg_true()}
        for start, end in pairwise(sorted({0, *changes, lines.height})):
            fields = changes.get(start, fields)
            run = lines[start:end].filter(is_data[start:end])
            if not run.height:
                continue
            place = f"{text.name}, line {run['line'][0]}"
            if not fields or len(set(fields) - {"line", "fault"}) < len(fields):
                raise InputError(f"{place}: no #Fields line above it names each field once")
            if len(fields) > MAX_COLUMNS:
                raise InputError(f"{place}: past the limit of {MAX_COLUMNS:,} columns")
            yield fields, run


def _cells(
    fields: list[str], is_iis: bool, lines: pl.DataFrame, titles: Sequence[str]
) -> pl.DataFrame:
    text = lines["text"].str.strip_chars(" ")
    if text.str.contains("\t", literal=True).any():
        cells = text.str.split("\t")
    elif text.str.contains('"|  ').any():
        cells = text.str.extract_all(r'"(?:[^"]|"")*"\B|[^ ]+')
    else:
        cells = text.str.split(" ")
    fault = f"it does not have the {len(fields)} fields that #Fields names"
    if "sc-content-len" in titles and "sc-bytes" in fields:
        titles = list({*titles, "sc-bytes"})
    rows = lines.select(
        "line",
        *(
            cells.list.get(fields.index(title), null_on_oob=True).str.strip_chars('"').alias(title)
            for title in titles
        ),
        fault=pl.when(cells.list.len() != len(fields)).then(pl.lit(fault)),
    )
    if {"sc-content-len", "sc-bytes"} <= set(titles):  # an answer in chunks states no length
        rows = rows.with_columns(
            pl.col("sc-content-len").replace("-", None).fill_null(pl.col("sc-bytes"))
        )
    if "x-edge-location" in fields:
        return rows.with_columns(encoded_once(pl.col("^cs-uri-(stem|query)$")))
    if is_iis:  # it writes a space as a plus sign, and by default serves no path that has one
        return rows.with_columns(pl.col("^cs-uri-stem$").str.replace_all(r"\+", "%20"))
    return rows
