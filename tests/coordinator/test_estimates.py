import math

import pytest

from cellcache.broker.messages.requests import MacroObservations, Observations
from cellcache.config.scenario import Scenario
from cellcache.coordinator.estimates import CoordinatorState, informed
from cellcache.coordinator.observations import Observer

SCENARIO = Scenario(
    files=[{"id": "old", "size": 1}, {"id": "new", "size": 1}],
    popularity={"old": 5},
    helpers=[
        {"id": helper, "cache": 1, "slot_bytes": 1, "bandwidth": 1, "popularity": own}
        for helper, own in [("a", None), ("b", None), ("c", {"old": 1})]
    ],
    mobility={
        "deadline_slots": 2,
        "initial": {"a": 0.5, "b": 0.25, "c": 0.25},
        "transitions": {"a": {"a": 0.6, "c": 0.4}, "b": {"b": 1.0}, "c": {"c": 1.0}},
    },
    users=[{"id": f"u{k}", "helpers": ["a"], "requests": {"old": 4}} for k in range(4)],
)


def learned(*reports, offline=()):
    observer = Observer(SCENARIO, CoordinatorState(), memory=100)
    for report in reports:
        observer.observe(report)
    return observer.update(1, offline)()


def seen(helper, sequence=1, **fields):
    return Observations(helper=helper, session=1, sequence=sequence, **fields)


def test_nothing_fades_until_observations_arrive():
    assert learned() == SCENARIO


def test_popularity_fades_by_the_number_of_requests_seen():
    scenario = learned(seen("a", starts={"new": 100, "unknown": 7}))
    assert scenario.popularity == pytest.approx({"old": 1 / math.e, "new": 1 - 1 / math.e})
    assert scenario.helpers[2].popularity == {"old": 1}


def test_a_helper_with_its_own_popularity_learns_its_own():
    scenario = learned(seen("c", starts={"new": 100}))
    assert scenario.helpers[2].popularity["old"] == pytest.approx(1 / math.e)
    assert scenario.popularity == {"old": 5}


def test_a_repeated_report_is_counted_once():
    report = seen("a", starts={"new": 50})
    assert learned(report, report) == learned(report)


def test_handovers_teach_new_moves_and_an_offline_helper_keeps_its_place():
    mobility = learned(
        seen("b", starts={"old": 10**6}, handovers={"a": 10**6}), offline={"c"}
    ).mobility
    assert mobility.transitions["a"] == pytest.approx({"b": 0.6, "c": 0.4})
    assert mobility.initial == pytest.approx({"b": 0.75, "c": 0.25})


def test_demand_follows_whole_periods_and_thin_demand_is_not_rounded_away():
    once_each = {user.id: {"new": 1} for user in SCENARIO.users}
    first, second = (
        MacroObservations(session=1, sequence=n, period=n, demand=once_each) for n in (1, 2)
    )
    assert learned(first).users == SCENARIO.users
    users = learned(first, second).users
    assert [user.requests["old"] for user in users] == [2, 2, 2, 2]
    assert sum(user.requests.get("new", 0) for user in users) == 2


def test_state_about_helpers_and_files_that_are_gone_still_gives_a_valid_scenario():
    state = CoordinatorState(
        popularity={"new": 0.5, "gone": 0.5},
        initial={"gone": 1.0},
        transitions={"a": {"b": 0.1, "gone": 0.9}, "gone": {"a": 1.0}},
        demand={"u0": {"gone": 3.0}, "gone": {"old": 1.0}},
    )
    scenario = Scenario.model_validate(informed(SCENARIO, state).model_dump())
    assert (scenario.popularity, scenario.mobility.transitions["a"]) == ({"new": 1}, {"b": 1})
    assert scenario.mobility.initial == SCENARIO.mobility.initial


def test_a_row_of_the_chain_fades_ten_times_as_fast_as_where_requests_begin():
    reports = (seen("b", n, starts={"old": 50}, handovers={"a": 5}) for n in (1, 2))
    mobility = learned(*reports).mobility
    assert mobility.transitions["a"]["a"] == pytest.approx(0.6 / math.e)
    assert mobility.initial["a"] == pytest.approx(0.5 / math.e)


def test_what_a_round_has_no_reports_on_stays_as_it_was_learned():
    observer = Observer(SCENARIO, CoordinatorState(), memory=100)
    observer.observe(seen("b", 1, starts={"new": 100}, handovers={"a": 5}))
    observer.observe(seen("c", 1, starts={"new": 100}))
    first = observer.update(1, ())()
    observer.observe(seen("a", 1, handovers={"b": 5}))
    second = observer.update(2, ())()
    assert second.popularity == pytest.approx(first.popularity)
    assert second.helpers[2].popularity == pytest.approx(first.helpers[2].popularity)
    assert second.mobility.initial == pytest.approx(first.mobility.initial)
    assert second.mobility.transitions["a"] == pytest.approx(first.mobility.transitions["a"])
