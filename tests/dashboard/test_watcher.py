import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cellcache
from cellcache.broker.messages.base import MAX_NUMBER
from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.requests import MacroObservations, Observations, Outcomes
from cellcache.config.plan import Figures
from cellcache.config.scenario import Helper
from cellcache.config.settings import Connection
from cellcache.dashboard import views
from cellcache.dashboard.history import HISTORY_ROUNDS
from tests.support.cases import case
from tests.support.staging import committed, coordinator_status, status, summary, watching

SCENARIO = case("both")
PLAN = cellcache.plan(SCENARIO, storage="aca", routing="popular")
H1 = SCENARIO.helpers[0]


def state(watcher, linked=True):
    return json.loads(
        json.dumps(views.state(watcher, Connection(), linked=linked), allow_nan=False)
    )


def overview(watcher, linked=True):
    return state(watcher, linked)["overview"]


def report(sequence, session=1, helper="h1", **fields):
    moving = Outcomes(requests=10, misses={"incomplete": 3})
    return Observations(helper=helper, session=session, sequence=sequence, moving=moving, **fields)


def test_shares_are_what_the_figures_leave():
    figures = {"failure_probability": 0.25, "failure_lower_bound": 0.125}
    figures |= {"macro_bytes": 500, "macro_bytes_lower_bound": 250, "demand_bytes": 1000}
    last = summary(
        **figures,
        failure_interval=(0.125, 0.5),
        baseline=Figures(failure_probability=0.5, macro_bytes=750),
        measured_moving=Outcomes(requests=8, misses={"not_cached": 2, "incomplete": 1}),
        measured_crowd=Outcomes(requests=2, served_bytes=30, missed_bytes=10),
    )
    seen = overview(watching([last]))
    assert seen["moving"] == {
        "planned": 0.75,
        "interval": [0.5, 0.875],
        "measured": 0.625,
        "baseline": 0.5,
        "bound": 0.875,
    }
    assert seen["crowd"] == {"planned": 0.5, "measured": 0.75, "baseline": 0.25, "bound": 0.75}


@given(st.permutations(committed(SCENARIO, PLAN)))
def test_retained_messages_give_one_state_in_any_order(messages):
    seen = state(watching(messages, retained=True))
    sizes = {file.id: file.size for file in SCENARIO.files}
    assert seen["map"]["ids"] == [helper.id for helper in SCENARIO.helpers]
    assert seen["overview"]["round"]["figures"] == PLAN.figures()
    for row, helper in zip(seen["helpers"], SCENARIO.helpers, strict=True):
        shares = list(PLAN.allocation[helper.id].values())
        routed = sum(r.requests * sizes[r.file] for r in PLAN.routes if r.helper == helper.id)
        assert (row["id"], row["state"]) == (helper.id, "online")
        assert row["whole_files"] == shares.count(1)
        assert row["coded_files"] == len(shares) - shares.count(1)
        assert row["load"] == routed / helper.bandwidth


def test_a_late_will_is_ignored():
    watcher = watching([status(H1, connection=2), status(H1, connection=1, online=False)])
    assert watcher.state("h1") == "online"
    watcher.receive(status(H1, connection=2, online=False), 1)
    assert watcher.state("h1") == "offline"


def test_a_frozen_helper_turns_silent_and_comes_back():
    watcher = watching([status(H1, heartbeat_seconds=10)])
    watcher.tick(29)
    assert watcher.state("h1") == "online"
    watcher.tick(31)
    assert watcher.state("h1") == "silent"
    watcher.receive(status(H1, heartbeat_seconds=10, draining=True), 32)
    assert watcher.state("h1") == "draining"


def test_a_late_start_believes_the_coordinator_about_a_frozen_helper():
    watcher = watching([status(H1), summary(offline=["h1"])], retained=True)
    assert watcher.state("h1") == "silent"
    watcher.receive(status(H1), 1)
    assert watcher.state("h1") == "online"


def test_the_brokers_absence_is_not_blamed_on_helpers():
    watcher = watching([status(H1, heartbeat_seconds=10)])
    watcher.connected(500)
    watcher.tick(520)
    assert watcher.state("h1") == "online"
    watcher.tick(540)
    assert watcher.state("h1") == "silent"


