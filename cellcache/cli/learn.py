"""`cellcache learn`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from cellcache.cli import console
from cellcache.cli import options as opt
from cellcache.cli.results import check_destination
from cellcache.cli.trace_options import with_trace_options
from cellcache.inputs.options import LearnOptions
from cellcache.inputs.report import InputReport, counted


@with_trace_options
def command(
    traces: Annotated[
        list[Path] | None,
        typer.Argument(metavar="TRACE", help="Files or folders of events, sessions or positions."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the scenario to this JSON file.")
    ] = None,
    users: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="The positions of a crowd's users.")
    ] = None,
    requests: Annotated[
        list[Path] | None,
        typer.Option(metavar="LOG", help="A request log, or a folder of them. May be repeated."),
    ] = None,
    content: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Take the catalogue from these real files.")
    ] = None,
    json: opt.Json = False,
    *,
    options: LearnOptions,
) -> None:
    """Build a scenario from traces, sites, users and request logs, and say what was understood."""
    from cellcache.inputs.learning import Sources, build

    sources = Sources(traces or [], options.sites, users, requests or [], content)
    check_destination(
        out, *filter(None, [*(traces or []), *(requests or []), options.sites, users])
    )
    with console.progress() as bars:
        task = bars.add_task("Reading", total=None)
        report = InputReport(progress=lambda doing: bars.update(task, description=doing))
        scenario = build(sources, options, report)
        if out:
            report.progress(f"Writing {out}")
            scenario.save(out)
    if json:
        console.print_json({"understood": report.facts, "skipped_rows": report.skipped})
        return
    summary = Table.grid(padding=(0, 2))
    summary.add_column(no_wrap=True)
    summary.add_column(overflow="fold")
    for topic, fact in report.facts:
        summary.add_row(topic, fact)
    for cause, count in report.skipped.items():
        summary.add_row("Skipped", f"{count:,} of {counted(report.rows_read, 'row')} read: {cause}")
    summary.add_row("Scenario", str(out) if out else "not written: give --out FILE")
    console.out.print(summary)
