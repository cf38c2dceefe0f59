import numpy as np
import pytest
from hypothesis import given

from cellcache.planning.mobility import subproblem
from cellcache.planning.mobility.failure import sample_walks
from cellcache.planning.mobility.problem import storage_problem
from cellcache.planning.mobility.subproblem import Subproblems
from tests.support.walks import enumerated_values, every_walk, moving, ring, scenarios

MATRIX = [[0.5, 0.5, 0], [0.2, 0.3, 0.5], [0.1, 0.4, 0.5]]


def test_first_passages_follow_the_corrected_recursion():
    chain = storage_problem(moving(MATRIX, deadline=4)).chain
    # From 0, the only way to 1 is to wait. Eq. (15) as printed gives 0.15 for three moves.
    assert [passage[0] for passage in chain.first_passages(1)] == pytest.approx([0.5, 0.25, 0.125])


@given(scenarios(deadline=5))
def test_each_helper_finds_eq_14_from_its_own_statistics(scenario):
    statistics = Subproblems(storage_problem(scenario)).statistics
    for helper, expected in enumerate(enumerated_values(scenario)):
        near = statistics(helper)
        values = near.popularity.T @ near.chain.meetings(0, near.chain.deadline)
        assert values == pytest.approx(expected, abs=1e-12)


def test_sampled_walks_are_as_frequent_as_eq_1_says():
    scenario = moving(MATRIX, initial=[0.7, 0, 0.3])
    sample = sample_walks(storage_problem(scenario), 50_000, np.random.default_rng(0))
    walks, counts = np.unique(sample, axis=0, return_counts=True)
    seen = dict(zip(map(tuple, walks.tolist()), counts / len(sample), strict=True))
    expected = {walk: demand.sum() for walk, demand in every_walk(scenario)}
    assert seen == pytest.approx(expected, abs=0.007)


def test_a_huge_neighbourhood_is_cut_short_and_that_is_known(monkeypatch):
    monkeypatch.setattr(subproblem, "MAX_MOVES", 30)
    cut = Subproblems(storage_problem(ring(60, deadline=25)))
    assert len(cut.statistics(0).chain.source) < 40
    assert not cut.complete
