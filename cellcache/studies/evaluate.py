"""Judging a plan: on the model, on a trace, and beside the thesis's bounds."""

import math
from typing import Any

from cellcache.config.errors import InputError
from cellcache.config.plan import Figures, Plan
from cellcache.config.scenario import Scenario
from cellcache.planning.mobility.analysis import Analysis, analyse
from cellcache.planning.mobility.bound.pooled import served_by_pooled_caches
from cellcache.planning.mobility.problem import MovingUsers
from cellcache.planning.plan_arrays import PlanArrays
from cellcache.planning.planner import Options
from cellcache.planning.routing.causes import CrowdTraffic, macro_causes
from cellcache.planning.routing.problem import routing_problem
from cellcache.planning.routing.reduction.guarantees import Guarantee, guarantees
from cellcache.studies.headline import crowd_totals
from cellcache.studies.traces import Seen


class Evaluation(Figures):
    """A plan's figures, worked out afresh, and what explains them."""

    trace_failure_probability: float | None = None
    trace_walks: int | None = None
    """How many walks of the trace that figure rests on."""
    analysis: Analysis | None = None
    macro_causes: dict[str, CrowdTraffic] | None = None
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

    Args:
        scenario: What to judge the plan on.
        plan: A plan of either format, from any tool, for the same helpers and files.
        alpha: How often the root of the thesis's chain E starts a request, between 0 and 1.
        c: The constant of the thesis's Chernoff bound (12).
        epsilon: The slack in rows 2 and 6 of the thesis's Table I.
        seed: Chooses the sample, if the walks are too many to list.
        trace: A path, a data frame or a list of them. The plan is judged on its walks too.
        **trace_options: How to read the trace and which part to take, as for `learn`.

    Returns:
        The figures of the real files, with the causes of the crowd's macro traffic and the
        thesis's bounds. Fields about a kind of user that the scenario lacks are None.

    Raises:
        InputError: The plan breaks a constraint of the scenario, an option is wrong, or the
            trace cannot be read.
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


def proven_bounds(scenario: Scenario, evaluation: Evaluation) -> dict[str, float]:
    """Return the lower bounds that need no solver, under their names in a plan."""
    bounds: dict[str, float] = {}
    if (failure := evaluation.failure_probability) is not None:
        most = served_by_pooled_caches(MovingUsers.of(scenario))
        bounds["failure_lower_bound"] = min(max(1 - most, 0), failure)
    if evaluation.macro_causes:
        bounds["macro_bytes_lower_bound"] = _unavoidable(scenario, evaluation.macro_causes)
    return bounds


def _unavoidable(scenario: Scenario, causes: dict[str, CrowdTraffic]) -> int:
    """Return the crowd's bytes that are out of range, or beyond all bandwidth if that is more."""
    bandwidth = sum(helper.bandwidth or 0 for helper in scenario.helpers)
    return max(crowd_totals(scenario)[1] - bandwidth, causes["no_helper_in_range"].bytes)


def _crowd_fields(arrays: PlanArrays, epsilon: float) -> dict[str, Any]:
    scenario = arrays.scenario
    problem = routing_problem(scenario, scenario.pinned_share if scenario.mobility else 1)
    causes = macro_causes(problem, arrays.pins, arrays.routes)
    return {
        "macro_causes": causes,
        "macro_ratio_at_most": macro_ratio(arrays.macro_bytes, _unavoidable(scenario, causes)),
        "guarantees": guarantees(problem, epsilon=epsilon),
    }
