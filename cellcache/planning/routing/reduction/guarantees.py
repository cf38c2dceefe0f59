"""What Table I promises for one problem, by Theorems 2 and 3 and their corollaries."""

import math
from dataclasses import dataclass, replace

from cellcache.planning.routing.problem import RoutingProblem
from cellcache.planning.routing.reduction.construction import Reduction


@dataclass(frozen=True)
class Guarantee:
    """A row of Table I. A figure is None where it does not apply, and `note` says why."""

    row: int
    case: str
    """Either "general", or "uniform" for helpers of equal bandwidth."""
    bound: str
    """(alpha, beta) as the table gives it."""
    solver: str | None
    """The routing solver that runs the row's method, if there is one."""
    alpha: float | None = None
    beta: float | None = None
    ratio_with_extra_bandwidth: float | None = None
    """Theorem 2: the macro load is at most this times the optimum..."""
    bandwidth_factor: float | None = None
    """...if every helper has this times its bandwidth."""
    ratio: float | None = None
    """Theorem 3: the macro load over the optimum, with the overflow sent to the macro station."""
    met_by_any_plan: bool = False
    """Whether even a plan that serves nothing is within alpha of the optimum of F_JCR."""
    note: str = ""


def guarantees(problem: RoutingProblem, *, epsilon: float = 0.01) -> list[Guarantee]:
    """Return the eight rows. Their log n is the natural logarithm, with a constant of 1."""
    general, uniform = Reduction(problem), Reduction(problem, uniform=True)
    table: list[tuple[Reduction, str, float | str, float, str | None]] = [
        (general, "(11, 2)", 11, 2, "location-search"),
        (general, "(log n, 1 + eps)", "log n", 1 + epsilon, None),
        (uniform, "(9, 4)", 9, 4, "location-rounding"),
        (uniform, "(O(1), 2)", "O(1)", 2, "location-search"),
        (uniform, "(5, 2)", 5, 2, "location-search"),
        (uniform, "(log n, 1 + eps)", "log n", 1 + epsilon, None),
        (uniform, "(10.173, 3/2)", 10.173, 3 / 2, None),
        (uniform, "(30.432, 4/3)", 30.432, 4 / 3, None),
    ]
    return [
        _applied(
            Guarantee(row, "uniform" if form.uniform else "general", bound, solver),
            form,
            alpha,
            beta,
        )
        for row, (form, bound, alpha, beta, solver) in enumerate(table, 1)
    ]


def _applied(row: Guarantee, form: Reduction, alpha: float | str, beta: float) -> Guarantee:
    if form.obstacle:
        return replace(row, note=f"does not apply: {form.obstacle}")
    factor = (beta - 1) * form.files + 1
    row = replace(row, beta=beta, bandwidth_factor=factor)
    if alpha == "O(1)":
        return replace(row, note="no ratio: the table gives no constant")
    if isinstance(alpha, str):
        alpha = max(1, math.log(form.facilities + form.clients))
    requests, capacity = form.problem.total_requests, sum(form.capacity.tolist())
    row = replace(row, alpha=alpha, met_by_any_plan=requests <= (alpha - 1) * form.base_cost)
    if requests <= capacity:
        return replace(row, note="does not apply: the bandwidth could carry all requests")
    ratio = alpha + (alpha - 1) * form.base_cost / (requests - capacity)
    row = replace(row, ratio_with_extra_bandwidth=ratio)
    if requests <= factor * capacity:
        return replace(
            row, note="Theorem 3 does not apply: the extra bandwidth could carry all requests"
        )
    return replace(row, ratio=ratio * (requests - capacity) / (requests - factor * capacity))
