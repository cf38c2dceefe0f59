"""What explains a plan's figures, as tables of text."""

import math
from collections.abc import Iterator

from cellcache.config.plan import Figures, Plan
from cellcache.config.scenario import Scenario
from cellcache.config.units import format_size
from cellcache.planning.mobility.analysis import Analysis
from cellcache.planning.routing.causes import CrowdTraffic
from cellcache.planning.routing.reduction.guarantees import Guarantee
from cellcache.studies.evaluate import Evaluation, macro_ratio, proven_bounds
from cellcache.studies.headline import headline
from cellcache.studies.tables import TextTable, percent


def explanation(
    scenario: Scenario, plan: Plan, evaluation: Evaluation, popular: Figures
) -> Iterator[TextTable]:
    """Yield what a plan serves, beside the baseline `popular`, and why it serves no more."""
    proven, stated = proven_bounds(scenario, evaluation), _stated_bounds(plan, evaluation)
    better = {name: bound for name, bound in stated.items() if bound > proven[name]}
    table = headline(scenario, evaluation.model_copy(update=proven | better), popular)
    if (on_trace := evaluation.trace_failure_probability) is not None:
        row = [f"  on the trace's {evaluation.trace_walks:,} walks", percent(1 - on_trace), ""]
        table.rows.insert(1, row[: len(table.header)])
    if better:
        table.notes.append("The bound is the one that the plan states. It was not proved again.")
    yield table
    if evaluation.macro_causes:
        yield _causes(evaluation.macro_causes)


def theory_tables(evaluation: Evaluation, plan: Plan) -> Iterator[TextTable]:
    """Yield the thesis's bounds that apply to the scenario."""
    if evaluation.analysis:
        yield _section_v(evaluation.analysis)
    if evaluation.guarantees:
        yield _table_i(evaluation.guarantees, _measured(evaluation, plan))


def _stated_bounds(plan: Plan, evaluation: Evaluation) -> dict[str, float]:
    """Return a plan's bounds, but not beside a wrong figure: those are for another scenario."""
    bounds = {}
    for figure, name in (
        ("failure_probability", "failure_lower_bound"),
        ("macro_bytes", "macro_bytes_lower_bound"),
    ):
        said, bound, true = getattr(plan, figure), getattr(plan, name), getattr(evaluation, figure)
        if None not in (said, bound, true) and abs(said - true) <= 1e-9 and bound <= said:
            bounds[name] = bound
    return bounds


def _section_v(analysis: Analysis) -> TextTable:
    figures = {
        "Expected download, in files": analysis.expected_download,
        "mu, eq. (13)": analysis.mu,
        "Stationary probability of the root": analysis.stationary_root,
        "  and of each other level": analysis.stationary_level,
        "Norm of the initial distribution": analysis.norm,
        "Mixing time, in steps": analysis.mixing_time,
        "Exponent": analysis.exponent,
        "Bound (12) on the failure probability": analysis.bound,
    }
    rows = [[name, "does not apply" if x is None else f"{x:.4g}"] for name, x in figures.items()]
    notes = []
    if analysis.bound is None:
        notes = ["The bound needs mu times the deadline to be at least 1."]
    elif analysis.bound >= 1:
        notes = ["A bound of 1 or more says nothing."]
    return TextTable(
        "", [f"Chain E, with alpha {analysis.alpha:g} and c {analysis.c:g}", "Value"], rows, notes
    )


def _causes(causes: dict[str, CrowdTraffic]) -> TextTable:
    rows = [
        [cause.replace("_", " ").capitalize(), f"{traffic.requests:,}", format_size(traffic.bytes)]
        for cause, traffic in causes.items()
    ]
    requests, size = (
        sum(getattr(t, name) for t in causes.values()) for name in ("requests", "bytes")
    )
    rows.append(["In all", f"{requests:,}", format_size(size)])
    return TextTable("", ["Cause of macro traffic", "Requests", "Bytes"], rows, [])


def _measured(evaluation: Evaluation, plan: Plan) -> list[str]:
    ratios = {"by range and bandwidth alone": evaluation.macro_ratio_at_most}
    if (stated := _stated_bounds(plan, evaluation).get("macro_bytes_lower_bound")) is not None:
        ratio = macro_ratio(evaluation.macro_bytes or 0, int(stated))
        ratios["by the lower bound that it states"] = ratio
    return [
        f"This plan: at most {math.ceil(ratio * 1000) / 1000:,.3f}, {why}."
        for why, ratio in ratios.items()
        if ratio
    ]


def _table_i(guarantees: list[Guarantee], measured: list[str]) -> TextTable:
    def factor(value: float | None) -> str:
        return "-" if value is None else f"{value:,.1f}"

    rows = [
        [
            f"{each.row} {each.case} {each.bound}",
            factor(each.ratio_with_extra_bandwidth),
            factor(each.ratio_with_extra_bandwidth and each.bandwidth_factor),
            factor(each.ratio),
            each.solver or "",
        ]
        for each in guarantees
    ]
    remarks: dict[str, list[int]] = {}
    for each in guarantees:
        trivial = "any valid plan meets the bound for F_JCR" if each.met_by_any_plan else ""
        for remark in filter(None, (each.note, trivial)):
            remarks.setdefault(remark, []).append(each.row)
    notes = [f"{_named(numbers, len(rows))}: {remark}." for remark, numbers in remarks.items()]
    return TextTable(
        "Table I: macro load, as a multiple of the optimum",
        ["Row", "Theorem 2", "x bandwidth", "Theorem 3", "Solver"],
        rows if any(each.ratio_with_extra_bandwidth for each in guarantees) else [],
        measured + notes,
    )


def _named(numbers: list[int], rows: int) -> str:
    if len(numbers) == rows:
        return "Every row"
    return f"Row{'s' if numbers[1:] else ''} {', '.join(map(str, numbers))}"