def test_each_problem_is_named():
    unix_time = 1000
    watcher = watching([], clock=lambda: unix_time)
    assert overview(watcher, linked=False)["problems"] == ["no_broker"]
    assert overview(watcher)["problems"] == ["no_coordinator", "no_round"]
    watcher.receive(coordinator_status(heartbeat_seconds=10), 0)
    assert overview(watcher)["problems"] == ["no_round"]
    watcher.receive(summary(committed_at=1000, period_seconds=60), 0)
    assert overview(watcher)["problems"] == []
    unix_time = 1181
    watcher.receive(status(H1, online=False), 31)
    assert overview(watcher)["problems"] == ["no_coordinator", "stale", "helpers_down"]
    assert overview(watcher)["round"]["age_seconds"] == 181


def test_a_round_from_the_future_still_goes_stale():
    unix_time = 1000
    watcher = watching([summary(committed_at=1e300)], clock=lambda: unix_time)
    unix_time = 2000
    assert "stale" in overview(watcher)["problems"]


def test_a_repeated_report_counts_once():
    macro = MacroObservations(session=1, sequence=1, crowd=Outcomes(requests=5))
    reports = [report(1), report(1), report(2), report(1, session=2), macro, macro]
    seen = state(watching([*committed(SCENARIO, PLAN), *reports]))
    assert seen["overview"]["requests"] == 35
    assert seen["overview"]["misses"]["incomplete"] == 9
    assert (seen["helpers"][0]["requests"], seen["helpers"][0]["served"]) == (30, 0.7)


def test_a_round_takes_over_the_reports_that_it_has_counted():
    second = summary(round=2, failure_probability=0.5, measured_moving=report(1).moving)
    watcher = watching([summary(), report(1), second, report(2), second])
    assert overview(watcher)["requests"] == 20
    assert [point["requests"] for point in state(watcher)["history"]] == [0, 10]


def test_history_is_bounded_and_survives_a_coordinator_that_starts_afresh():
    rounds = [summary(round=number + 1) for number in range(HISTORY_ROUNDS + 50)]
    history = state(watching([*rounds, summary(round=1, session=2)]))["history"]
    assert len(history) == HISTORY_ROUNDS
    assert [point["round"] for point in history[-2:]] == [HISTORY_ROUNDS + 50, 1]


def test_helpers_that_the_scenario_lacks_are_counted_apart():
    stranger = status(Helper(id="stranger", cache=1))
    watcher = watching([stranger, *committed(SCENARIO, PLAN), report(1, helper="stranger")])
    seen = overview(watcher)
    assert (seen["helpers"]["total"], seen["helpers"]["unlisted"], seen["requests"]) == (8, 1, 0)


def test_a_helpers_page_tells_its_bandwidth_its_disk_and_a_stale_table():
    sent = Outcomes(requests=1, served_bytes=7)
    reports = [report(n + 1, period=period, crowd=sent) for n, period in enumerate([1, 2, 2])]
    inventory = Inventory(helper="h1", address="http://127.0.0.1:1", held={"f1": 0.25})
    watcher = watching([*committed(SCENARIO, PLAN), *reports, inventory])
    page = views.helper_page(watcher, "h1")
    assert page["sent_bytes"] == 14
    assert {row["file"]: row["share"] for row in page["holdings"]} == PLAN.allocation["h1"]
    assert {row["file"] for row in page["holdings"] if row["on_disk"]} == {"f1"}
    assert not page["table"]["stale"]
    watcher.clock = lambda: 1e12
    assert views.helper_page(watcher, "h1")["table"]["stale"]


@pytest.mark.parametrize("demand", [None, 0, 1])
def test_absurd_figures_give_sane_shares(demand):
    absurd = Outcomes(requests=1, misses={"offline": MAX_NUMBER})
    figures = {"macro_bytes": 2**63, "failure_probability": 1, "demand_bytes": demand}
    seen = overview(watching([summary(**figures, measured_moving=absurd)]))
    assert seen["moving"]["measured"] == 0
    assert seen["crowd"]["planned"] == (0 if demand else None)
