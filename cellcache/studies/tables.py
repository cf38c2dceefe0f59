"""A comparison as tables of text, for people to read."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from cellcache.config.units import format_size
from cellcache.studies.results import Comparison
from cellcache.studies.rows import Row, best_bounds
from cellcache.studies.sweeps import format_value

MOST_HELPERS = 12
"""How many helpers' extra bandwidth is listed. JSON has them all."""


class TextTable(NamedTuple):
    """The first column holds names, and the others figures."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


Column = Callable[[Row], str | None]


def percent(share: float) -> str:
    """Return a share for people to read."""
    return f"{share:.2%}"


def _served(missed: float | None) -> str | None:
    return None if missed is None else percent(1 - missed)


def _size(value: int | None) -> str | None:
    return None if value is None else format_size(value)


_COLUMNS: dict[str, Column] = {
    "Served": lambda row: _served(row.macro_share),
    "95% interval": lambda row: (
        row.failure_interval and "{1} to {0}".format(*map(_served, row.failure_interval))
    ),
    "On the trace": lambda row: _served(row.trace_failure_probability),
    "Bound": lambda row: _served(row.macro_share_lower_bound),
    "Missed requests": lambda row: (
        None if row.macro_requests is None else f"{row.macro_requests:,}"
    ),
    "Missed bytes": lambda row: _size(row.macro_bytes),
    "Seconds": lambda row: "refused" if row.refused else f"{row.seconds:.2f}{_mark(row)}",
}
_TITLES = {
    "storage": "Moving users: share of requests served by helpers",
    "routing": "Crowd: share of bytes served by helpers",
}


def tables(comparison: Comparison) -> Iterator[TextTable]:
    """Yield the tables of each problem and sweep."""
    for (problem, sweep), rows in comparison.panels().items():
        if sweep is None:
            yield _side_by_side(rows)
            yield from _repairs(rows)
            continue
        yield _along(_TITLES[problem], rows, on_trace=False)
        if any(row.trace_failure_probability is not None for row in rows):
            yield _along(f"{_TITLES[problem]} on the trace", rows, on_trace=True)


def _side_by_side(rows: list[Row]) -> TextTable:
    columns = {name: cell for name, cell in _COLUMNS.items() if any(map(cell, rows))}
    cells = [[row.solver, *(cell(row) or "" for cell in columns.values())] for row in rows]
    notes = _notes(rows)
    if ran := next((row for row in rows if row.total_requests), None):
        asked = f"{ran.total_requests:,} requests, for {_size(ran.total_bytes)}"
        notes.append(f"The crowd makes {asked}. The macro station serves what is missed.")
    return TextTable(_TITLES[rows[0].problem], ["Solver", *columns], cells, notes)


def _along(title: str, rows: list[Row], *, on_trace: bool) -> TextTable:
    lines: dict[float | None, list[str]] = {}
    for row in rows:
        line = lines.setdefault(row.value, [format_value(row.value or 0, row.unit)])
        share = _served(row.trace_failure_probability if on_trace else row.macro_share)
        line.append(share + _mark(row) if share else "refused")
    header = [(rows[0].sweep or "").capitalize(), *dict.fromkeys(row.solver for row in rows)]
    if not on_trace and (bounds := best_bounds(rows)):
        header.append("Bound")
        for value, line in lines.items():
            line.append(_served(bounds.get(value)) or "")
    return TextTable(title, header, list(lines.values()), [] if on_trace else _notes(rows))


def _repairs(rows: list[Row]) -> Iterator[TextTable]:
    repairs = [(row, row.repair) for row in rows if row.repair]
    if not repairs:
        return
    header = ["Solver", "Before", "Evicted", "Misrouted", "Theorem 2", "Extra", "Theorem 3"]
    cells = [
        [
            row.solver,
            format_size(repair.macro_bytes_before_repair),
            f"{repair.evicted_files:,}",
            f"{repair.misrouted_requests:,}",
            format_size(repair.macro_bytes_with_extra_bandwidth),
            format_size(sum(repair.extra_bandwidth_bytes.values())),
            format_size(row.macro_bytes or 0),
        ]
        for row, repair in repairs
    ]
    legend = [
        "Repair evicts files from overfull caches, and drops misrouted requests.",
        "Theorem 2 buys the extra bandwidth. Theorem 3 sends the overflow to the macro.",
    ]
    yield TextTable("Macro bytes before and after repair", header, cells, legend)
    extras = {row.solver: r.extra_bandwidth_bytes for row, r in repairs if r.extra_bandwidth_bytes}
    if extras:
        yield _extra_bandwidth(extras)


def _extra_bandwidth(extras: dict[str, dict[str, int]]) -> TextTable:
    needs = {
        helper: [extra.get(helper, 0) for extra in extras.values()]
        for extra in extras.values()
        for helper in extra
    }
    neediest = sorted(needs, key=lambda helper: -max(needs[helper]))[:MOST_HELPERS]
    cells = [[repr(helper), *map(format_size, needs[helper])] for helper in neediest]
    left_out = len(needs) - len(neediest)
    notes = [f"And {left_out:,} more: see --json."] if left_out else []
    return TextTable("Extra bandwidth for Theorem 2", ["Helper", *extras], cells, notes)


def _mark(row: Row) -> str:
    return "*" if row.timed_out else ""


def _notes(rows: list[Row]) -> list[str]:
    refusals = {row.solver: row.refused for row in reversed(rows) if row.refused}
    notes = [f"{solver} refused: {reason}" for solver, reason in reversed(refusals.items())]
    if best_bounds(rows):
        notes.append("The bound is proven: no plan serves more.")
    if any(row.timed_out for row in rows):
        notes.insert(0, "* The best plan at the time limit, which --time-limit sets.")
    return notes
