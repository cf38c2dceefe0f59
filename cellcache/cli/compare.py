"""`cellcache compare`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from cellcache.cli import options as opt
from cellcache.cli import solver_options as solver
from cellcache.cli.console import print_json, progress
from cellcache.cli.evaluate import MoreTraces, Traces, all_traces
from cellcache.cli.results import check_destination, name_files, show, warn_once
from cellcache.cli.trace_options import with_trace_options
from cellcache.config.errors import InputError
from cellcache.inputs.loading import load
from cellcache.inputs.options import TraceOptions
from cellcache.studies.results import picture_format
from cellcache.studies.sweeps import PARAMETERS, ZIPF_SHIFT
from cellcache.studies.tables import tables

log = logging.getLogger(__name__)


def _option(name: str, metavar: str | None, help: str, panel: str | None = None) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=panel)


Storage = Annotated[
    list[str] | None, _option("--storage", "NAME,...", solver.STORAGE_HELP, "Solvers")
]
Routing = Annotated[
    list[str] | None, _option("--routing", "NAME,...", solver.ROUTING_HELP, "Solvers")
]
TimeLimit = Annotated[
    float | None,
    _option(
        "--time-limit",
        "SECONDS",
        "For each run, or inf. Without it, 10 for all but the default solvers.",
        "Solvers",
    ),
]
Sweeps = Annotated[
    list[str] | None,
    _option(
        "--sweep",
        "NAME[=VALUE,...]",
        f"Vary one of {', '.join(PARAMETERS)}, like cache=1%,5% or cache=50MB,2GB. "
        "Repeat it for more panels.",
        "Sweeps",
    ),
]
Figure3 = Annotated[
    bool, _option("--figure-3", None, "The thesis's sweeps of cache size and Zipf shape.", "Sweeps")
]
Shift = Annotated[float, _option("--zipf-shift", "NUMBER", "The shift in a Zipf sweep.", "Sweeps")]
Csv = Annotated[Path | None, _option("--csv", "FILE", "Write every figure to this file.")]
Plot = Annotated[Path | None, _option("--plot", "FILE", "Draw to this PNG, SVG or PDF file.")]


@with_trace_options
def command(
    scenario: opt.ScenarioFile,
    more_traces: MoreTraces = None,
    *,
    storage: Storage = None,
    routing: Routing = None,
    time_limit: TimeLimit = None,
    seed: solver.Seed = 0,
    sweep: Sweeps = None,
    figure_3: Figure3 = False,
    zipf_shift: Shift = ZIPF_SHIFT,
    trace: Traces = None,
    csv: Csv = None,
    plot: Plot = None,
    json: opt.Json = False,
    trace_options: TraceOptions,
) -> None:
    """Run solvers side by side: all of them, unless some are named."""
    from cellcache.studies.compare import compare

    traces = all_traces(trace, more_traces)
    inputs = [scenario, *traces, *filter(None, [trace_options.sites])]
    check_destination(csv, *inputs)
    check_destination(plot, *inputs, *filter(None, [csv]))
    if plot:
        picture_format(plot)
    warn_once()
    sweeps = named_sweeps(sweep or [])
    if zipf_shift != ZIPF_SHIFT and not (figure_3 or "zipf" in sweeps):
        log.warning("--zipf-shift has no effect without --sweep zipf or --figure-3")
    with progress() as bars:
        bar = bars.add_task("Reading", total=None)
        comparison = compare(
            load(scenario),
            storage=",".join(storage or ()),
            routing=",".join(routing or ()),
            sweeps=sweeps,
            figure_3=figure_3,
            zipf_shift=zipf_shift,
            time_limit=time_limit,
            seed=seed,
            progress=lambda done, total, running: bars.update(
                bar, completed=done, total=total, description=f"{done + 1}/{total} {running}"
            ),
            trace=traces,
            **dict(trace_options),
        )
    # First, so that a file that cannot be written does not cost the figures.
    if json:
        print_json(comparison.model_dump(exclude_none=True))
    else:
        show(tables(comparison))
    if csv:
        comparison.save_csv(csv)
    if plot:
        comparison.save_plot(plot)
    name_files([csv, plot], "--csv and --plot save the figures", json=json)


def named_sweeps(given: list[str]) -> dict[str, str | None]:
    """Read each `--sweep NAME[=VALUE,...]`."""
    sweeps: dict[str, str | None] = {}
    for text in given:
        name, equals, values = text.partition("=")
        if name in sweeps:
            raise InputError(f"--sweep {name} is given twice: list its values like {name}=1,2")
        sweeps[name] = values if equals else None
    return sweeps
