"""Opening a table of any format. The content tells the format, never the file's name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import polars as pl

from cellcache.config import limits
from cellcache.config.documents import StrPath, check_expansion
from cellcache.config.errors import InputError
from cellcache.inputs.demand.catalogue import files_under
from cellcache.inputs.options import TraceOptions
from cellcache.inputs.report import InputReport
from cellcache.inputs.tables.columns import Cells, Roles, Table
from cellcache.inputs.tables.delimited import delimited_table
from cellcache.inputs.tables.text import blocks
from cellcache.inputs.tables.web_log import is_web_log, web_log_table
from cellcache.inputs.tables.xlsx import workbook_table

_BATCH_ROWS = 1_000_000


class DataFrame(Protocol):
    """Of pandas or polars."""

    @property
    def columns(self) -> Any: ...


Source: TypeAlias = StrPath | DataFrame


def each_file(sources: list[Source]) -> list[Source]:
    """Replace each folder by its files, leaving out hidden ones and any that was already given."""
    found: dict[object, Source] = {}
    for source in sources:
        if not isinstance(source, str | os.PathLike):
            found[id(source)] = source
            continue
        path = Path(source)
        files = [path]
        if os.path.isdir(path):  # noqa: PTH112 (never raises)
            files = [file for file in files_under(path) if not _is_hidden(file.relative_to(path))]
            if not files:
                raise InputError(f"{path}: the folder holds no files")
        for file in files:
            found.setdefault(os.path.realpath(file), file)
    return list(found.values())


def open_table(source: Source, roles: Roles, options: TraceOptions, report: InputReport) -> Table:
    """Return the table in a file or a DataFrame. It has no sample if it has no rows."""
    if isinstance(source, pl.DataFrame):
        return _typed_table("the DataFrame", source.lazy())
    if not isinstance(source, str | os.PathLike):
        return _typed_table("the DataFrame", _from_pandas(source).lazy())
    path = Path(source)
    match _signature(path):
        case b"PAR1":
            frame = pl.scan_parquet(path.absolute(), glob=False)
            return _typed_table(str(path), frame, path.stat().st_size)
        case b"PK\x03\x04":
            return workbook_table(path, options.sheet, roles, report)
    text = blocks(path, options.encoding, report)
    head = next(text, b"")
    if is_web_log(head):
        return web_log_table(str(path), chain([head], text))
    return delimited_table(str(path), head, text, roles)


def _is_hidden(path: Path) -> bool:
    litter = ("thumbs.db", "desktop.ini", "__macosx")
    return any(part.startswith((".", "~$")) or part.lower() in litter for part in path.parts)


def _signature(path: Path) -> bytes:
    try:
        if not path.is_file():  # a pipe can be read only once
            return b""
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _typed_table(name: str, frame: pl.LazyFrame, stored_bytes: int | None = None) -> Table:
    with _damage_refused(name):
        types = frame.collect_schema()
        height = frame.select(pl.len()).collect().item()
    if height > limits.MAX_ROWS:
        raise InputError(f"{name}: {height:,} rows are past the limit of {limits.MAX_ROWS:,}")
    if stored_bytes:
        check_expansion(name, stored_bytes, 8 * height)

    def column(index: int) -> pl.Expr:
        kind = types.dtypes()[index]
        if kind.is_integer() or kind.is_float() or kind in (pl.Datetime, pl.Duration):
            return pl.nth(index)
        return pl.nth(index).cast(pl.String)

    def read(columns: list[int]) -> Iterator[pl.DataFrame]:
        with _damage_refused(name):
            chosen = frame.select(**{str(index): column(index) for index in columns})
            for start in range(0, height, _BATCH_ROWS):
                yield chosen.slice(start, _BATCH_ROWS).collect().with_row_index("line", start + 1)

    sample: list[Cells] = [[""] * len(types)] if height else []
    return Table(name, [title.strip() for title in types], sample, read, "row")


@contextmanager
def _damage_refused(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{name}: cannot be read as a table: {cause}") from None


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Convert column by column, since polars's own conversion needs pyarrow."""
    if not hasattr(frame, "reset_index"):
        raise InputError(f"expected a path or a DataFrame, not {type(frame).__name__}")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns: dict[str, pl.Series] = {}
    for title, values in frame.items():
        if str(title) in columns:
            raise InputError(f"the DataFrame: two columns are called {title!r}")
        if getattr(values.dtype, "tz", None):
            column = pl.Series(values.dt.tz_convert(None).to_numpy("datetime64[us]"))
            column = column.dt.replace_time_zone("UTC")
        elif values.dtype.kind in "Mm":
            column = pl.Series(values.to_numpy(f"{values.dtype.kind}8[us]"))
        elif values.dtype.kind in "iuf" and not values.hasnans:
            column = pl.Series(values.to_numpy())
        elif values.dtype.kind == "f":
            column = pl.Series(values.to_numpy(float, na_value=float("nan")), nan_to_null=True)
        else:
            cells = zip(values.tolist(), values.isna().tolist(), strict=True)
            column = pl.Series([None if gap else str(cell) for cell, gap in cells], dtype=pl.String)
        columns[str(title)] = column
    return pl.DataFrame(columns)
