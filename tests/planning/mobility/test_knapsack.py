from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from cellcache.planning.mobility.cooperative.multiple_choice_knapsack import Menus, choose
from cellcache.planning.mobility.knapsack import fractional_knapsack, topped_up
from cellcache.planning.mobility.problem import storage_problem
from cellcache.planning.mobility.solvers import solve
from tests.support.walks import assert_valid, downloads, enumerated_values, every_walk, scenarios


@given(scenarios())
def test_aca_reaches_the_optimum_of_the_linear_program_17(scenario):
    problem = storage_problem(scenario)
    slots, files = scenario.mobility.deadline_slots, len(scenario.files)
    optimum = 0
    for helper, values in zip(scenario.helpers, enumerated_values(scenario), strict=True):
        sizes = problem.sizes.repeat(slots)
        optimum -= linprog(
            -values.ravel(),
            A_ub=np.vstack([sizes, np.eye(files).repeat(slots, axis=1)]),
            b_ub=[helper.cache, *[1] * files],
            bounds=[(0, helper.slot_bytes / size) for size in sizes],
        ).fun
    allocation = solve(problem, "aca").allocation
    assert_valid(problem, allocation)
    download = sum(
        demand @ downloads(scenario, allocation, walk).sum(axis=0)
        for walk, demand in every_walk(scenario)
    )
    assert download == pytest.approx(optimum, abs=1e-9)


@given(st.lists(st.integers(1, 20), min_size=1, max_size=12), st.integers(0, 60))
def test_whole_files_are_taken_in_order_and_skipped_if_they_do_not_fit(sizes, cache):
    expected = []
    for size in sizes:
        expected.append(size if sum(expected) + size <= cache else 0)
    stored = topped_up(np.zeros(len(sizes)), np.array(sizes, float), np.arange(len(sizes)), cache)
    assert stored.tolist() == expected


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 4))
def test_the_multiple_choice_knapsack_matches_trying_every_choice(seed, menus, options):
    rng, knapsacks = np.random.default_rng(seed), 3
    cost, value = rng.integers(1, 9, (2, knapsacks, menus, options)).cumsum(axis=3) * 1.0
    cost, value = cost - cost[..., :1], (value - value[..., :1]) / 200
    room = rng.integers(0, 12 * menus, knapsacks) * 1.0
    offer = Menus(np.arange(knapsacks * menus).repeat(options), cost.ravel(), value.ravel())
    chosen = choose(offer, menus, room, to_beat=np.full(knapsacks, -1.0))

    every = np.arange(menus), np.array(list(product(range(options), repeat=menus)))
    for k in range(knapsacks):
        best = value[k][every].sum(axis=1)[cost[k][every].sum(axis=1) <= room[k]].max()
        assert offer.cost[chosen[k]].sum() <= room[k]
        assert offer.value[chosen[k]].sum() == pytest.approx(best)
    assert offer.menu[chosen].ravel().tolist() == list(range(knapsacks * menus))


@pytest.mark.parametrize("share", [0, 0.01, 0.3, 1.5])
def test_a_large_knapsack_takes_what_a_full_sort_would(share):
    rng = np.random.default_rng(0)
    values, pieces = rng.integers(0, 40, (2, 3, 400)) * 1.0  # with many ties, and empty pieces
    pieces[values > 35] = 1  # the best pieces are small, so a first guess is too few
    room = left = share * pieces.sum()
    expected = np.zeros(pieces.shape)
    for piece in sorted(np.ndindex(pieces.shape), key=lambda piece: (-values[piece], piece[1])):
        expected[piece] = min(pieces[piece], left)
        left -= expected[piece]
    assert fractional_knapsack(values, pieces, room) == pytest.approx(expected)
