"""Judging a plan: on the model, on a trace, and beside the thesis's bounds."""

import math
from typing import Any

from cellcache.config.errors import InputError
from cellcache.config.plan import Figures, Plan
from cellcache.config.scenario import Scenario
from cellcache.planning.mobility.analysis import Analysis, analyse
from cellcache.planning.plan_arrays import PlanArrays
from cellcache.planning.planner import Options
from cellcache.planning.routing.causes import Traffic, macro_causes
from cellcache.planning.routing.problem import routing_problem
from cellcache.planning.routing.reduction.guarantees import Guarantee, guarantees
from cellcache.studies.traces import Seen


class Evaluation(Figures):
    """A plan's figures, worked out afresh, and what explains them."""

    trace_failure_probability: float | None = None
    trace_walks: int | None = None
    """How many walks of the trace that figure rests on."""
    analysis: Analysis | None = None
    macro_causes: dict[str, Traffic] | None = None
    macro_ratio_at_most: float | None = None
    """Macro bytes over the optimum, as far as range and bandwidth alone prove a limit."""
    guarantees: list[Guarantee] | None = None


def evaluate(
    scenario: Scenario,
    plan: Plan,
    *,
    alpha: float = 0.5,
    c: float = 1.0,
    epsilon: float = 0.01,
    seed: int = 0,
    trace: Any = None,
    **trace_options: Any,
) -> Evaluation:
    """Check a plan against a scenario, and judge it. Figures stored in the plan are not used.

    `trace` is a path, a data frame or a list of them, read with the trace options of `learn`.
    The bound (12) leaves `alpha` and `c` open, and Table I `epsilon`.
    """
    Options(seed=seed)  # checks it
    if not 0 < epsilon < math.inf:
        raise InputError(f"epsilon must be above 0, not {epsilon}")
    arrays = PlanArrays.of(scenario, plan, seed=seed)
    seen = Seen.read(trace, scenario, trace_options)
    fields: dict[str, Any] = arrays.figures()
    if arrays.storage:
        fields["analysis"] = analyse(arrays.storage, arrays.allocation, alpha=alpha, c=c)
    if arrays.storage and seen:
        fields["trace_failure_probability"] = seen.failure(arrays.storage, arrays.allocation)
        fields["trace_walks"] = int(seen.counts.sum())
    if scenario.users is not None:
        fields |= _crowd_fields(arrays, epsilon)
    return Evaluation(**fields)


def macro_ratio(macro_bytes: int, lower_bound: int) -> float | None:
    """Return the most that macro bytes can be over the optimum, or None if there is no limit."""
    if macro_bytes == lower_bound:
        return 1.0
    return macro_bytes / lower_bound if lower_bound else None


def _crowd_fields(arrays: PlanArrays, epsilon: float) -> dict[str, Any]:
    scenario = arrays.scenario
    problem = routing_problem(scenario, scenario.pinned_share if scenario.mobility else 1)
    causes = macro_causes(problem, arrays.pins, arrays.routes)
    beyond_bandwidth = problem.total_bytes - sum(problem.bandwidth_bytes.tolist())
    least = max(beyond_bandwidth, causes["no_helper_in_range"].bytes)
    return {
        "macro_causes": causes,
        "macro_ratio_at_most": macro_ratio(arrays.macro_bytes, least),
        "guarantees": guarantees(problem, epsilon=epsilon),
    }
