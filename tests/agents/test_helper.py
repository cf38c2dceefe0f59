import numpy as np
import pytest

from cellcache.agents.helper import HelperAgent
from cellcache.agents.state import HelperState, helper_folder
from cellcache.broker.agent import Job
from cellcache.broker.messages.requests import Request, Requests
from cellcache.broker.messages.rounds import Allocation, Proposal, Routes, Statistics
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.config.plan import Route
from cellcache.config.scenario import Helper
from cellcache.planning.mobility.exchange import Question
from cellcache.planning.mobility.problem import storage_problem
from cellcache.planning.mobility.subproblem import Subproblems
from tests.support.cases import case

SETTINGS = Helper(id="h", cache=200)


def order(holdings, number=1):
    sizes = dict.fromkeys(holdings, 100)
    return Statistics(
        helper="h",
        round=number,
        step=1,
        session=1,
        adopt=holdings,
        pins=[file for file, share in holdings.items() if share == 1],
        sizes=sizes,
        slot_bytes=40,
        bandwidth=500,
    )


@pytest.fixture
def helper():
    agent = HelperAgent(SETTINGS)
    agent.receive(order({"whole": 1, "half": 0.5}), 0)
    route = Route(user="ann", file="whole", helper="h", requests=3)
    agent.receive(Routes(helper="h", session=1, routes=[route], period_seconds=60, expires_at=0), 0)
    return agent


def ask(agent, *requests, batch=1, period=1):
    asked = [Request(**{"user": "ann", "size": 100, **request}) for request in requests]
    *reports, responses = agent.receive(
        Requests(helper="h", batch=batch, period=period, requests=asked), 0
    )
    return responses.given, reports


def test_each_contact_gives_what_the_user_has_not_yet_seen(helper):
    given, _ = ask(helper, *({"file": "half", "contacts": k} for k in range(3)))
    assert given == pytest.approx([0.4, 0.1, 0])


def test_the_last_helper_records_the_outcome_and_each_the_handover(helper):
    _, [report] = ask(
        helper,
        {"file": "half"},
        {"file": "half", "previous": "g", "collected": 0.6, "last": True},
        {"file": "half", "previous": "g", "collected": 0.5, "last": True},
        {"file": "other", "previous": "h", "last": True},
    )
    assert (report.starts, report.handovers) == ({"half": 1}, {"g": 2, "h": 1})
    assert (report.moving.requests, report.moving.misses) == (3, {"incomplete": 1, "not_cached": 1})


def test_unrouted_requests_get_only_the_bandwidth_that_even_a_stale_table_leaves(helper):
    stranger = {"user": "bob", "file": "whole", "moving": False, "count": 9}
    routed = {"file": "whole", "moving": False, "count": 4}
    given, [report] = ask(helper, stranger, routed, {"file": "half", "moving": False})
    assert given == [2, 3, 0]
    assert report.crowd.misses == {"bandwidth": 8, "not_cached": 1}
    assert report.demand == {"bob": {"whole": 9}, "ann": {"whole": 4, "half": 1}}
    assert ask(helper, routed, batch=2)[0] == [0]
    assert ask(helper, routed, batch=3, period=2)[0] == [4]


def test_a_repeated_batch_is_answered_again_and_counted_once(helper):
    request = {"file": "whole", "moving": False, "count": 3}
    assert ask(helper, request)[0] == [3]
    assert ask(helper, request) == ([3], [])


def test_an_allocation_that_overfills_the_cache_is_refused(helper, caplog):
    assert helper.receive(order({"a": 1, "b": 1, "c": 0.01}, 2), 0) == []
    assert helper.state.allocation == {"whole": 1, "half": 0.5}
    assert "does not fit" in caplog.text


def test_an_order_from_an_earlier_round_is_answered_with_the_present_round(helper):
    helper.receive(order({"new": 1}, 7), 0)
    [status] = helper.receive(order({"old": 1}, 6), 0)
    assert (type(status), status.round) == (HelperStatus, 7)
    assert helper.state.allocation == {"new": 1}


def test_a_question_that_makes_no_sense_is_logged_and_dropped(helper, caplog):
    replies = helper.receive(
        Statistics(helper="h", round=2, step=1, session=1, question=Question(task="knapsack")), 0
    )
    assert replies == []
    assert "malformed question" in caplog.text


@pytest.mark.parametrize(("files", "first"), [(100, Proposal), (100_000, Job)])
def test_only_small_questions_are_answered_on_the_event_loop(helper, files, first):
    problem = storage_problem(case("moving-fast"))
    statistics = (
        Subproblems(problem)
        .statistics(0)
        .model_copy(
            update={"sizes": np.full(files, 10), "popularity": np.full((1, files), 1 / files)}
        )
    )
    question = Question(task="knapsack", statistics=statistics)
    asked = Statistics(helper="h", round=2, step=1, session=1, slot_bytes=5, question=question)
    [action] = helper.receive(asked, 0)
    assert type(action) is first
    [proposal] = action.then(action.work(), 0) if first is Job else [action]
    assert proposal.answer.stored.amounts.sum() == SETTINGS.cache


def test_an_allocation_is_confirmed_only_once_it_is_saved():
    saved = []
    [job] = HelperAgent(SETTINGS, save=saved.append).receive(order({"f": 1}), 0)
    assert (type(job), saved) == (Job, [])
    [confirmation] = job.then(job.work(), 0)
    assert (type(confirmation), saved[0].allocation) == (Allocation, {"f": 1})


def test_a_helper_whose_cache_has_shrunk_keeps_what_fits_and_its_pins_first():
    sizes = {"large": 150, "small": 50, "pin": 100, "huge pin": 300}
    state = HelperState(
        round=4, allocation=dict.fromkeys(sizes, 1), sizes=sizes, pins=["pin", "huge pin"]
    )
    held, status = HelperAgent(SETTINGS, state=state).connected(0)
    assert (held.allocation, held.pins, status.round) == ({"pin": 1, "small": 1}, ["pin"], 4)


def test_ids_stay_inside_the_state_folder_and_apart(tmp_path):
    ids = ["..", "../x", "/etc", "a", "A", "x" * 500, "x" * 501]
    folders = [helper_folder(tmp_path, helper).resolve() for helper in ids]
    assert {folder.parent for folder in folders} == {tmp_path / "helpers"}
    assert len({folder.name.lower() for folder in folders}) == len(ids)


def test_an_allocation_says_what_is_pinned_and_how_many_bytes_are_stored(helper):
    held, _ = helper.connected(0)
    assert (held.pins, held.stored_bytes) == (["whole"], 150)


def test_a_drained_helper_whose_cache_has_shrunk_is_still_drained():
    state = HelperState(allocation={"f": 1}, sizes={"f": 300}, draining=True)
    assert HelperAgent(SETTINGS, state=state).connected(0)[-1].draining


def test_a_helper_listens_to_no_other_helpers_topics(helper):
    wanted = {
        each.filter("site").removeprefix("cellcache/v1/site/") for each in helper.subscriptions
    }
    about_helpers = {topic for topic in wanted if topic.startswith("helpers/")}
    assert all(topic.startswith("helpers/h/") for topic in about_helpers)
    assert {"helpers/h/allocation/+", "helpers/h/statistics/#"} <= about_helpers
