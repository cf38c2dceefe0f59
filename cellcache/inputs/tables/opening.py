"""Opening a file or a DataFrame as tables. The content tells the format, never the file's name."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import polars as pl

from cellcache.config import limits
from cellcache.config.documents import check_expansion
from cellcache.config.errors import InputError
from cellcache.inputs.options import TraceOptions
from cellcache.inputs.report import InputReport
from cellcache.inputs.tables.archives import DataFrame, InputFile
from cellcache.inputs.tables.archives import Source as Source
from cellcache.inputs.tables.columns import SAMPLE_ROWS, Cells, Roles, Table
from cellcache.inputs.tables.formats import text_tables
from cellcache.inputs.tables.text import Text
from cellcache.inputs.tables.xlsx import workbook_table

_BATCH_ROWS = 1_000_000


def open_tables(
    file: InputFile | DataFrame, roles: Roles, options: TraceOptions, report: InputReport
) -> Iterator[Table]:
    """Yield a file's table. It has no sample if it has no rows.

    A log whose fields change on the way is several tables. Read each before asking for the next.
    """
    if not isinstance(file, InputFile):
        frame = file if isinstance(file, pl.DataFrame) else _from_pandas(file)
        yield _typed_table("the DataFrame", frame.lazy())
    elif (signature := file.signature()) == b"PAR1":
        stored = pl.scan_parquet(file.path.absolute(), glob=False)
        yield _typed_table(str(file.path), stored, file.path.stat().st_size)
    elif signature == b"PK\x03\x04":
        yield workbook_table(file.path, options.sheet, roles, report)
    else:
        yield from text_tables(Text(file, options.encoding, report), roles)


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

    with _damage_refused(name):
        top = frame.head(SAMPLE_ROWS).collect()
        texts = [_sample_of(top[title]) for title in types]
    sample: list[Cells] = list(zip(*texts, strict=True))
    return Table(name, [title.strip() for title in types], sample, read, "row")


def _sample_of(cells: pl.Series) -> list[str]:
    if cells.dtype.is_nested() or cells.dtype in (pl.Duration, pl.Binary, pl.Object):
        return [""] * len(cells)
    return cells.cast(pl.String).fill_null("").to_list()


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
