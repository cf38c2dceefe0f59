"""What a helper does with messages that come late, twice, or from two senders at once."""

import numpy as np
import pytest

from cellcache.agents.helper import HelperAgent
from cellcache.agents.state import HelperState
from cellcache.broker.agent import Job, Superseded
from cellcache.broker.messages.delivery import Inventory, OriginStatus
from cellcache.broker.messages.requests import Request, Requests
from cellcache.broker.messages.rounds import Allocation, Proposal, Routes, Statistics
from cellcache.broker.messages.statuses import Drain, HelperStatus
from cellcache.config.scenario import Helper
from cellcache.planning.mobility.exchange import Question
from cellcache.planning.mobility.problem import storage_problem
from cellcache.planning.mobility.subproblem import Subproblems
from tests.support.street import STREET

SETTINGS = Helper(id="h", cache=200)
OLDER_AND_NEWER = pytest.mark.parametrize(
    ("older", "newer"),
    [((6, 9, 9), (7, 1, 1)), ((7, 1, 9), (7, 2, 1)), ((7, 1, 1), (7, 1, 2))],
    ids=["round", "coordinator", "step"],
)


def heading(place):
    return {"helper": "h", **dict(zip(("round", "session", "step"), place, strict=True))}


def order(place, file):
    return Statistics(**heading(place), adopt={file: 1}, sizes={file: 100})


def question(place, files=0):
    """With `files`, it brings the statistics that later questions of the round rely on."""
    statistics = None
    if files:
        catalogue = {"sizes": np.full(files, 10), "popularity": np.full((1, files), 1 / files)}
        statistics = Subproblems(storage_problem(STREET)).statistics(0).model_copy(update=catalogue)
    return Statistics(**heading(place), question=Question(task="popular", statistics=statistics))


def after(*messages, **options):
    helper = HelperAgent(SETTINGS, **options)
    for message in messages:
        helper.receive(message, 0)
    return helper


def finish(job):
    return job.then(job.work(), 0)


@OLDER_AND_NEWER
def test_of_two_orders_the_newer_stands_in_whichever_order_they_come(older, newer):
    old, new = order(older, "old"), order(newer, "new")
    assert after(old, new).state.allocation == after(new, old).state.allocation == {"new": 1}


@OLDER_AND_NEWER
def test_of_two_tables_the_newer_stands_in_whichever_order_they_come(older, newer):
    old, new = (Routes(**heading(at), period_seconds=60, expires_at=0) for at in (older, newer))
    assert after(old, new).admission.table == after(new, old).admission.table == new


@pytest.mark.parametrize("late", [(7, 1, 9), (7, 2, 1)])
def test_a_late_step_of_the_present_round_gets_no_answer(late):
    assert after(order((7, 2, 2), "new")).receive(order(late, "old"), 0) == []


def test_a_restarted_helper_still_refuses_the_rounds_before_its_last():
    state = HelperState(round=7, allocation={"new": 1}, sizes={"new": 100})
    assert after(order((6, 1, 1), "old"), state=state).state.allocation == {"new": 1}
    assert after(order((7, 1, 1), "next"), state=state).state.allocation == {"next": 1}


@pytest.mark.parametrize(
    "step", [order((7, 1, 2), "f"), question((7, 1, 2), 5), Statistics(**heading((7, 1, 2)))]
)
def test_a_repeated_step_gets_the_very_same_reply(step):
    helper = after()
    [first], [second] = helper.receive(step, 0), helper.receive(step, 0)
    assert first is second
    assert (first.round, first.step, first.session) == (7, 2, helper.claim.session)


@pytest.mark.parametrize("slow", [order((7, 1, 2), "f"), question((7, 1, 2), 200_000)])
def test_a_step_that_is_being_worked_on_is_not_begun_twice_or_answered_early(slow):
    helper = after(Statistics(**heading((7, 1, 1))), save=lambda _: None)
    [job] = helper.receive(slow, 0)
    assert (type(job), helper.receive(slow, 0)) == (Job, [])
    [reply] = finish(job)
    assert helper.receive(slow, 0)[0] is reply


@pytest.mark.parametrize("slow", [order((7, 1, 1), "f"), question((7, 1, 1), 200_000)])
def test_work_that_a_later_step_has_overtaken_is_not_sent(slow):
    helper, later = after(save=lambda _: None), Statistics(**heading((8, 1, 1)))
    [job], [reply] = helper.receive(slow, 0), helper.receive(later, 0)
    assert finish(job) == []
    assert helper.receive(later, 0) == [reply]


@pytest.mark.parametrize(
    ("place", "replies"), [((7, 1, 2), [Proposal]), ((7, 2, 2), []), ((8, 1, 2), [])]
)
def test_statistics_serve_only_the_round_and_coordinator_that_sent_them(place, replies):
    helper = after(question((7, 1, 1), 5))
    assert list(map(type, helper.receive(question(place), 0))) == replies


def test_a_roll_call_is_answered_whatever_its_round_and_disturbs_no_step():
    helper = after(step := order((7, 1, 1), "f"))
    helper.stock(Inventory(helper="h", address="http://h"))
    for number in (0, 9):
        replies = helper.receive(Statistics.roll_call("h", round=number, session=1), 0)
        assert list(map(type, replies)) == [Allocation, Inventory, HelperStatus]
    assert helper.receive(step, 0)[0].allocation == {"f": 1}


def test_an_order_without_the_sizes_of_its_files_is_refused():
    assert after(Statistics(**heading((7, 1, 1)), adopt={"f": 1})).state.allocation == {}


def test_each_connection_outranks_the_will_of_the_one_before():
    helper = after()
    will, [*_, online] = helper.connecting(), helper.connected(0)
    assert (will.online, will.supersedes(online)) == (False, True)
    helper.connecting()
    assert not will.supersedes(helper.connected(0)[-1])
    assert helper.receive(will, 0)[-1].online


def test_only_a_live_later_process_stops_a_helper():
    helper = after()
    rival = HelperStatus(helper="h", online=True, session=helper.claim.session + 1, cache=1)
    assert helper.receive(rival, 0, retained=True) == []
    with pytest.raises(Superseded):
        helper.receive(rival, 0)


def test_a_late_status_of_the_origin_is_passed_over():
    old, new = (OriginStatus(online=True, session=n, address=f"http://o{n}") for n in (1, 2))
    assert after(old, new).origin == after(new, old).origin == new


def test_draining_is_saved_and_announced_once_and_outlasts_an_order():
    helper, drain = after(save=(saved := []).append), Drain(helper="h", draining=True)
    job, status = helper.receive(drain, 0)
    finish(job)
    assert (status.draining, saved[0].draining, helper.receive(drain, 0)) == (True, True, [])
    helper.receive(order((7, 1, 1), "f"), 0)
    assert helper.state.draining


def test_reports_are_numbered_upwards_and_a_batch_counts_once_even_after_later_ones():
    helper, request = after(), Request(user="u", file="f", size=1)
    replies = [
        helper.receive(Requests(helper="h", batch=batch, period=1, requests=[request]), 0)
        for batch in (5, 3, 4, 5, 3)
    ]
    assert [report.sequence for *reports, _ in replies for report in reports] == [1, 2, 3]
    assert [responses.batch for *_, responses in replies] == [5, 3, 4, 5, 3]
