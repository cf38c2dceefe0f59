"""The coordinator's rules, one at a time. `test_faults` tries them together."""

import pytest

import cellcache
from cellcache.broker.agent import Superseded
from cellcache.broker.messages.base import MAX_NUMBER
from cellcache.broker.messages.requests import MacroObservations, Observations
from cellcache.broker.messages.rounds import CurrentScenario, Proposal, Routes, Statistics, Summary
from cellcache.broker.messages.statuses import CoordinatorStatus
from cellcache.config.errors import CellcacheError
from cellcache.config.scenario import Scenario
from cellcache.coordinator.estimates import CoordinatorState
from cellcache.planning.mobility.local_solver import LocalSolver
from tests.support.script import (
    BEAT,
    PAIR,
    SESSION,
    Script,
    confirmation,
    holding,
    of_kind,
    status,
    summary,
    tables,
)


@pytest.fixture
def script():
    return Script()


@pytest.fixture
def committed(script):
    """Round 1 stands, with the news at a and the film at b."""
    assert tables(script.confirm(script.gather())) == {"a": ["news"], "b": ["film"]}
    return script


def rounds(messages):
    return {message.round for message in of_kind(Statistics, messages)}


# Replies


def test_a_round_is_committed_only_when_every_helper_has_confirmed(script):
    first, second = script.gather()
    assert script.hear(confirmation(first), confirmation(first)) == []
    sent = script.hear(confirmation(second))
    assert list(map(type, sent)) == [CurrentScenario, Routes, Routes, Summary]
    assert (sent[-1].round, sent[-1].helpers_online, sent[-1].moved_bytes) == (1, 2, 20)


@pytest.mark.parametrize("other_session", [0, 2])
def test_a_reply_from_another_process_of_that_helper_is_not_counted(script, other_session):
    first, second = script.gather()
    assert script.hear(confirmation(second), confirmation(first, session=other_session)) == []
    assert of_kind(Summary, script.hear(confirmation(first)))


def test_a_helper_that_confirms_something_else_is_left_out_of_the_plan(script):
    first, second = script.gather()
    sent = script.hear(confirmation(first, allocation={"film": 1}), confirmation(second))
    assert (tables(sent), sent[-1].offline) == ({"a": [], "b": ["film"]}, ["a"])


def test_a_helper_whose_holdings_are_unknown_is_asked_before_planning(script):
    script.hear(status("a"), status("b"), holding("b", allocation={"film": 1}))
    [asked] = script.wait(BEAT)
    assert (asked.helper, asked.step, asked.adopt, asked.question) == ("a", 1, None, None)
    orders = script.hear(confirmation(asked, allocation={"news": 0.7}))
    assert script.confirm(orders)[-1].moved_bytes == 3


def test_holdings_that_no_longer_fit_are_cut_down(script):
    script.hear(status("a"), holding("a", allocation={"news": 1, "film": 1}))
    orders = script.hear(status("b"), holding("b")) + script.wait(BEAT)
    assert orders[0].adopt == {"news": 1}


# Round numbers


@pytest.mark.parametrize(
    "evidence",
    [
        status("a", round=7),
        holding("a", round=7),
        summary(round=7),
        CoordinatorStatus(online=False, session=1, round=7),
    ],
)
def test_the_first_round_is_above_any_that_was_heard_of(script, evidence):
    script.hear(evidence, retained=True)
    assert rounds(script.gather()) == {8}


def test_the_first_round_is_above_the_one_that_was_saved():
    assert rounds(Script(state=CoordinatorState(round=7)).gather()) == {8}


def test_no_round_starts_before_all_that_the_broker_retained_has_come(script):
    assert script.hear(status("a"), status("b"), retained=True) == []
    assert script.wait(10 * BEAT, echoes=False) == []


@pytest.mark.parametrize("news", [status("a", round=2), summary(round=1)])
def test_a_round_that_turns_out_to_be_behind_is_started_again(script, news):
    late = script.gather()
    again = script.hear(news) + script.wait(BEAT)
    assert rounds(again) == {news.round + 1}
    assert script.confirm(late) == []
    assert script.confirm(again)[-1].round == news.round + 1


@pytest.mark.parametrize("jobs_done", [0, 1, 2])
def test_the_work_of_an_abandoned_round_comes_to_nothing(script, jobs_done):
    script.is_busy = True
    script.gather()
    for _ in range(jobs_done):
        script.confirm(script.work())
    script.hear(summary(round=5))
    assert script.work() == []
    assert not script.jobs


def test_a_live_rival_is_left_one_round_number(script):
    script.hear(CoordinatorStatus(online=True, session=SESSION - 1, round=3), retained=True)
    assert script.confirm(script.gather())[-1].round == 5
    assert rounds(script.wait(60)) == {6}


