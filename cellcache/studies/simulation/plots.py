"""Pictures of a simulation: misses and backhaul, over time or along a sweep."""

from typing import BinaryIO

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from cellcache.config.errors import InputError
from cellcache.studies.plots import SETTINGS, Style, styles_of
from cellcache.studies.simulation.rows import PolicyRow

_TIME_UNITS = (("Days", 86400), ("Hours", 3600), ("Minutes", 60))


def draw(
    points: list[list[PolicyRow]], span: float, warm_up: float, file: BinaryIO, kind: str
) -> None:
    """Write one panel for the bytes missed, and one for the backhaul."""
    styles = styles_of(row.policy for row in points[0])
    with mpl.rc_context(SETTINGS):
        figure = Figure(figsize=(11, 4.2), layout="constrained")
        for axes, with_fills in zip(figure.subplots(1, 2), (False, True), strict=True):
            if len(points) > 1:
                _along_sweep(axes, points, with_fills, styles)
            else:
                _over_time(axes, points[0], span, warm_up, with_fills, styles)
            axes.set_title("Backhaul: missed and fetched ahead" if with_fills else "Missed")
            axes.set_ylabel("Share of the bytes asked for")
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            axes.set_ylim(bottom=0)
            axes.grid()
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", handlelength=3)
        figure.savefig(file, format=kind, dpi=120)


def _over_time(
    axes: Axes,
    rows: list[PolicyRow],
    span: float,
    warm_up: float,
    with_fills: bool,
    styles: dict[str, Style],
) -> None:
    name, unit = next(((n, u) for n, u in _TIME_UNITS if span >= 3 * u), ("Seconds", 1))
    for row in rows:
        if row.course is None:
            raise InputError(
                "a saved simulation has only totals, so it cannot be plotted over time"
            )
        asked = np.array(row.course.bytes, float)
        sent = np.array(row.course.missed_bytes, float)
        sent += np.array(row.course.fill_bytes, float) * with_fills
        middles = (np.arange(len(asked)) + 0.5) * span / unit / len(asked)
        shares = sent / np.where(asked, asked, np.nan)
        style: Style = styles[row.policy] | {"fillstyle": "none", "markevery": len(asked) // 10 + 1}
        axes.plot(middles, shares, label=row.policy, linewidth=1.2, **style)
    if warm_up:
        axes.axvspan(0, warm_up / unit, color="0.92", zorder=0, label="warm-up")
    axes.set_xlabel(f"{name} since the first request")


def _along_sweep(
    axes: Axes, points: list[list[PolicyRow]], with_fills: bool, styles: dict[str, Style]
) -> None:
    for rows in zip(*points, strict=True):
        shares = [(row.missed_bytes + row.fill_bytes * with_fills) / row.bytes for row in rows]
        style: Style = styles[rows[0].policy] | {"fillstyle": "none"}
        axes.plot([row.value for row in rows], shares, label=rows[0].policy, linewidth=1.2, **style)
    if points[0][0].unit == "bytes":
        axes.xaxis.set_major_formatter(EngFormatter("B"))
    axes.set_xlabel("Cache size" + (", % of the log's files" if points[0][0].unit == "%" else ""))
