"""A player fetches one video in many ranges, each answered with 206. They are one request."""

import numpy as np
import polars as pl

from cellcache.inputs.report import InputReport, counted
from cellcache.inputs.tables.ids import NONE
from cellcache.inputs.tables.time_columns import SECOND


def merge_ranges(
    requests: pl.DataFrame, gap_seconds: float, source: str, report: InputReport
) -> pl.DataFrame:
    """Keep the first of each run of one client's ranges of one file, at most a gap apart.

    A range is a row with a `part`, its bytes. A run of several gets `parts`, the sum of those.
    """
    if not gap_seconds or not requests["part"].count():
        return requests.drop("part").with_columns(parts=pl.lit(0, pl.UInt8))
    ranges = (
        requests.select("client", "file", "time", "part").with_row_index("row").drop_nulls("part")
    )
    is_placed = (pl.col("client") != NONE) & pl.col("time").is_not_null()
    if ranges.filter(~is_placed).select("client", "file").is_duplicated().any():
        cause = "they lack a client, or a time that can be read"
        report.warn(source, f"took each range of a file (206) for a request, since {cause}")
    ranges = ranges.filter(is_placed).sort("client", "file", "time", "row")
    goes_on = (
        (pl.col("client").diff() == 0)
        & (pl.col("file").diff() == 0)
        & (pl.col("time").diff() <= gap_seconds * SECOND)
    ).fill_null(False)
    runs = ranges.group_by((~goes_on).cum_sum().alias("run")).agg(
        pl.col("row").first(), pl.col("part").sum(), pl.len()
    )
    is_kept = np.ones(requests.height, bool)
    is_kept[ranges["row"].to_numpy()] = False
    is_kept[runs["row"].to_numpy()] = True
    parts = np.zeros(requests.height)
    long = runs.filter(pl.col("len") > 1)
    parts[long["row"].to_numpy()] = long["part"].to_numpy()
    if long.height:
        fact = f"{long['len'].sum():,} answers with 206 are {counted(long.height, 'request')}"
        report.note("Ranges", fact)
    return requests.drop("part").with_columns(parts=parts).filter(is_kept)
