import numpy as np
import pytest

from cellcache.broker.messages.rounds import Allocation, Proposal, Statistics
from cellcache.coordinator.poll import WINDOW, Poll
from cellcache.planning.mobility.exchange import Answer, Question, Stored


def poll_of(count):
    helpers = map(str, range(count))
    return Poll({h: Statistics(helper=h, round=2, step=1, session=1) for h in helpers}, 0)


def test_only_a_window_of_questions_is_in_flight_and_each_reply_frees_a_place():
    poll = poll_of(1000)
    assert len(poll.send_more()) == WINDOW
    assert poll.send_more() == []
    poll.take(Allocation(helper="0", session=1, round=1, step=1), 0)
    assert poll.send_more() == []
    poll.take(Allocation(helper="0", session=1, round=2, step=1), 0)
    assert [asked.helper for asked in poll.send_more()] == [str(WINDOW)]


def test_a_window_full_of_silent_helpers_does_not_keep_the_rest_unasked():
    poll = poll_of(WINDOW + 5)
    poll.send_more()
    assert len(poll.ask_again()) == WINDOW + 5


@pytest.mark.parametrize(("number", "step"), [(1, 1), (3, 1), (2, 0), (2, 2)])
def test_a_reply_to_another_round_or_step_is_not_counted(number, step):
    poll = poll_of(1)
    poll.send_more()
    poll.take(Allocation(helper="0", session=1, round=number, step=step), 5)
    assert (poll.replies, poll.silent(), poll.quiet_for(8)) == ({}, ["0"], 8)


@pytest.mark.parametrize("question", [None, Question(task="popular")])
def test_a_question_needs_a_proposal_and_all_else_an_allocation(question):
    heading = {"helper": "0", "session": 1, "round": 2, "step": 1}
    proposal = Proposal(**heading, answer=Answer(stored=Stored.of(np.ones((1, 1)))))
    right, wrong = (proposal, Allocation(**heading))[:: 1 if question else -1]
    poll = Poll({"0": Statistics(**heading, question=question)}, 0)
    poll.send_more()
    poll.take(wrong, 0)
    assert not poll.is_complete
    poll.take(right, 0)
    assert (poll.is_complete, poll.replies["0"] is right) == (True, True)


def test_only_the_first_reply_counts_and_ends_the_quiet():
    poll = poll_of(2)
    poll.send_more()
    first = Allocation(helper="0", session=1, round=2, step=1)
    poll.take(first, 5)
    poll.take(first.model_copy(update={"allocation": {"f": 1}}), 7)
    assert (poll.replies, poll.quiet_for(8)) == ({"0": first}, 3)
    assert [asked.helper for asked in poll.ask_again()] == poll.silent() == ["1"]


def test_a_helper_that_is_dropped_is_neither_asked_nor_awaited():
    poll = poll_of(2)
    poll.drop("0")
    assert not poll.is_complete
    assert [asked.helper for asked in poll.send_more()] == ["1"]
    poll.drop("1")
    assert (poll.is_complete, poll.replies) == (True, {})
