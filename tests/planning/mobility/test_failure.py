import numpy as np
import pytest
from hypothesis import given

from cellcache.config.errors import InputError
from cellcache.planning.mobility import failure as failure_module
from cellcache.planning.mobility import walks as walks_module
from cellcache.planning.mobility.failure import Purpose, failure, failure_on_walks, sampled
from cellcache.planning.mobility.problem import storage_problem
from tests.support.cases import case
from tests.support.walks import enumerated_failure, moving, random_allocation, ring, scenarios


@given(scenarios(deadline=5))
def test_failure_is_eq_2_over_every_walk(scenario):
    allocation = random_allocation(scenario)
    found = failure(storage_problem(scenario), allocation)
    assert found.probability == pytest.approx(enumerated_failure(scenario, allocation), abs=1e-12)
    assert found.interval is None


def test_a_long_deadline_is_exact_where_few_walks_differ():
    # The file is only at h1, and needs two of the 200 slots there.
    problem = storage_problem(
        moving([[0.99, 0.01], [0, 1]], initial=[1, 0], sizes=[2], deadline=200)
    )
    found = failure(problem, np.array([[0.0], [1.0]]))
    assert (found.probability, found.interval) == (pytest.approx(0.99**198), None)


def test_the_interval_of_a_sample_covers_the_truth_about_95_times_in_100(monkeypatch):
    scenario = case("moving-uneven")
    allocation = random_allocation(scenario)
    truth = enumerated_failure(scenario, allocation)
    monkeypatch.setattr(walks_module, "MAX_LISTING_WORK", 0)
    monkeypatch.setattr(failure_module, "MAX_SAMPLE", 4000)
    problem = storage_problem(scenario)
    low, high = np.transpose([failure(problem, allocation, seed=s).interval for s in range(100)])
    assert np.count_nonzero((low <= truth) & (truth <= high)) >= 92
    assert (high - low).max() < 0.03


def test_a_seed_fixes_a_separate_sample_for_each_purpose():
    problem = storage_problem(ring(5))
    samples = [tuple(sampled(problem, 7, purpose, 500).probability) for purpose in [*Purpose] * 2]
    assert samples[:3] == samples[3:]
    assert len(set(samples)) == 3


def test_walks_that_were_seen_count_as_often_as_they_were_seen():
    problem = storage_problem(moving(np.eye(2), sizes=[2], deadline=2))
    halves = np.full((2, 1), 0.5)
    walks = np.array([[0, 0], [0, 1], [1, 0]])  # the chain allows no move, but users made some
    assert failure_on_walks(problem, halves, walks, np.array([1, 2, 1])) == pytest.approx(0.25)
    with pytest.raises(InputError, match="no walks"):
        failure_on_walks(problem, halves, walks[:0], np.zeros(0, int))
