import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcache.config.errors import InputError
from cellcache.planning.mobility.analysis import analyse
from cellcache.planning.mobility.problem import storage_problem
from tests.support.walks import chain_e, random_allocation, ring, scenarios


@settings(max_examples=30)
@given(scenarios(helpers=3, files=2, deadline=3), st.sampled_from([0.03, 0.3, 0.55, 0.9]))
def test_the_closed_forms_match_chain_e_built_in_full(scenario, alpha):
    allocation = random_allocation(scenario)
    transitions, phi, weight = chain_e(scenario, allocation, alpha)
    stationary = np.linalg.matrix_power(transitions, 2**14)[0]
    steps, power = 0, np.eye(len(phi))
    while np.abs(power - stationary).sum(axis=1).max() / 2 > 1 / 8:
        steps, power = steps + 1, power @ transitions

    found = analyse(storage_problem(scenario), allocation, alpha=alpha)
    assert found.stationary_root == pytest.approx(stationary[0])
    assert found.stationary_level == pytest.approx(stationary[phi > 0].sum())
    assert found.norm == pytest.approx(math.sqrt((phi**2 / stationary).sum()))
    assert found.mu == pytest.approx(stationary @ weight)
    assert found.mixing_time == steps


def test_the_bound_applies_only_where_users_download_more_than_they_need():
    problem = storage_problem(ring(3, sizes=[1], deadline=4))
    sparse = analyse(problem, np.full((3, 1), 0.25))
    assert (sparse.exponent, sparse.bound) == (None, None)
    full = analyse(problem, np.ones((3, 1)), c=2)
    weight = full.mu * 4
    delta = 1 - 1 / weight  # Lemma 1, before the algebra of eq. (12)
    assert full.exponent == pytest.approx(delta**2 * weight / (72 * full.mixing_time))
    assert full.bound == pytest.approx(2 * full.norm * math.exp(-full.exponent))
    assert 10**full.log10_states == pytest.approx(1 + 3 + 9 + 27 + 81)


@pytest.mark.parametrize("options", [{"alpha": 0}, {"alpha": 1}, {"alpha": 1 - 1e-15}, {"c": 0}])
def test_constants_out_of_range_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        analyse(storage_problem(ring(3)), np.ones((3, 3)), **options)
