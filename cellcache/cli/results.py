"""Writing plans, and showing what they serve."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cellcache.cli.console import out as terminal
from cellcache.cli.console import print_json, print_table, progress
from cellcache.config.errors import InputError
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.config.units import format_size
from cellcache.planning.progress import reporting_to
from cellcache.studies.headline import baseline, headline
from cellcache.studies.tables import TextTable

log = logging.getLogger(__name__)

LARGE_PLAN_BYTES = 20_000_000
"""A plan of format 1 that is larger than this comes with advice."""


def check_destination(out: Path | None, *inputs: Path) -> None:
    """Refuse an output file now, not after minutes of work."""
    if out is None:
        return
    if out.is_dir() or not out.absolute().parent.is_dir():
        raise InputError(f"{out}: cannot write: it is a folder, or its folder does not exist")
    if any(os.path.realpath(out) == os.path.realpath(path) for path in inputs):
        raise InputError(f"{out}: it is also an input, and would be replaced")


@contextmanager
def working(activity: str) -> Iterator[None]:
    """Show on a terminal what is being done: first `activity`, then whatever planning reports."""
    with progress() as bars:
        bar = bars.add_task(activity, total=None)
        with reporting_to(lambda text: bars.update(bar, description=text)):
            yield


def warn_once() -> None:
    """From now on, drop repeated warnings. Each solver that is run would give the scenario's."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in said
        said.add(record.getMessage())
        return new

    for handler in logging.getLogger("cellcache").handlers:
        handler.addFilter(is_new)


def hand_over(plan: Plan, out: Path | None, *, json: bool, scenario: Scenario) -> None:
    """Write the plan if asked to, and print what it serves."""
    if out:
        with working(f"Writing {out}"):
            plan.save(out)
        if plan.format == 1 and out.is_file() and (size := out.stat().st_size) > LARGE_PLAN_BYTES:
            log.info("%s takes %s. With --compact it would be far smaller.", out, format_size(size))
    if json:
        print_json(plan.figures())
    else:
        with working("Working out the baseline"):
            popular = baseline(scenario)
        show([headline(scenario, plan, popular)])
    name_files([out], "--out FILE saves the plan", json=json)


def name_files(paths: Iterable[Path | None], otherwise: str, *, json: bool) -> None:
    """Say which files a command wrote, or how to make it write one. JSON keeps standard output."""
    written = " and ".join(str(path) for path in paths if path)
    if not json:
        text = f"Wrote {written}." if written else f"Wrote no file: {otherwise}."
        terminal.print(text, soft_wrap=True)
    elif written:
        log.info("Wrote %s.", written)


def show(tables: Iterable[TextTable]) -> None:
    """Print tables with their notes, and a blank line between them."""
    for index, table in enumerate(tables):
        if index:
            terminal.print()
        if table.title:  # on a line of its own, since rich would wrap it to a narrow table
            terminal.print(table.title, style="italic", soft_wrap=True)
        if table.rows:
            print_table(table.header, table.rows)
        for note in table.notes:
            terminal.print(note, soft_wrap=True)
