"""Millions of rows of a trace, in blocks: sorting them, and working on them with every core."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellcache.config.arrays import Bools, Indices, Ints

T = TypeVar("T")

Block = list[NDArray[Any]]
"""Some rows, as columns."""

BLOCK_ROWS = 2**17
"""About how many rows are worked on at once, so that they stay in the processor's cache."""


def each_block(work: Callable[..., Block], user: Indices, *columns: NDArray[Any]) -> list[Block]:
    """Apply `work` to the columns of sorted rows, in blocks that never part a user's rows."""
    cuts = np.unique(np.searchsorted(user, user[::BLOCK_ROWS]))[1:]
    return _in_threads(work, *(np.split(column, cuts) for column in (user, *columns)))


def joined(blocks: list[Block]) -> Block:
    """Return the blocks as one."""
    return _in_threads(np.concatenate, zip(*blocks, strict=True))


def taken(rows: Bools | Ints, *columns: NDArray[Any]) -> Block:
    """Return some rows of each column."""
    return _in_threads(lambda column: column[rows], columns)


def in_order(blocks: list[Block]) -> Block:
    """Join and empty the blocks, and sort by the first two columns: user, then time. Stable."""
    columns = joined(blocks)
    blocks.clear()
    if (columns[0][1:] < columns[0][:-1]).any():
        columns = taken(_order_by(columns[0]), *columns)
    user, time, *_ = columns
    if not ((time[1:] < time[:-1]) & (user[1:] == user[:-1])).any():  # as in most files
        return columns
    order = pl.arg_sort_by("time", maintain_order=True)
    by_time = pl.DataFrame({"time": time}).select(order).to_series().to_numpy()
    return taken(by_time[_order_by(user[by_time])], *columns)


def _in_threads(work: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """`map`, on every core: numpy does its work without the GIL."""
    with ThreadPoolExecutor() as threads:
        return list(threads.map(work, *arguments))


def _order_by(user: Indices) -> Ints:
    """Sort 16 bits at a time, which numpy does in linear time."""
    order = np.argsort(user.astype(np.uint16), kind="stable")
    if user.max() >= 2**16:
        order = order[np.argsort((user[order] >> 16).astype(np.uint16), kind="stable")]
    return order
