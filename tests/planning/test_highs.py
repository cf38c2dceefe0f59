import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from cellcache.planning.highs import minimise

VALUES = -np.array([60.0, 100.0, 120.0])
ROOM = [LinearConstraint([[10, 20, 30]], ub=50)]


@pytest.mark.parametrize(
    ("integral", "solution", "bound"), [(True, [0, 1, 1], -220), (False, [1, 1, 2 / 3], -240)]
)
def test_the_textbook_knapsack_is_solved_whole_and_in_fractions(integral, solution, bound):
    outcome = minimise(VALUES, ROOM, upper=1, integral=integral)
    assert outcome.optimal
    assert outcome.solution == pytest.approx(solution)
    assert outcome.bound == pytest.approx(bound)


def test_an_infeasible_model_has_no_solution_and_an_infinite_bound():
    outcome = minimise(VALUES, ROOM, lower=1, upper=1, integral=True)
    assert (outcome.solution, outcome.bound, outcome.optimal) == (None, math.inf, False)


def test_a_run_without_time_claims_no_more_than_is_true():
    outcome = minimise(VALUES, ROOM, upper=1, integral=True, time_limit=0)
    assert outcome.bound <= -220


def test_what_c_prints_during_a_solve_is_dropped_and_what_python_prints_is_kept():
    script = """
import ctypes, numpy
from cellcache.planning import highs
def noisy(*args, milp=highs.milp, **options):
    ctypes.CDLL(None).puts(b"stray")
    print("during")
    return milp(*args, **options)
highs.milp = noisy
print("before")
highs.minimise(numpy.ones(1), [], upper=1)
print("after")
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["before", "during", "after"]


def test_a_node_limit_ends_a_hard_search_with_a_solution_and_a_gap():
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 1000, (5, 40))
    values = -(weights.mean(axis=0) + 500 * rng.random(40))
    room = [LinearConstraint(weights, ub=weights.sum(axis=1) // 2)]
    outcome = minimise(values, room, upper=1, integral=True, node_limit=1)
    assert not outcome.optimal
    assert -math.inf < outcome.bound < values @ outcome.solution
