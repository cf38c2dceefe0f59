"""Rows of different lengths, kept end to end in one array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellcache.config.arrays import Bools, Floats, Ints


def row_starts(row: NDArray[Any], rows: int) -> Ints:
    """Given each entry's row, in rising order, return the (rows + 1,) places where rows begin."""
    return row.searchsorted(np.arange(rows + 1))


def entries_of(starts: Ints, rows: NDArray[Any]) -> tuple[Ints, Ints]:
    """Return every entry of the given rows, as (position in `rows`, entry)."""
    counts = starts[rows + 1] - starts[rows]
    position = np.arange(len(rows)).repeat(counts)
    skipped = starts[rows + 1] - counts.cumsum()
    return position, np.arange(len(position)) + skipped[position]


def running_totals(values: Floats, row: Ints, starts: Ints) -> Floats:
    """Return the cumulative sum within each row."""
    totals = np.zeros(len(values) + 1)
    values.cumsum(out=totals[1:])
    within: Floats = totals[1:] - totals[starts[row]]
    return within


def is_last(keys: NDArray[Any]) -> Bools:
    """Mark the last of each run of equal keys."""
    last = np.ones(len(keys), bool)
    last[:-1] = keys[1:] != keys[:-1]
    return last
