"""A sheet of an xlsx workbook, as a table."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import fastexcel
import polars as pl

from cellcache.config import limits
from cellcache.config.documents import check_expansion
from cellcache.config.errors import InputError
from cellcache.inputs.report import InputReport, some
from cellcache.inputs.tables.columns import SAMPLE_ROWS, Cells, Roles, Table, find_header
from cellcache.inputs.tables.text import BLOCK_BYTES

_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)["']""")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def workbook_table(path: Path, sheet: str | None, roles: Roles, report: InputReport) -> Table:
    """Return the sheet that is named, or else the one whose header suits the roles best."""
    try:
        _inspect(path, report)
        book = fastexcel.read_excel(path.read_bytes())
        names = [sheet] if sheet in book.sheet_names else book.sheet_names
        if sheet and sheet not in names and len(names) > 1:
            raise InputError(f"{path}: there is no sheet {sheet!r}, only {some(names, 12)}")
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for name in names
        }
    except InputError:
        raise
    except (*_DAMAGE, fastexcel.FastExcelError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: not an xlsx workbook, or a damaged one: {cause}") from None
    tops = {name: _top(cells) for name, cells in sheets.items() if cells.height}
    scores = {name: max(map(roles.score, rows)) for name, rows in tops.items()}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{path}: the sheets {some(best)} could each be meant; name one by --sheet"
        )
    if not best:
        raise InputError(f"{path}: the workbook is empty")
    name = f"{path}, sheet {best[0]!r}"
    cells, rows = sheets[best[0]], tops[best[0]]
    header, start = find_header(name, rows, roles)
    sample = [row for row in rows[start:] if any(row)]
    if not sample and cells.height > len(rows):
        raise InputError(f"{name}: its first {SAMPLE_ROWS} rows hold no data")

    def read(columns: list[int]) -> Iterator[pl.DataFrame]:
        # A time of day, or a duration, comes with the day from which spreadsheets count.
        chosen = {str(i): pl.nth(i).str.strip_prefix("1899-12-31 ") for i in columns}
        yield cells.select(**chosen).with_row_index("line", 1).slice(start)

    return Table(name, header, sample, read, "row")


def _top(cells: pl.DataFrame) -> list[Cells]:
    return [[(cell or "").strip() for cell in row] for row in cells.head(SAMPLE_ROWS).rows()]


def _inspect(path: Path, report: InputReport) -> None:
    """Refuse a workbook that would fill memory: the reader holds every cell, even empty ones."""
    stored, expanded = path.stat().st_size, 0
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            rows, columns, overlap = 0, 0, b""
            with archive.open(member) as file:
                while chunk := file.read(BLOCK_BYTES):
                    expanded += len(chunk)
                    check_expansion(path, stored, expanded)
                    if expanded > limits.MAX_WORKBOOK_BYTES:
                        raise InputError(f"{path}: past the limit of 1 GiB; save it as CSV")
                    if b' t="e"' in overlap + chunk:
                        report.warn(str(path), "took cells with errors, like #N/A, for empty ones")
                    cells, overlap = _CELL.findall(overlap + chunk), chunk[-64:]
                    rows = max([rows, *{int(row) for _, row in cells}])
                    columns = max([columns, *map(_column_number, {name for name, _ in cells})])
            if rows * columns > limits.MAX_WORKBOOK_CELLS:
                raise InputError(
                    f"{path}: a sheet spans {rows:,} rows and {columns:,} columns, past the limit "
                    f"of {limits.MAX_WORKBOOK_CELLS:,} cells"
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1][:9]))