def test_a_round_number_that_leaves_no_room_is_not_believed(script):
    script.hear(status("a", round=MAX_NUMBER))
    assert rounds(script.gather()) == {1}


# Other coordinators, and the broker


def test_an_earlier_coordinator_is_corrected_and_a_later_one_obeyed(script):
    [own] = script.hear(CoordinatorStatus(online=True, session=SESSION - 1))
    assert (own.session, own.online) == (SESSION, True)
    with pytest.raises(Superseded):
        script.hear(CoordinatorStatus(online=True, session=SESSION + 1))


@pytest.mark.parametrize(("connection", "retained"), [(1, False), (2, True)])
def test_an_old_heartbeat_is_no_proof_of_the_present_link(script, connection, retained):
    script.connect()
    script.hear(status("a"), status("b"))
    old = CoordinatorStatus(online=True, session=SESSION, connection=connection)
    assert script.hear(old, retained=retained) == []
    assert script.wait(BEAT)


def test_its_own_summary_coming_back_changes_nothing(committed):
    assert committed.hear(committed.agent.publisher.summary) == []


def test_a_late_summary_of_another_coordinator_is_overwritten(committed):
    sent = committed.hear(summary(round=1))
    assert (tables(sent), sent[-1].session) == ({"a": ["news"], "b": ["film"]}, SESSION)


def test_after_a_reconnection_it_restates_once_a_successor_has_had_a_beat_to_object(committed):
    committed.connect()
    assert committed.wait(BEAT) == []
    sent = committed.wait(BEAT)
    assert list(map(type, sent[:4])) == [CurrentScenario, Routes, Routes, Summary]
    assert (sent[3].round, rounds(sent[4:])) == (1, {2})
    assert not of_kind(Summary, committed.wait(BEAT))


# Silence


def test_a_question_is_repeated_and_then_its_helper_is_given_up(script):
    first, second = script.gather()
    script.hear(confirmation(second))
    assert script.wait(BEAT) == []
    assert script.wait(4 * BEAT) == [first] * 4
    assert script.wait(BEAT)[-1].offline == ["a"]


def test_it_beats_no_more_often_than_it_must(script):
    assert [len(script.agent.tick(now)) for now in (1, BEAT, BEAT + 1)] == [0, 1, 0]


def test_time_without_a_link_is_nobodys_silence(script):
    orders = script.gather()
    script.wait(1000, echoes=False)
    script.wait(BEAT)
    assert script.confirm(orders)[-1].helpers_online == 2


def test_a_helper_is_gone_after_three_missed_heartbeats(committed):
    committed.hear(status("a", heartbeat_seconds=BEAT))
    assert committed.wait(3 * BEAT) == []
    assert tables(committed.wait(BEAT)) == {"a": []}


@pytest.mark.parametrize(("session", "is_alive"), [(1, True), (0, False)])
def test_a_reply_is_a_sign_of_life_only_of_the_process_that_sent_it(committed, session, is_alive):
    committed.hear(status("a", heartbeat_seconds=BEAT))
    committed.wait(3 * BEAT)
    committed.hear(holding("a", session=session))
    assert tables(committed.wait(BEAT)) == ({} if is_alive else {"a": []})


def test_helpers_get_their_full_time_to_reconnect_after_the_broker_was_away(script):
    script.hear(status("a", heartbeat_seconds=BEAT))
    script.wait(3 * BEAT)
    script.connect()
    script.wait(3 * BEAT)
    assert script.agent.roster["a"].online


def test_only_helpers_never_heard_are_called_and_only_for_a_while(script):
    script.hear(status("a", online=False))
    assert script.wait(BEAT) == []
    calls = of_kind(Statistics, script.wait(4 * BEAT))
    assert [(call.helper, call.is_roll_call) for call in calls] == [("b", True)] * 4
    assert not of_kind(Statistics, script.wait(10 * BEAT))


# Routes


@pytest.mark.parametrize(
    "news", [status("a", online=False), holding("a", round=1, step=9, allocation={"news": 0.9})]
)
def test_routes_are_withdrawn_as_soon_as_a_helper_cannot_serve_them(committed, news):
    assert tables(committed.hear(news)) == {"a": []}


def test_a_late_allocation_or_will_withdraws_nothing(committed):
    assert committed.hear(holding("a", round=0), status("a", session=0, online=False)) == []


def test_routes_are_withdrawn_before_the_order_that_evicts_their_file(committed):
    sent = committed.hear(status("a", cache=0))
    assert (tables(sent[:1]), sent[1].adopt) == ({"a": []}, {})


