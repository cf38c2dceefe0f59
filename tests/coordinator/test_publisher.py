import time

import pytest

from cellcache.broker.messages.rounds import CurrentScenario, Routes
from tests.support.script import BEAT, SESSION, Script, of_kind, summary, tables
from tests.support.street import STREET


@pytest.fixture
def script():
    script = Script()
    script.confirm(script.gather())
    return script


@pytest.fixture
def publisher(script):
    """It has committed round 1, with the news at a and the film at b."""
    return script.agent.publisher


def test_each_withdrawal_outranks_the_tables_before_it(publisher):
    committed = publisher.summary.step
    [first], [second] = publisher.withdraw("a", {}), publisher.withdraw("b", {})
    assert committed < first.step < second.step
    assert (first.round, first.session) == (1, SESSION)


def test_only_routes_that_cannot_be_served_are_withdrawn_and_only_once(publisher):
    assert publisher.withdraw("a", {"news": 1}) == []
    assert tables(publisher.withdraw("a", {"news": 0.99, "film": 1})) == {"a": []}
    assert publisher.withdraw("a", {}) == []


def test_a_withdrawn_route_is_not_restated(publisher):
    publisher.withdraw("a", {})
    assert tables(publisher.restate()) == {"a": [], "b": ["film"]}


def test_a_table_goes_stale_after_three_periods(publisher):
    table, _ = of_kind(Routes, publisher.restate())
    assert table.expires_at - time.time() == pytest.approx(180, abs=20)


def test_a_scenario_that_has_not_changed_is_not_published_again(script):
    sent = script.confirm(script.wait(60))
    assert (sent[-1].round, of_kind(CurrentScenario, sent)) == (2, [])


@pytest.mark.parametrize("number", [0, 1])
def test_a_summary_that_is_not_ahead_is_corrected(publisher, number):
    assert publisher.hear(summary(round=number))[-1].session == SESSION


def test_nothing_is_restated_over_a_summary_that_is_ahead(publisher):
    assert publisher.hear(summary(round=2)) == publisher.restate() == []


def test_an_unseen_table_of_a_predecessor_is_emptied_when_its_helper_has_nothing(publisher):
    publisher.hear(summary(round=7, step=4, macro_bytes=0))
    assert publisher.withdraw("a", {"film": 1}) == []
    [table] = publisher.withdraw("a", {"film": 0.5})
    assert (table.routes, table.round, table.step) == ([], 7, 5)
    assert publisher.withdraw("a", {}) == []


def test_a_predecessor_without_a_crowd_left_no_table_to_empty(publisher):
    publisher.hear(summary(round=7))
    assert publisher.withdraw("a", {}) == []


def test_a_fleet_without_a_crowd_gets_no_table_when_a_helper_leaves():
    script = Script(STREET)
    script.wait(5 * BEAT)
    assert script.agent.publisher.summary.round == 1
    assert script.agent.publisher.withdraw("a", {}) == []
