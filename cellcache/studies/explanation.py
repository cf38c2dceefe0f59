"""What explains a plan's figures, as tables of text."""

import math
from collections.abc import Iterator

from cellcache.config.plan import Plan
from cellcache.config.units import format_size
from cellcache.planning.mobility.analysis import Analysis
from cellcache.planning.routing.causes import Traffic
from cellcache.planning.routing.reduction.guarantees import Guarantee
from cellcache.studies.evaluate import Evaluation, macro_ratio
from cellcache.studies.tables import TextTable


def explanation(evaluation: Evaluation, plan: Plan) -> Iterator[TextTable]:
    """Yield the tables that apply to the scenario."""
    if evaluation.analysis:
        yield _section_v(evaluation.analysis)
    if evaluation.macro_causes:
        yield _causes(evaluation.macro_causes)
    if evaluation.guarantees:
        yield _table_i(evaluation.guarantees, _measured(evaluation, plan))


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


def _causes(causes: dict[str, Traffic]) -> TextTable:
    rows = [
        [cause.replace("_", " ").capitalize(), f"{traffic.requests:,}", format_size(traffic.bytes)]
        for cause, traffic in causes.items()
    ]
    return TextTable("", ["Cause of macro traffic", "Requests", "Bytes"], rows, [])


def _measured(evaluation: Evaluation, plan: Plan) -> list[str]:
    ratios = {"by range and bandwidth alone": evaluation.macro_ratio_at_most}
    stated, macro_bytes = plan.macro_bytes_lower_bound, evaluation.macro_bytes
    # If the plan's figure is not the one measured, its bound was for another scenario.
    if stated is not None and macro_bytes == plan.macro_bytes and stated <= (macro_bytes or 0):
        ratios["by the lower bound that it states"] = macro_ratio(macro_bytes or 0, stated)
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
