"""Pictures of a comparison. Lines differ in marker and dashes, so they can be read in grey."""

import math
from collections.abc import Iterable
from itertools import cycle
from string import ascii_lowercase
from typing import Any, BinaryIO

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure  # not pyplot, which would look for a window system
from matplotlib.ticker import EngFormatter, MaxNLocator

from cellcache.studies.rows import Row, best_bounds
from cellcache.studies.sweeps import PARAMETERS

_SHARES = {
    "storage": "Probability of failed delivery",
    "routing": "Share of bytes sent by the macro station",
}
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
"""Okabe and Ito's, which stay apart for colour-blind readers."""
_MARKERS = "s^oxDv+P"
_DASHES = ("--", "-.", (0, (6, 3)), "-", (0, (3, 1, 1, 1, 1, 1)))
_BOUND = "lower bound"
SETTINGS: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "axes.axisbelow": True,
    "figure.constrained_layout.wspace": 0.05,
    "figure.constrained_layout.hspace": 0.05,
    "grid.color": "0.9",
    "svg.fonttype": "none",
    "text.parse_math": False,  # a solver's name stays text
}

Style = dict[str, Any]


def draw(groups: list[list[Row]], every_row: list[Row], file: BinaryIO, kind: str) -> None:
    """Write one panel for each sweep, and one more wherever a trace judged the plans."""
    panels = [
        (rows, on_trace)
        for on_trace in (False, True)
        for rows in groups
        if not on_trace or any(row.trace_failure_probability is not None for row in rows)
    ]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    lines = math.ceil(len(panels) / columns)
    styles = styles_of(row.solver for row in every_row)
    with mpl.rc_context(SETTINGS):
        figure = Figure(figsize=(5 * columns, 4.2 * lines), layout="constrained")
        for index, (rows, on_trace) in enumerate(panels):
            axes = figure.add_subplot(lines, columns, index + 1)
            if rows[0].sweep:
                _curves(axes, rows, on_trace, styles)
            else:
                _bars(axes, rows, on_trace)
            if len(panels) > 1:
                judge = "On the trace" if on_trace else _subject(rows[0])
                axes.set_title(f"({ascii_lowercase[index]}) {judge}", loc="left")
        figure.savefig(file, format=kind, dpi=120)


def _subject(row: Row) -> str:
    return "Moving users, on the model" if row.problem == "storage" else "The crowd"


def styles_of(names: Iterable[str]) -> dict[str, Style]:
    """Return a different line for each distinct name."""
    return {
        name: {"color": colour, "marker": marker, "linestyle": dashes}
        for name, colour, marker, dashes in zip(
            dict.fromkeys(names), cycle(_COLOURS), cycle(_MARKERS), cycle(_DASHES)
        )
    }


def _share(row: Row, on_trace: bool) -> float:
    share = row.trace_failure_probability if on_trace else row.macro_share
    return math.nan if share is None else share


def _curves(axes: Axes, rows: list[Row], on_trace: bool, styles: dict[str, Style]) -> None:
    for name in dict.fromkeys(row.solver for row in rows if not row.refused):
        own = [row for row in rows if row.solver == name]
        values, shares = [row.value or 0 for row in own], [_share(row, on_trace) for row in own]
        label = name + (" (time limit)" if any(row.timed_out for row in own) else "")
        # Hollow markers, since good solvers lie on top of each other.
        axes.plot(values, shares, label=label, fillstyle="none", linewidth=1.2, **styles[name])
    if not on_trace and (bounds := best_bounds(rows)):
        values = [value or 0 for value in bounds]
        axes.plot(values, list(bounds.values()), ":", color="0.4", label=_BOUND, zorder=1.9)
    first = rows[0]
    parameter = PARAMETERS[first.sweep or ""]
    axes.set_xlabel(parameter.title + (f", % of {parameter.whole}" if first.unit == "%" else ""))
    axes.set_ylabel(_SHARES[first.problem])
    if first.unit == "bytes":
        axes.xaxis.set_major_formatter(EngFormatter("B"))
    whole = all(float(row.value or 0).is_integer() for row in rows)
    axes.xaxis.set_major_locator(
        MaxNLocator(5 if first.unit == "bytes" else 10, integer=whole, steps=[1, 2, 2.5, 5, 10])
    )
    axes.grid()
    if axes.lines:
        axes.legend(handlelength=3.5, fontsize="small")


def _bars(axes: Axes, rows: list[Row], on_trace: bool) -> None:
    shares = [0 if row.refused else _share(row, on_trace) for row in rows]
    labels = ["refused" if row.refused else f"{s:.4f}" for row, s in zip(rows, shares, strict=True)]
    names = [row.solver + ("\n(time limit)" if row.timed_out else "") for row in rows]
    bars = axes.barh(names, shares, height=0.6, color="0.75")
    axes.bar_label(bars, labels, padding=4)
    if not on_trace and (bounds := best_bounds(rows)):
        axes.axvline(bounds[None], linestyle=":", color="black", label=_BOUND)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.99), fontsize="small", frameon=False)
    axes.invert_yaxis()
    axes.set_xlim(0, 1.2 * max(shares) or 1)
    axes.set_xlabel(_SHARES[rows[0].problem])