@pytest.mark.parametrize("jobs_done", [0, 1, 2])
def test_a_helper_that_leaves_at_any_point_of_a_round_gets_no_routes(script, jobs_done):
    script.is_busy = True
    script.gather()
    for _ in range(jobs_done):
        script.confirm(script.work())
    script.hear(status("a", online=False))
    sent = []
    while script.jobs:
        sent += (published := script.work())
        script.confirm(published)
    assert (tables(sent), sent[-1].offline) == ({"a": [], "b": ["film"]}, ["a"])
    assert "a" not in {asked.helper for asked in of_kind(Statistics, sent)}


def test_a_round_does_not_wait_for_a_helper_that_has_left(script):
    _, second = script.gather()
    assert script.hear(confirmation(second), status("a", online=False))[-1].offline == ["a"]


# Budgets, reports and single rounds


def test_each_round_gets_the_whole_budget_until_the_plan_is_reached():
    script = Script(budget=10)
    summaries = [script.confirm(script.gather())[-1]]
    summaries += [script.confirm(script.wait(60))[-1] for _ in range(2)]
    assert [(s.moved_bytes, s.macro_bytes) for s in summaries] == [(10, 20), (10, 0), (0, 0)]


def test_after_a_quiet_spell_a_cache_with_room_keeps_what_nobody_asks_for():
    script = Script(
        state=CoordinatorState(demand={"ann": {"film": 1}, "bob": {}}), routing="facility"
    )
    script.hear(status("a", cache=100), holding("a", allocation={"news": 1}, pins=["news"]))
    order, _ = script.hear(status("b"), holding("b")) + script.wait(BEAT)
    assert (order.adopt, order.pins) == ({"news": 1, "film": 1}, ["news", "film"])


def test_a_summary_has_the_rounds_time_the_demand_and_a_baseline(script):
    orders = script.gather()
    script.wait(BEAT)
    done = script.confirm(orders)[-1]
    assert (done.seconds, done.demand_requests, done.demand_bytes) == (BEAT, 5, 50)
    assert done.baseline.macro_bytes == cellcache.plan(PAIR, routing="popular").macro_bytes


def test_where_users_also_move_an_old_pin_stays_and_a_mere_whole_file_does_not_become_one():
    stay = {"deadline_slots": 1, "initial": {"a": 1}, "transitions": {"a": {"a": 1}}}
    helpers = [{"id": name, "cache": 100, "bandwidth": 100, "slot_bytes": 10} for name in "ab"]
    moving = {"popularity": {"news": 1}, "mobility": stay, "helpers": helpers}
    script, both = Script(Scenario(**dict(PAIR) | moving)), {"news": 1, "film": 1}
    script.hear(status("a", cache=100), holding("a", allocation=both, pins=["news", "film"]))
    script.hear(status("b", cache=100), holding("b", allocation=both, pins=["film"]))
    orders = [
        order
        for asked in script.wait(BEAT)
        for order in script.hear(Proposal(**heading(asked), answer=answer_to(asked)))
    ]
    assert [order.pins for order in orders] == [["news", "film"], ["film"]]


def heading(step):
    return {"helper": step.helper, "session": 1, "round": step.round, "step": step.step}


def answer_to(step):
    return LocalSolver(100, step.slot_bytes).answer(step.question)


def test_a_plan_is_made_again_only_if_the_scenario_or_a_cache_has_changed(committed):
    first = committed.agent.outcome.plan
    committed.confirm(committed.wait(60))
    assert committed.agent.outcome.plan is first
    committed.hear(holding("a", round=2, step=9))
    assert committed.confirm(committed.wait(60))[-1].moved_bytes == 10


def test_a_helper_that_missed_a_round_is_planned_for_in_the_next(script):
    first, second = script.gather()
    script.hear(confirmation(first, allocation={}), confirmation(second))
    assert tables(script.confirm(script.wait(60))) == {"a": ["news"], "b": ["film"]}


def test_a_summary_has_what_was_reported_since_the_one_before(committed):
    committed.hear(
        Observations(helper="a", session=1, sequence=1, crowd={"requests": 3}),
        Observations(helper="stranger", session=1, sequence=1, crowd={"requests": 50}),
        MacroObservations(session=1, sequence=1, crowd={"requests": 4}, moving={"requests": 1}),
    )
    second, third = (committed.confirm(committed.wait(60))[-1] for _ in range(2))
    assert (second.measured_crowd.requests, second.measured_moving.requests) == (7, 1)
    assert third.measured_crowd.requests == 0


def test_a_single_round_waits_for_everyone_and_has_no_successor():
    script = Script(once=True)
    script.hear(status("a"))
    assert all(asked.is_roll_call for asked in script.wait(4 * BEAT))
    assert script.confirm(script.hear(status("b")))[-1].helpers_online == 2
    assert script.wait(200) == []


def test_a_single_round_fails_rather_than_go_without_a_helper():
    script = Script(once=True)
    first, second = script.gather()
    with pytest.raises(CellcacheError, match=r"'a'$"):
        script.hear(confirmation(first, allocation={}), confirmation(second))
