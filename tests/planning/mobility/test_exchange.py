"""The solvers as a fleet runs them: through msgpack, in any order, with helpers that fail."""

import msgpack
import numpy as np
import pytest

from cellcache.planning.mobility import questioning
from cellcache.planning.mobility.cooperative import search
from cellcache.planning.mobility.exchange import Answer, Stored
from cellcache.planning.mobility.failure import failure
from cellcache.planning.mobility.local_solver import LocalSolver
from cellcache.planning.mobility.problem import storage_problem
from cellcache.planning.mobility.solvers import SOLVERS, solve
from tests.support.cases import case
from tests.support.walks import assert_valid, ring

DISTRIBUTED = [name for name, solver in SOLVERS.items() if solver.distributed]


@pytest.fixture(autouse=True)
def few_perturbations(monkeypatch):
    monkeypatch.setattr(search, "PATIENCE", 600_000)


def packed(message):
    return msgpack.packb(message.model_dump())


def carried(message):
    return type(message).model_validate(msgpack.unpackb(packed(message)))


def converse(problem, name, tamper=lambda step, helper, answer: answer):
    """Return the result, and the questions of each step."""
    helpers = list(map(LocalSolver, problem.cache_bytes.tolist(), problem.slot_bytes.tolist()))
    steps, asked, answers = SOLVERS[name].steps(problem, seed=0, time_limit=None), [], None
    try:
        while True:
            asked.append(steps.send(answers))
            answers = {}
            for helper, question in reversed(asked[-1].items()):
                answer = helpers[helper].answer(carried(question))
                if answer := tamper(len(asked), helper, answer):
                    answers[helper] = carried(answer)
    except StopIteration as end:
        return end.value, asked


@pytest.mark.parametrize("name", DISTRIBUTED)
def test_messages_and_their_order_change_nothing(name, monkeypatch):
    problem = storage_problem(case("moving-uneven"))
    offline = solve(problem, name)
    monkeypatch.setattr(questioning, "MAX_QUESTIONS", 2)
    result, asked = converse(problem, name)
    assert max(map(len, asked)) == 2
    assert np.array_equal(result.allocation, offline.allocation)
    assert result.failure_lower_bound == offline.failure_lower_bound


@pytest.mark.parametrize(
    "nonsense",
    [
        None,
        Answer(stored=Stored.of(np.full((1, 6), 12e6))),
        Answer(stored=Stored.of(np.ones((1, 500)))),
        Answer(stored=Stored.of(np.ones((7, 6)))),
    ],
    ids=["silent", "overfull", "too many files", "too many plans"],
)
@pytest.mark.parametrize("failing_step", [1, 2, 5, 30])
def test_a_helper_that_fails_is_left_empty_and_not_asked_again(nonsense, failing_step):
    problem = storage_problem(case("moving-uneven"))
    failed = []

    def tamper(step, helper, answer):
        if helper != 1 or step < failing_step:
            return answer
        failed.append(step)
        return nonsense

    result, _ = converse(problem, "cooperative", tamper)
    assert len(failed) == 1
    assert_valid(problem, result.allocation)
    assert result.allocation.any(axis=1).tolist() == [True, False, True, True, True]
    assert result.failure_lower_bound <= failure(problem, result.allocation).probability


@pytest.mark.parametrize("name", DISTRIBUTED)
def test_a_fleet_that_never_answers_gives_an_empty_plan(name):
    result, asked = converse(storage_problem(ring(4, cache=[4, 0, 4, 4])), name, lambda *_: None)
    assert not result.allocation.any()
    assert [list(step) for step in asked] == [[0, 2, 3]]


def test_questions_do_not_grow_with_the_fleet_and_their_number_is_linear(monkeypatch):
    monkeypatch.setattr(search, "PATIENCE", 0)
    monkeypatch.setattr(search, "MAX_SWEEPS", 1)
    seen = {}
    for helpers in (12, 120):
        _, asked = converse(storage_problem(ring(helpers)), "cooperative")
        questions = [question for step in asked for question in step.values()]
        assert sum(question.task == "reply" for question in questions) == helpers
        seen[helpers] = len(asked), max(len(packed(question)) for question in questions)
    assert seen[120][0] <= seen[12][0]
    assert seen[120][1] <= 1.05 * seen[12][1]


def test_helpers_that_reply_together_share_no_walk():
    _, asked = converse(storage_problem(ring(30)), "cooperative")
    together = [sorted(step) for step in asked if all(q.task == "reply" for q in step.values())]
    assert max(map(len, together)) > 5
    for helpers in together:  # a walk of three slots spans at most two steps of the ring
        assert np.diff([*helpers, helpers[0] + 30]).min() > 2
