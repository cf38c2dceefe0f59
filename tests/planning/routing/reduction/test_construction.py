import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cellcache
from cellcache.config.errors import InputError
from cellcache.planning.routing import solvers
from cellcache.planning.routing.flow import place
from cellcache.planning.routing.problem import routing_problem
from cellcache.planning.routing.reduction.bicriteria import repaired
from cellcache.planning.routing.reduction.construction import NEAR, Reduction
from cellcache.planning.routing.reduction.location import LocationSolution
from cellcache.planning.routing.reduction.location_program import solve_exactly
from tests.support.cases import CASES, case
from tests.support.crowds import checked_macro_bytes, least_macro_bytes, tiny_crowds, written

FORMS = st.tuples(tiny_crowds(), st.just(False)) | st.tuples(
    tiny_crowds(equal_bandwidth=True), st.just(True)
)


@pytest.fixture
def table():
    """Takes added solvers out again."""
    before = dict(solvers.SOLVERS)
    yield solvers.SOLVERS
    for name in solvers.SOLVERS.keys() - before:
        del solvers.SOLVERS[name]


def test_figure_3():
    reduction = Reduction(routing_problem(case("thesis-reduction")))
    location = reduction.location
    assert (reduction.facilities, reduction.clients, reduction.total_demand) == (9, 18, 22)
    assert location.demand @ location.count == 22
    assert location.cost(solve_exactly(location).assignment) == 6 + 22 * NEAR
    first_blocker, a_21 = np.flatnonzero(location.demand == 2)[0], 1 + 4
    assert location.distances[first_blocker, a_21] == 3 * NEAR  # 3/2 + 3c


@given(FORMS, st.integers(0, 99))
def test_lemma_1_every_plan_has_a_solution_of_its_cost_and_the_rules_give_it_back(form, seed):
    scenario, uniform = form
    problem, rng = routing_problem(scenario), np.random.default_rng(seed)
    network, reduction = problem.network, Reduction(problem, uniform)
    opened = network.fill(rng.random(len(network.helper))) & (rng.random(len(network.helper)) < 0.8)
    cached, flow = network.caches(opened).dense(), place(network, opened).flow // rng.integers(1, 3)
    requests = checked_macro_bytes(scenario, cached, problem.routes(flow)) // 2

    location, assignment = reduction.location, reduction.assignment(cached, flow)
    LocationSolution(assignment).checked(location)
    assert (location.load(assignment) <= location.capacity).all()
    assert location.cost(assignment) == requests + location.demand @ location.count * NEAR
    assert len(location.link_cost) == reduction.links
    assert not uniform or len(set(location.capacity)) == 1

    unblocked, routed, misrouted = reduction.rules(assignment)
    assert (unblocked >= cached).all()
    assert problem.fits(unblocked).all()
    assert (routed.tolist(), misrouted) == (flow.tolist(), 0)


@given(FORMS)
def test_lemma_2_an_optimum_over_all_pairs_costs_the_least_macro_load_and_a_constant(form):
    scenario, uniform = form
    reduction = Reduction(routing_problem(scenario), uniform)
    sparse = reduction.location
    group, facility = np.nonzero(np.isfinite(sparse.distances))
    pairs = {"link_group": group, "link_facility": facility}
    dense = replace(sparse, **pairs, link_cost=sparse.distances[group, facility])
    assignment = solve_exactly(dense).assignment
    optimum, result = least_macro_bytes(scenario), repaired(reduction, assignment)
    assert dense.cost(assignment) == optimum // 2 + reduction.base_cost
    assert checked_macro_bytes(scenario, result.cached, result.routes) == optimum


@given(FORMS)
def test_costs_are_a_metric(form):
    cost = Reduction(routing_problem(form[0]), form[1]).location.distances
    # Client i to facility j is no dearer than by way of facility l and client k.
    detour = cost[:, None, None, :] + cost[None, None, :, :] + cost.T[None, :, :, None]
    assert (cost > 0).all()
    assert (cost[:, :, None, None] <= detour).all()


@given(FORMS, st.integers(0, 99))
def test_any_assignment_at_all_is_repaired_in_both_ways(form, seed):
    scenario, rng = form[0], np.random.default_rng(seed)
    reduction = Reduction(routing_problem(scenario), form[1])
    group = np.arange(len(reduction.location.count)).repeat(reduction.location.count)
    facility = rng.integers(reduction.facilities, size=len(group))
    result = repaired(reduction, np.column_stack([group, facility, np.ones_like(group)]))
    repair, extra = result.repair, result.repair.extra_bandwidth_bytes
    relaxed = checked_macro_bytes(
        scenario, result.cached, repair.routes_with_extra_bandwidth, extra
    )
    valid = checked_macro_bytes(scenario, result.cached, result.routes)
    assert repair.macro_bytes_before <= relaxed == repair.macro_bytes_with_extra_bandwidth
    assert relaxed <= valid == repair.macro_bytes_after


def test_the_figures_of_a_repair():
    problem = routing_problem(written([10] * 3, [(10, 20)], [([0], [5, 3, 1])]))
    # Both blockers stand on the third file, and every request is sent to the helper.
    result = repaired(Reduction(problem), np.array([[0, 1, 5], [1, 2, 3], [2, 3, 1], [3, 3, 2]]))
    repair = result.repair
    assert result.cached.tolist() == [[True, False, False]]
    assert (repair.macro_bytes_before, repair.evicted_files, repair.misrouted_requests) == (0, 1, 1)
    assert repair.macro_bytes_with_extra_bandwidth == 40
    assert repair.extra_bandwidth_bytes.tolist() == [30]
    assert repair.macro_bytes_after == 70


def test_the_solver_in_the_manual_plans_through_the_reduction(table, monkeypatch, capsys):
    manual = (Path(__file__).parents[4] / "docs" / "routing.md").read_text(encoding="utf-8")
    [example] = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    monkeypatch.chdir(CASES.parent.parent)
    exec(example, {})
    assert capsys.readouterr().out == re.search(r"print.*# (\d+)", example)[1] + "\n"
    assert table["nearest"].summary.startswith("Send each client")
    assert cellcache.plan(case("crowd-8"), routing="nearest").macro_requests < 600


def test_a_solver_can_ask_for_the_uniform_form(table):
    def uniform_only(problem, **options):
        assert set(problem.capacity) == {2}
        return solve_exactly(problem, **options)

    solvers.add_location_solver("mine", uniform_only, uniform=True)
    assert cellcache.plan(case("thesis-reduction"), routing="mine").macro_requests == 6
    with pytest.raises(InputError, match="differ in bandwidth"):
        cellcache.plan(case("thesis-example"), routing="mine")


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ([[0, 0]], "rows of three integers"),
        ([[0, 0, 0.5]], "rows of three integers"),
        ([[0, 99, 1]], r"row \[0, 99, 1\] is out of range"),
        ([[0, 0, -1]], "out of range"),
        ([], "places 0 clients of group 0, which has 1"),
    ],
)
def test_a_wrong_assignment_is_explained(table, assignment, message):
    solvers.add_location_solver("mine", lambda problem, **_: LocationSolution(assignment))
    with pytest.raises(InputError, match=message):
        cellcache.plan(case("thesis-example"), routing="mine")


def test_a_built_in_solver_cannot_be_replaced():
    with pytest.raises(InputError, match="built-in"):
        solvers.add_location_solver("exact", solve_exactly)
