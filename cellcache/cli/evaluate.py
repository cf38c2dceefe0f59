"""`cellcache evaluate`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from cellcache.cli import options as opt
from cellcache.cli.console import out, print_json, print_table, progress
from cellcache.cli.results import figure_rows
from cellcache.cli.trace_options import with_trace_options
from cellcache.config.errors import InputError
from cellcache.config.plan import Plan
from cellcache.inputs.loading import load
from cellcache.inputs.options import TraceOptions
from cellcache.studies.tables import TextTable


def _constant(name: str, help: str) -> Any:
    return typer.Option(name, metavar="NUMBER", help=help, rich_help_panel="The thesis's bounds")


PlanFile = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan's JSON file.")]
Traces = Annotated[
    list[Path] | None,
    typer.Option("--trace", metavar="TRACE...", help="Judge on the walks in these files too."),
]
# An option takes one value, so the rest of `--trace *.csv` arrives as arguments.
MoreTraces = Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="TRACE")]
Seed = Annotated[int, opt.setting("seed", "For walks that are too many to list.", "N")]
Alpha = Annotated[float, _constant("--alpha", "How often the root of chain E starts a request.")]
C = Annotated[float, _constant("--c", "The constant of the bound (12).")]
Epsilon = Annotated[float, _constant("--epsilon", "For rows 2 and 6 of Table I.")]


@with_trace_options
def command(
    scenario: opt.ScenarioFile,
    plan: PlanFile,
    more_traces: MoreTraces = None,
    *,
    trace: Traces = None,
    seed: Seed = 0,
    alpha: Alpha = 0.5,
    c: C = 1.0,
    epsilon: Epsilon = 0.01,
    json: opt.Json = False,
    trace_options: TraceOptions,
) -> None:
    """Check a plan, and judge it on the scenario's model and on real walks."""
    from cellcache.studies.evaluate import evaluate
    from cellcache.studies.explanation import explanation

    traces = all_traces(trace, more_traces)
    with progress() as bars:
        bars.add_task("Judging", total=None)
        model, judged = load(scenario), Plan.read(plan)
        if fault := next(judged.faults(model), None):  # here, to name the files
            raise InputError(f"{plan} does not fit {scenario}: {fault}")
        evaluation = evaluate(
            model,
            judged,
            alpha=alpha,
            c=c,
            epsilon=epsilon,
            seed=seed,
            trace=traces,
            **dict(trace_options),
        )
    if json:
        fields = evaluation.model_dump().items()
        print_json({name: value for name, value in fields if value is not None})
        return
    rows = [list(row) for row in figure_rows(evaluation)]
    if (on_trace := evaluation.trace_failure_probability) is not None:
        row = [f"  on the trace's {evaluation.trace_walks:,} walks", f"{on_trace:.4f}"]
        rows.insert(2 if evaluation.failure_interval else 1, row)
    show([TextTable("", ["Figure", "Value"], rows, []), *explanation(evaluation, judged)])


def all_traces(named: list[Path] | None, more: list[Path] | None) -> list[Path]:
    """Return the files of every `--trace`."""
    if more and not named:
        raise InputError(f"{more[0]}: one argument too many; if it is a trace, put --trace first")
    return [*(named or ()), *(more or ())]


def show(tables: Iterable[TextTable]) -> None:
    """Print tables with their notes, and a blank line between them."""
    for index, table in enumerate(tables):
        if index:
            out.print()
        if table.title:  # on a line of its own, since rich would wrap it to a narrow table
            out.print(table.title, style="italic", soft_wrap=True)
        if table.rows:
            print_table(table.header, table.rows)
        for note in table.notes:
            out.print(note, soft_wrap=True)
