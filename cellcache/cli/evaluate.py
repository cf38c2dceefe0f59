"""`cellcache evaluate`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from cellcache.cli import options as opt
from cellcache.cli.console import print_json
from cellcache.cli.results import show, warn_once, working
from cellcache.cli.trace_options import with_trace_options
from cellcache.config.errors import InputError
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.inputs.loading import load
from cellcache.inputs.options import TraceOptions
from cellcache.planning.progress import report
from cellcache.studies.headline import baseline

log = logging.getLogger(__name__)

_PANEL = "The thesis's bounds"


def _constant(name: str, help: str) -> Any:
    return typer.Option(name, metavar="NUMBER", help=help, rich_help_panel=_PANEL)


PlanFile = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan's JSON file.")]
Traces = Annotated[
    list[Path] | None,
    typer.Option("--trace", metavar="TRACE...", help="Judge on the walks in these files too."),
]
# An option takes one value, so the rest of `--trace *.csv` arrives as arguments.
MoreTraces = Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="TRACE")]
Seed = Annotated[
    int, opt.setting("seed", "Chooses the sample, if walks are too many to list.", "N")
]
Theory = Annotated[
    bool,
    typer.Option(
        "--theory",
        help="Also show chain E, the Chernoff bound (12) and Table I. The options below imply it.",
        rich_help_panel=_PANEL,
    ),
]
Alpha = Annotated[float, _constant("--alpha", "How often the root of chain E starts a request.")]
C = Annotated[float, _constant("--c", "The constant of the bound (12).")]
Epsilon = Annotated[float, _constant("--epsilon", "For rows 2 and 6 of Table I.")]

ALPHA, CONSTANT, EPSILON = 0.5, 1.0, 0.01


@with_trace_options
def command(
    scenario: opt.ScenarioFile,
    plan: PlanFile,
    more_traces: MoreTraces = None,
    *,
    trace: Traces = None,
    seed: Seed = 0,
    theory: Theory = False,
    alpha: Alpha = ALPHA,
    c: C = CONSTANT,
    epsilon: Epsilon = EPSILON,
    json: opt.Json = False,
    trace_options: TraceOptions,
) -> None:
    """Check a plan, and judge it on the scenario's model and on real walks."""
    from cellcache.studies.evaluate import evaluate
    from cellcache.studies.explanation import explanation, theory_tables

    traces = all_traces(trace, more_traces)
    warn_once()
    with working(f"Reading {scenario} and {plan}"):
        model, judged = load(scenario), Plan.read(plan)
        _warn_of_idle_constants(model, alpha, c, epsilon)
        report("Judging the plan")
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
    with working("Working out the baseline"):
        tables = list(explanation(model, judged, evaluation, baseline(model)))
    if theory or (alpha, c, epsilon) != (ALPHA, CONSTANT, EPSILON):
        tables += theory_tables(evaluation, judged)
    show(tables)


def _warn_of_idle_constants(scenario: Scenario, alpha: float, c: float, epsilon: float) -> None:
    if scenario.mobility is None and (alpha, c) != (ALPHA, CONSTANT):
        log.warning("--alpha and --c have no effect: the scenario has no moving users")
    if scenario.users is None and epsilon != EPSILON:
        log.warning("--epsilon has no effect: the scenario has no crowd")


def all_traces(named: list[Path] | None, more: list[Path] | None) -> list[Path]:
    """Return the files of every `--trace`."""
    if more and not named:
        raise InputError(f"{more[0]}: one argument too many; if it is a trace, put --trace first")
    return [*(named or ()), *(more or ())]
