"""The results of comparing solvers, and their files."""

import csv
import io
from pathlib import Path
from typing import Any

from cellcache.config.documents import Document, StrPath, replacing
from cellcache.config.errors import InputError
from cellcache.studies.rows import Repaired, Row
from cellcache.studies.sweeps import Problem

PICTURES = (".png", ".svg", ".pdf")


class Comparison(Document):
    """What `compare` returns: a `Row` for each solver at each point, and ways to save them."""

    rows: list[Row]

    def panels(self) -> dict[tuple[Problem, str | None], list[Row]]:
        """Group the rows by problem and sweep: each group makes one table, or one plot."""
        panels: dict[tuple[Problem, str | None], list[Row]] = {}
        for row in self.rows:
            panels.setdefault((row.problem, row.sweep), []).append(row)
        return panels

    def save_csv(self, path: StrPath) -> None:
        """Write a line for each row, atomically.

        Args:
            path: The CSV file.

        Raises:
            InputError: The file cannot be written.
        """
        text = io.StringIO()
        writer = csv.DictWriter(text, COLUMNS)
        writer.writeheader()
        writer.writerows(map(_flat, self.rows))
        with replacing(path) as file:
            file.write(text.getvalue().encode())

    def save_plot(self, path: StrPath) -> None:
        """Draw the rows: curves for a sweep, and otherwise bars.

        Args:
            path: The picture, whose name ends in `.png`, `.svg` or `.pdf`.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        from cellcache.studies.plots import draw  # needs matplotlib

        kind = picture_format(path)
        with replacing(path) as file:
            draw(list(self.panels().values()), self.rows, file, kind)


def picture_format(path: StrPath) -> str:
    """Return the format that a picture's name asks for."""
    if (suffix := Path(path).suffix.lower()) not in PICTURES:
        raise InputError(f"{path}: a plot's name must end in {', '.join(PICTURES)}")
    return suffix[1:]


COLUMNS = (
    *("problem", "sweep", "value", "unit", "solver"),
    *("failure_probability", "failure_low", "failure_high", "failure_lower_bound"),
    *("trace_failure_probability", "total_bytes", "macro_requests", "macro_bytes"),
    *("macro_bytes_lower_bound", *Repaired.model_fields, "seconds", "timed_out", "refused"),
    "total_requests",
)


def _flat(row: Row) -> dict[str, Any]:
    cells = row.model_dump(exclude={"failure_interval", "repair"})
    if row.failure_interval:
        cells["failure_low"], cells["failure_high"] = row.failure_interval
    if row.repair:
        extra = sum(row.repair.extra_bandwidth_bytes.values())
        cells |= dict(row.repair, extra_bandwidth_bytes=extra)
    return cells
