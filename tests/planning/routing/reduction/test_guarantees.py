import math

import pytest
from hypothesis import given

from cellcache.planning.routing.problem import routing_problem
from cellcache.planning.routing.reduction.guarantees import guarantees
from cellcache.planning.routing.solvers import solve
from tests.support.cases import case
from tests.support.crowds import asked_bytes, least_macro_bytes, tiny_crowds, written


def test_the_rows_follow_the_corollaries():
    # 100 requests, 2 files, and two helpers that send 5 each: D = 110, so c' = 110 (9/16) / 90.
    rows = guarantees(routing_problem(written([1, 1], [(1, 5)] * 2, [([0, 1], [60, 40])])))
    ratio = 11 + 10 * 0.6875
    assert [row.row for row in rows] == [1, 2, 3, 4, 5, 6, 7, 8]
    assert (rows[0].ratio_with_extra_bandwidth, rows[0].bandwidth_factor) == (ratio, 3)
    assert rows[0].ratio == pytest.approx(ratio * 90 / 70)
    assert rows[2].ratio == pytest.approx((9 + 8 * 0.6875) * 90 / 30)
    assert rows[1].alpha == math.log(5 + 102)
    assert rows[5].alpha == math.log(24 + 102)  # the macro station is 20 facilities
    assert (rows[3].ratio, rows[3].bandwidth_factor) == (None, 3)


@pytest.mark.parametrize(
    ("example", "row", "note"),
    [
        ("crowd-uneven", 1, "the files differ in size"),
        ("thesis-example", 3, "the helpers differ in bandwidth"),
        ("thesis-example", 1, "the bandwidth could carry all requests"),
        ("crowd-8", 1, "Theorem 3 does not apply"),
    ],
)
def test_a_row_says_why_it_does_not_apply(example, row, note):
    guarantee = guarantees(routing_problem(case(example)))[row - 1]
    assert guarantee.ratio is None
    assert note in guarantee.note


@given(tiny_crowds(equal_bandwidth=True))
def test_measured_results_keep_the_guarantees(scenario):
    problem, optimum = routing_problem(scenario), least_macro_bytes(scenario)
    for row in guarantees(problem):
        if row.met_by_any_plan and row.ratio_with_extra_bandwidth:
            assert asked_bytes(scenario) <= row.ratio_with_extra_bandwidth * optimum
        if row.solver and (repair := solve(problem, row.solver).repair):
            extra = (row.bandwidth_factor - 1) * problem.bandwidth_bytes
            assert (repair.extra_bandwidth_bytes <= extra).all()
