"""`cellcache simulate`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from cellcache.cli import options as opt
from cellcache.cli.compare import Csv, Plot, named_sweeps
from cellcache.cli.console import print_json, progress
from cellcache.cli.results import check_destination, name_files, show
from cellcache.cli.trace_options import with_trace_options
from cellcache.config.errors import InputError
from cellcache.inputs.loading import load
from cellcache.inputs.options import LogOptions
from cellcache.planning.policies.table import POLICIES
from cellcache.studies.results import picture_format


def _option(name: str, metavar: str, help: str, panel: str | None = "Policies") -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


_SUMMARIES = "\n\n".join(f"{name} {policy.summary}." for name, policy in POLICIES.items())

Logs = Annotated[list[Path], _option("--requests", "LOG...", "The request logs, with times.", None)]
Traces = Annotated[
    list[Path] | None, _option("--trace", "TRACE...", "Where the logs' clients were.", None)
]
# An option takes one value, so the rest of `--requests *.log` arrives as arguments.
MoreFiles = Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="LOG")]
WarmUp = Annotated[
    str, _option("--warm-up", "TIME", "Play but do not count the first 3600s, 1d or 10%.", None)
]
CacheSize = Annotated[
    str | None,
    _option("--cache", "SIZE", "Each cache, like 2GB, or 5% of the logs' files.", None),
]
Sweeps = Annotated[
    list[str] | None,
    _option("--sweep", "cache[=SIZE,...]", "Vary each cache, like cache=1%,5% or 1GB,4GB.", None),
]
Seed = Annotated[int, _option("--seed", "N", "The same seed gives the same walks.", None)]
Policies = Annotated[
    list[str] | None, _option("--policy", "NAME,...", f"By default all.\n\n{_SUMMARIES}")
]
Period = Annotated[
    str | None,
    _option(
        "--period",
        "SECONDS",
        "How often the forecast, and a crowd's bandwidth, are renewed, like 600 or 1h. "
        "By default 1min to 1d, by the length of the logs.",
    ),
]
Budget = Annotated[
    str | None,
    _option("--budget", "SIZE", "The most that all helpers fetch ahead in a period, like 1GB."),
]
FillHours = Annotated[
    str | None,
    _option("--fill-hours", "HOURS", "Fetch ahead only then, like 01:00-06:00, in --time-zone."),
]
Q = Annotated[
    float | None, _option("--q", "NUMBER", "How likely qlru is to store a file. Default: 0.1.")
]


@with_trace_options
def command(
    scenario: opt.ScenarioFile,
    more_files: MoreFiles = None,
    *,
    requests: Logs,
    trace: Traces = None,
    policy: Policies = None,
    period: Period = None,
    budget: Budget = None,
    fill_hours: FillHours = None,
    q: Q = None,
    warm_up: WarmUp = "0",
    cache: CacheSize = None,
    sweep: Sweeps = None,
    seed: Seed = 0,
    csv: Csv = None,
    plot: Plot = None,
    json: opt.Json = False,
    options: LogOptions,
) -> None:
    """Play a request log through cellcache's policies and ordinary caches, side by side."""
    from cellcache.studies.simulation.simulate import simulate
    from cellcache.studies.simulation.tables import tables

    files = _with_more({"--requests": requests, "--trace": trace or []}, more_files or [])
    inputs = [scenario, *files["--requests"], *files["--trace"], *filter(None, [options.sites])]
    check_destination(csv, *inputs)
    check_destination(plot, *inputs, *filter(None, [csv]))
    if plot:
        picture_format(plot)
    with progress() as bars:
        bar = bars.add_task("Reading", total=None)
        simulation = simulate(
            load(scenario),
            files["--requests"],
            trace=files["--trace"],
            policies=",".join(policy or ()),
            period=period,
            warm_up=warm_up,
            cache=cache,
            sweeps=named_sweeps(sweep or []),
            budget=budget,
            fill_hours=fill_hours,
            q=q,
            seed=seed,
            progress=lambda done, total, playing: bars.update(
                bar, completed=done, total=total, description=f"Playing {playing}"
            ),
            **options.model_dump(exclude_unset=True),
        )
    # First, so that a file that cannot be written does not cost the figures.
    if json:
        print_json(simulation.model_dump(exclude_none=True))
    else:
        show(tables(simulation))
    if csv:
        simulation.save_csv(csv)
    if plot:
        simulation.save_plot(plot)
    name_files([csv, plot], "--csv and --plot write the figures and a picture", json=json)


def _with_more(files: dict[str, list[Path]], more: list[Path]) -> dict[str, list[Path]]:
    """Give each further file to the option that it follows."""
    follows: dict[Path, str] = {}
    option = ""
    for word in sys.argv:
        if word.startswith("--"):
            option = word.partition("=")[0]
        else:
            follows[Path(word)] = option
    for path in more:
        if (option := follows.get(path, "--requests")) not in files:
            raise InputError(f"{path}: one argument too many; put it after --requests or --trace")
        files[option].append(path)
    return files
