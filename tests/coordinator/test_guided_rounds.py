"""`guided` and `prefetch` on the pretend network: reports, fills, restarts and faults."""

import time
from itertools import count

import pytest

from cellcache.broker.messages.delivery import OriginStatus
from cellcache.broker.messages.requests import Request, Requests
from cellcache.broker.messages.rounds import Allocation, CurrentScenario, Statistics
from cellcache.config.scenario import Scenario
from tests.support.cases import case
from tests.support.simulation import Simulation

SIZE = 100
PAIR = Scenario(
    files=[{"id": "planned", "size": SIZE}],
    popularity={"planned": 1},
    helpers=[{"id": name, "cache": 3 * SIZE, "slot_bytes": SIZE} for name in "ab"],
    mobility={
        "deadline_slots": 1,
        "initial": {"a": 0.5, "b": 0.5},
        "transitions": {"a": {"a": 1}, "b": {"b": 1}},
    },
)
WEB = OriginStatus(online=True, session=1, address="http://origin.test", upstream=True)
MIDNIGHT = time.mktime((2024, 1, 15, 0, 0, 0, 0, 0, -1))
BATCHES = count(1)


@pytest.fixture
def start(monkeypatch):
    def start(**pace):
        fleet = Simulation(PAIR, **pace)
        fleet._sizes |= dict.fromkeys("uvwxyz", SIZE)
        monkeypatch.setattr(time, "time", lambda: MIDNIGHT + fleet.now)
        fleet.start_all().next_summary()
        return fleet

    return start


def ask(fleet, helper, files):
    """Ask a helper for one file for each letter."""
    requests = [Request(user="m", file=file, size=SIZE, last=True) for file in files]
    fleet.publish(Requests(helper=helper, batch=next(BATCHES), period=0, requests=requests))
    fleet.tick()


def held(fleet, helper):
    return set(fleet.helpers[helper].agent.admission.holdings)


def forecast(fleet):
    steps = [message for message in fleet.published if isinstance(message, Statistics)]
    return steps[-1].guidance.forecast.files


def test_guided_learns_new_files_and_fetches_nothing_ahead(start):
    fleet = start(policy="guided")
    ask(fleet, "a", "xxxy")
    assert held(fleet, "a") == {"x", "y"}
    summary = fleet.next_summary()
    assert forecast(fleet) == ["x", "y"]
    assert (summary.policy, summary.measured_moving.requests) == ("guided", 4)
    fleet.run(100)
    assert (held(fleet, "a"), held(fleet, "b")) == ({"x", "y"}, set())
    assert not any(summary.moved_bytes for summary in fleet.summaries)


def busy(fleet, rounds):
    for _ in range(rounds):
        ask(fleet, "a", "xyz" * 10)
        ask(fleet, "b", "w" * 10)
        fleet.next_summary()


def test_prefetch_keeps_within_the_budget_of_each_round(start):
    fleet = start(policy="prefetch", budget=SIZE)
    busy(fleet, 12)
    assert max(summary.moved_bytes for summary in fleet.summaries) == SIZE
    assert len(held(fleet, "b")) == 3


@pytest.mark.parametrize("policy", ["prefetch", "plan"])
def test_nothing_is_fetched_ahead_until_the_hours_begin(start, policy):
    fleet = start(policy=policy, fill_hours="00:05-01:00")
    busy(fleet, 10)
    assert fleet.now < 300
    assert not any(summary.moved_bytes for summary in fleet.summaries)
    busy(fleet, 12)
    assert any(summary.moved_bytes for summary in fleet.summaries)


def test_a_long_period_does_not_pass_the_hours_by(start):
    fleet = start(policy="plan", period=86_400, fill_hours="00:01-00:02")
    assert fleet.next_summary().moved_bytes == 2 * SIZE
    assert 60 <= fleet.now < 120


def test_with_the_coordinator_gone_a_helper_follows_its_own_users(start):
    fleet = start(policy="guided")
    busy(fleet, 3)
    fleet.kill(fleet.coordinator)
    fleet.run(100)
    ask(fleet, "a", "uv" * 60)
    assert held(fleet, "a") >= {"u", "v"}


def test_repeated_messages_count_a_request_once(start):
    fleet = start(policy="guided")
    fleet.repeats = 1
    ask(fleet, "a", "xx")
    fleet.run(60)
    replies = [m for m in fleet.published if isinstance(m, Allocation) and m.demand]
    reports = {(m.helper, m.round): m.demand.requests for m in replies if m.demand.requests}
    assert list(reports.values()) == [{"x": (SIZE, 2)}]


def test_a_web_server_makes_guided_the_default(start):
    fleet = start()
    assert fleet.summaries[-1].policy == "plan"
    fleet.publish(WEB)
    assert fleet.next_summary().policy == "guided"
    assert fleet.now < 10
    assert held(fleet, "a") == {"planned"}


def test_a_coordinator_that_has_not_heard_the_origin_does_not_displace_its_files(start):
    fleet = start()
    fleet.publish(WEB)
    fleet.next_summary()
    ask(fleet, "a", "x")
    fleet.kill(fleet.coordinator)
    fleet.stop_broker()
    fleet.broker_is_up = True
    fleet.start_coordinator()
    assert fleet.next_summary().policy == "guided"
    assert "x" in held(fleet, "a")


def test_in_front_of_a_web_server_a_helper_caches_before_any_coordinator():
    fleet = Simulation(PAIR)
    fleet._sizes["x"] = SIZE
    fleet.start_helper("a")
    fleet.publish(WEB)
    fleet.tick()
    ask(fleet, "a", "x")
    assert held(fleet, "a") == {"x"}


def test_an_operator_may_go_back_to_the_plan_even_in_front_of_a_web_server(start):
    fleet = start(policy="guided")
    fleet.publish(WEB)
    ask(fleet, "a", "xyz")
    fleet.kill(fleet.coordinator)
    fleet.operation = fleet.operation.model_copy(update={"policy": "plan"})
    fleet.start_coordinator()
    assert fleet.next_summary().policy == "plan"
    ask(fleet, "a", "uuu")
    assert held(fleet, "a") == {"planned"}


def test_a_file_that_cannot_be_fetched_ahead_is_not_tried_again(start):
    fleet = start(policy="prefetch")
    ask(fleet, "b", "w" * 20)
    ask(fleet, "a", "x" * 20)
    fleet.until(lambda: "x" in held(fleet, "b"))
    fleet.helpers["b"].agent.admission.forget("x")
    fleet.run(100)
    assert "x" not in held(fleet, "b")
    assert "x" in forecast(fleet)


def test_tools_are_shown_only_the_start_of_a_catalogue_that_no_message_can_list(monkeypatch):
    monkeypatch.setattr("cellcache.config.limits.MAX_LISTED_FILES", 5)
    monkeypatch.setattr("cellcache.coordinator.guided_rounds.SHOWN_FILES", 3)
    fleet = Simulation(case("both"), policy="guided")
    fleet.start_all().next_summary()
    [shown] = [m.scenario for m in fleet.published if isinstance(m, CurrentScenario)]
    assert Scenario.model_validate(shown.model_dump()).files == case("both").files[:3]
