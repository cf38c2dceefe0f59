"""Writing plans, and showing their figures."""

import os
from pathlib import Path

from cellcache.cli.console import print_json, print_table
from cellcache.config.errors import InputError
from cellcache.config.plan import Figures, Plan
from cellcache.config.units import format_size


def check_destination(out: Path | None, *inputs: Path) -> None:
    """Refuse an output file now, not after minutes of work."""
    if out is None:
        return
    if out.is_dir() or not out.absolute().parent.is_dir():
        raise InputError(f"{out}: cannot write: it is a folder, or its folder does not exist")
    if any(os.path.realpath(out) == os.path.realpath(path) for path in inputs):
        raise InputError(f"{out}: it is also an input, and would be replaced")


def hand_over(plan: Plan, out: Path | None, *, json: bool) -> None:
    """Write the plan if asked to, and print its figures."""
    if out:
        plan.save(out)
    if json:
        print_json(plan.figures())
    else:
        print_table(("Figure", "Value"), figure_rows(plan))


def figure_rows(figures: Figures) -> list[tuple[str, str]]:
    """Return the figures that are present, named and formatted for people."""
    rows = []
    if (failure := figures.failure_probability) is not None:
        rows.append(("Moving users: failure probability", f"{failure:.4f}"))
    if interval := figures.failure_interval:
        rows.append(("  95% interval", f"{interval[0]:.4f} to {interval[1]:.4f}"))
    if (bound := figures.failure_lower_bound) is not None:
        rows.append(("  no plan can go below", f"{bound:.4f}"))
    if figures.macro_requests is not None and figures.macro_bytes is not None:
        rows.append(("Crowd: requests to the macro station", f"{figures.macro_requests:,}"))
        rows.append(("Crowd: bytes to the macro station", format_size(figures.macro_bytes)))
    if (least := figures.macro_bytes_lower_bound) is not None:
        rows.append(("  no plan can go below", format_size(least)))
    return rows
