import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from hypothesis import given

from cellcache.planning.mobility.cooperative.best_reply import FEWEST_FILES
from cellcache.planning.mobility.exchange import Question, Stored
from cellcache.planning.mobility.failure import failure
from cellcache.planning.mobility.local_solver import LocalSolver
from cellcache.planning.mobility.problem import storage_problem
from cellcache.planning.mobility.subproblem import Subproblems, Surroundings
from tests.support.walks import random_allocation, ring, scenarios


def reply_question(problem, stored):
    """Return the fields of a question to helper 0 about (helpers, files) bytes."""
    helpers, around = Surroundings(problem, problem.walks).around(np.array([0]))
    return {
        "task": "reply",
        "statistics": Subproblems(problem).statistics(0),
        "neighbourhood": around,
        "stored": Stored.of(stored[helpers, None]),
    }


def best_reply(problem, stored):
    solver = LocalSolver(int(problem.cache_bytes[0]), int(problem.slot_bytes[0]))
    answer = solver.answer(Question(**reply_question(problem, stored)))
    return answer.stored.unpack(len(problem.sizes))[0]


def failure_with(problem, stored, own):
    return failure(problem, np.vstack([own, stored[1:]]) / problem.sizes).probability


@given(scenarios(files=3))
def test_no_holding_beats_the_best_reply(scenario):
    problem = storage_problem(scenario)
    stored, cache = np.floor(random_allocation(scenario) * problem.sizes), problem.cache_bytes[0]
    holdings = [own for own in product(*map(range, problem.sizes + 1)) if sum(own) <= cache]
    best = min(failure_with(problem, stored, own) for own in holdings)
    found = best_reply(problem, stored)
    assert found.sum() <= cache
    assert failure_with(problem, stored, found) == pytest.approx(best, abs=1e-12)


def test_a_reply_that_may_change_only_some_files_keeps_the_rest_and_gains(monkeypatch):
    monkeypatch.setattr("cellcache.planning.mobility.cooperative.best_reply.REPLY_CELLS", 0)
    problem = storage_problem(ring(3, sizes=[1] * 60, cache=30))
    stored = np.tile(np.arange(60) < 30, (3, 1)) * 1.0
    found = best_reply(problem, stored)
    assert found.sum() == 30
    assert 0 < np.count_nonzero(found != stored[0]) <= FEWEST_FILES
    assert failure_with(problem, stored, found) < failure_with(problem, stored, stored[0])


@pytest.mark.parametrize(
    ("path", "value", "fault"),
    [
        ("statistics", None, "before the statistics"),
        ("neighbourhood", None, "lacks"),
        ("stored", None, "lacks"),
        ("statistics.sizes", np.array([2, 0, 2]), "size is missing"),
        ("statistics.sizes", np.array([2, 2]), "popularity has the wrong shape"),
        ("statistics.pinned", np.array([3]), "pinned has a value outside"),
        ("statistics.pinned", np.array([0, 1, 2]), "do not fit"),
        ("statistics.chain.deadline", 10**9, "deadline"),
        ("statistics.chain.target", np.full(9, 7), "target has a value outside"),
        ("statistics.chain.probability", np.ones(9), "sum to more than 1"),
        ("neighbourhood.slot_bytes", np.array([1]), "helper has a value outside"),
        ("neighbourhood.popularity", np.ones((1, 5)), "other files"),
        ("neighbourhood.walks.stops", np.zeros(4), "stops has the wrong shape"),
        ("stored.plans", 10**6, "plans"),
        ("stored.cells", np.full(9, 99), "cells has a value outside"),
        ("stored.amounts", np.ones(2), "differ in shape"),
    ],
)
def test_an_inconsistent_question_is_refused_with_its_fault(path, value, fault):
    fields = Question(**reply_question(storage_problem(ring(3)), np.ones((3, 3)))).model_dump()
    *parents, name = path.split(".")
    part = fields
    for parent in parents:
        part = part[parent]
    part[name] = value
    with pytest.raises(ValueError, match=fault):
        LocalSolver(4, 1).answer(Question.model_validate(fields))


def test_a_helper_does_not_load_scipy():
    script = "import sys, cellcache.planning.mobility.solvers; print('scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
