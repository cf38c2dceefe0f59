import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from cellcache.planning.routing.best_replies import knapsack
from cellcache.planning.routing.bound import upper_bound
from cellcache.planning.routing.prices import Relaxation
from cellcache.planning.routing.problem import routing_problem
from cellcache.planning.routing.program import RoutingProgram
from tests.support.cases import case


@pytest.mark.parametrize("example", ["crowd-8", "crowd-uneven"])
def test_prices_converge_to_the_linear_relaxation(example):
    network = routing_problem(case(example)).network
    program, relaxation = RoutingProgram.of(network), Relaxation(network)
    relaxed = -linprog(-program.gain, program.matrix, program.limit, bounds=(0, 1)).fun
    relaxation.converge(1000, math.inf)
    bound = upper_bound(network, *relaxation.prices())
    assert math.floor(relaxed * program.scale) <= bound <= 1.002 * relaxed * program.scale


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 9)), max_size=6), st.integers(0, 25))
def test_a_small_knapsack_is_exact(items, room):
    value, size = np.array(items, np.int64).reshape(-1, 2).T
    chosen = knapsack(value.astype(float), size, room)
    subsets = (s for s in product([0, 1], repeat=len(items)) if size @ np.array(s) <= room)
    assert size @ chosen <= room
    assert value @ chosen == max(value @ np.array(subset) for subset in subsets)
