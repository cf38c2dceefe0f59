"""The results of comparing solvers, and their files."""

import csv
import io
from pathlib import Path
from typing import Any

from cellcache.config.documents import Document, Model, StrPath, replacing
from cellcache.config.errors import InputError
from cellcache.config.plan import Figures
from cellcache.studies.sweeps import Problem, Unit

PICTURES = (".png", ".svg", ".pdf")


class Repaired(Model):
    """A solution that exceeds capacities, before it became the valid plan of its row."""

    macro_bytes_before_repair: int
    """By Rules 1-3 as they stand, whatever constraints they break."""
    evicted_files: int
    misrouted_requests: int
    macro_bytes_with_extra_bandwidth: int
    """Theorem 2. The row's own `macro_bytes` is Theorem 3's."""
    extra_bandwidth_bytes: dict[str, int]
    """By helper, for those that need any."""


class Row(Figures):
    """One solver at one point, with the figures of a plan."""

    problem: Problem
    solver: str
    sweep: str | None = None
    value: float | None = None
    unit: Unit | None = None
    trace_failure_probability: float | None = None
    total_bytes: int | None = None
    """All that the crowd asks for."""
    repair: Repaired | None = None
    seconds: float | None = None
    timed_out: bool = False
    refused: str | None = None
    """Why the solver did not run. Such a row has no figures."""

    @property
    def macro_share(self) -> float | None:
        """The share of moving users' requests, or of the crowd's bytes, that helpers miss."""
        return self._share(self.failure_probability, self.macro_bytes)

    @property
    def macro_share_lower_bound(self) -> float | None:
        return self._share(self.failure_lower_bound, self.macro_bytes_lower_bound)

    def _share(self, probability: float | None, size: int | None) -> float | None:
        return probability if size is None else size / (self.total_bytes or 1)


class Comparison(Document):
    """Solvers side by side."""

    rows: list[Row]

    def panels(self) -> dict[tuple[Problem, str | None], list[Row]]:
        """Group the rows by problem and sweep: each group makes one table, or one plot."""
        panels: dict[tuple[Problem, str | None], list[Row]] = {}
        for row in self.rows:
            panels.setdefault((row.problem, row.sweep), []).append(row)
        return panels

    def save_csv(self, path: StrPath) -> None:
        """Write one line for each row."""
        text = io.StringIO()
        writer = csv.DictWriter(text, COLUMNS)
        writer.writeheader()
        writer.writerows(map(_flat, self.rows))
        with replacing(path) as file:
            file.write(text.getvalue().encode())

    def save_plot(self, path: StrPath) -> None:
        """Draw the rows as PNG, SVG or PDF, by the ending of the name."""
        from cellcache.studies.plots import draw  # needs matplotlib

        kind = picture_format(path)
        with replacing(path) as file:
            draw(self, file, kind)


def picture_format(path: StrPath) -> str:
    """Return the format that a picture's name asks for."""
    if (suffix := Path(path).suffix.lower()) not in PICTURES:
        raise InputError(f"{path}: a plot's name must end in {', '.join(PICTURES)}")
    return suffix[1:]


def best_bounds(rows: list[Row]) -> dict[float | None, float]:
    """Return, for each value of a panel, the highest share that any solver proved unavoidable."""
    bounds: dict[float | None, float] = {}
    for row in rows:
        if (bound := row.macro_share_lower_bound) is not None:
            bounds[row.value] = max(bound, bounds.get(row.value, 0))
    return bounds


COLUMNS = (
    *("problem", "sweep", "value", "unit", "solver"),
    *("failure_probability", "failure_low", "failure_high", "failure_lower_bound"),
    *("trace_failure_probability", "total_bytes", "macro_requests", "macro_bytes"),
    *("macro_bytes_lower_bound", *Repaired.model_fields, "seconds", "timed_out", "refused"),
)


def _flat(row: Row) -> dict[str, Any]:
    cells = row.model_dump(exclude={"failure_interval", "repair"})
    if row.failure_interval:
        cells["failure_low"], cells["failure_high"] = row.failure_interval
    if row.repair:
        extra = sum(row.repair.extra_bandwidth_bytes.values())
        cells |= dict(row.repair, extra_bandwidth_bytes=extra)
    return cells
