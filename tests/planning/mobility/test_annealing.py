import numpy as np
import pytest

from cellcache.planning.mobility.cooperative.annealing import draft, worth_per_byte
from cellcache.planning.mobility.exchange import Stored
from cellcache.planning.mobility.problem import storage_problem
from cellcache.planning.mobility.subproblem import Surroundings
from tests.support.walks import enumerated_failure, ring


def test_a_files_worth_is_what_storing_it_would_add():
    scenario = ring(4, sizes=[1, 2, 3], slot_bytes=3)
    problem, held = (
        storage_problem(scenario),
        np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 0, 0.0]]),
    )
    helpers, around = Surroundings(problem, problem.walks).around(np.array([0]))
    stored = Stored.of((held * problem.sizes)[helpers, None])
    worth = worth_per_byte(around, problem.sizes, problem.scale, stored)
    for file, size in enumerate(problem.sizes):
        more = held.copy()
        more[0, file] = 1
        gain = enumerated_failure(scenario, held) - enumerated_failure(scenario, more)
        assert worth[file] * size == pytest.approx(gain)


def test_a_draft_fits_keeps_the_pins_and_hardens_as_it_cools():
    worth, sizes, pins = np.array([0, 4, 3, 2, 0.0]), np.full(5, 10), np.array([10, 0, 0, 0, 0.0])
    warm, cool, decided = (draft(worth, sizes, pins, 30, heat) for heat in (1, 0.1, None))
    assert decided.tolist() == [10, 10, 10, 0, 0]
    assert 29.8 < warm.sum() <= 30
    assert np.abs(cool - decided).sum() < np.abs(warm - decided).sum()
