"""Faults, on the real agents' logic with a pretend network. The simulation checks the promises."""

import random

import pytest

import cellcache
from cellcache.broker.messages.requests import Observations
from cellcache.broker.messages.rounds import Proposal, Routes, Statistics
from cellcache.broker.messages.statuses import Drain, HelperStatus
from cellcache.config.errors import CellcacheError
from tests.support.cases import case
from tests.support.simulation import Simulation

BOTH = case("both")
IDS = [helper.id for helper in BOTH.helpers]


@pytest.fixture
def fleet():
    simulation = Simulation(BOTH).start_all()
    simulation.next_summary()
    return simulation


def whole(summary):
    return summary.helpers_online == len(IDS)


def table(simulation, helper):
    tables = [m for m in simulation.published if isinstance(m, Routes) and m.helper == helper]
    return tables[-1].routes


def assert_helpers_hold_the_plan(simulation):
    plan = simulation.coordinator.agent.outcome.plan
    for name, process in simulation.helpers.items():
        assert process.agent.state.allocation == plan.allocation[name]
        assert process.agent.admission.table.routes == [r for r in plan.routes if r.helper == name]


def test_every_period_commits_a_higher_round_and_moves_nothing(fleet):
    fleet.run(65)
    assert [summary.round for summary in fleet.summaries] == [1, 2, 3, 4]
    assert [summary.moved_bytes > 0 for summary in fleet.summaries] == [True, False, False, False]


def test_services_start_in_any_order_with_the_broker_last():
    simulation = Simulation(BOTH)
    simulation.stop_broker()
    simulation.start_coordinator()
    for name in IDS:
        simulation.run(5)
        simulation.start_helper(name)
    simulation.broker_is_up = True
    assert whole(simulation.next_summary())


def test_a_broker_that_restarts_empty_gets_everything_back(fleet):
    topics = set(fleet.retained)
    fleet.stop_broker()
    fleet.run(100)
    fleet.broker_is_up = True
    fleet.run(4)
    assert set(fleet.retained) == topics
    assert all(map(whole, fleet.summaries))


@pytest.mark.parametrize("last_seen", [Statistics, Proposal, Routes])
def test_a_coordinator_killed_in_mid_round_is_followed_by_a_higher_round(fleet, last_seen):
    fleet.kill(fleet.helpers["h1"])
    fleet.next_summary()
    fleet.start_helper("h1")
    fleet.published.clear()
    fleet.until(lambda: any(isinstance(message, last_seen) for message in fleet.published))
    fleet.kill(fleet.coordinator)
    committed = fleet.summaries[-1].round
    fleet.start_coordinator()
    assert fleet.next_summary(whole).round > committed
    fleet.run(1)
    assert_helpers_hold_the_plan(fleet)


def test_rounds_rise_when_both_broker_and_coordinator_forget_everything(fleet):
    fleet.run(100)
    fleet.kill(fleet.coordinator)
    fleet.stop_broker()
    fleet.broker_is_up = True
    fleet.start_coordinator()
    committed = fleet.summaries[-1].round
    assert fleet.next_summary().round > committed


def test_a_dead_helpers_routes_are_withdrawn_before_any_new_round(fleet):
    assert table(fleet, "h1")
    fleet.kill(fleet.helpers["h1"])
    fleet.tick()
    assert len(fleet.summaries) == 1
    assert table(fleet, "h1") == []


@pytest.mark.parametrize("fault", ["die", "freeze"])
def test_helpers_fail_and_return(fleet, fault):
    first = fleet.summaries[0]
    for name in ("h1", "h2"):
        if fault == "die":
            fleet.kill(fleet.helpers[name])
        fleet.helpers[name].frozen = True
    without = fleet.next_summary(lambda summary: summary.helpers_online == len(IDS) - 2)
    assert without.offline == ["h1", "h2"]
    assert without.failure_probability > first.failure_probability
    for name in ("h1", "h2"):
        if fault == "die":
            fleet.start_helper(name)
        fleet.helpers[name].frozen = False
    assert fleet.next_summary(whole).figures() == pytest.approx(first.figures(), rel=0.02)


def test_one_silent_helper_does_not_stall_the_rest():
    simulation = Simulation(BOTH, storage="cooperative", heartbeat=1000).start_all()
    simulation.until(lambda: any(isinstance(m, Proposal) for m in simulation.published))
    simulation.helpers["h3"].frozen = True
    summary = simulation.next_summary()
    assert summary.offline == ["h3"]
    assert summary.seconds < 2 * simulation.operation.patience


def test_helpers_keep_their_last_plan_without_a_coordinator(fleet):
    fleet.run(1)
    fleet.kill(fleet.coordinator)
    fleet.run(600)
    assert_helpers_hold_the_plan(fleet)


@pytest.mark.parametrize("in_mid_round", [False, True])
def test_a_coordinator_whose_link_stalls_does_not_declare_the_fleet_dead(fleet, in_mid_round):
    if in_mid_round:
        fleet.published.clear()
        fleet.until(lambda: any(isinstance(message, Statistics) for message in fleet.published))
    fleet.coordinator.cut_off = True
    fleet.run(120)
    fleet.coordinator.inbox.clear()
    fleet.coordinator.cut_off = False
    fleet.next_summary()
    fleet.run(60)
    assert all(map(whole, fleet.summaries))


@pytest.mark.parametrize("silent_seconds", range(8, 14))
def test_a_coordinator_that_reconnects_restates_no_route_to_a_helper_it_gives_up(silent_seconds):
    simulation = Simulation(BOTH, heartbeat=1000).start_all()
    simulation.next_summary()
    simulation.helpers["h1"].frozen = True
    simulation.published.clear()
    simulation.until(lambda: any(isinstance(m, Statistics) for m in simulation.published))
    simulation.run(silent_seconds)
    simulation.disconnect(simulation.coordinator)
    assert simulation.next_summary().offline == ["h1"]
    assert table(simulation, "h1") == []


def test_of_two_coordinators_the_later_wins(fleet):
    earlier = fleet.coordinator
    later = fleet.start_coordinator()
    summary = fleet.next_summary()
    assert (earlier.superseded, later.superseded) == (True, False)
    assert summary.round > fleet.summaries[0].round
    assert summary.moved_bytes == 0


def test_a_coordinator_that_was_away_gives_way_when_it_returns(fleet):
    earlier = fleet.coordinator
    earlier.frozen = True
    fleet.disconnect(earlier)
    fleet.start_coordinator()
    fleet.run(60)
    fleet.published.clear()
    earlier.frozen = False
    fleet.run(5)
    assert earlier.superseded
    assert not any(
        isinstance(message, Routes) and message.round == 1 for message in fleet.published
    )


def test_of_two_helpers_with_one_id_the_later_wins_with_its_own_cache(fleet):
    earlier = fleet.helpers["h1"]
    later = fleet.start_helper("h1", cache=30_000_000)
    fleet.next_summary(whole)
    fleet.run(1)
    assert (earlier.superseded, later.superseded) == (True, False)
    assert sum(later.agent.state.allocation.values()) == 1
    assert_helpers_hold_the_plan(fleet)


def test_a_helper_whose_clock_was_set_back_rejoins(fleet):
    fleet.kill(fleet.helpers["h5"])
    fleet.next_summary()
    fleet.start_helper("h5").agent.claim.session = 0
    assert whole(fleet.next_summary())


def test_a_helper_that_the_scenario_lacks_is_logged_once_and_ignored(fleet, caplog):
    for _ in range(2):
        fleet.publish(
            HelperStatus(helper="intruder", online=True, session=1, cache=10**9, round=99)
        )
    assert fleet.next_summary().round == 2
    assert caplog.text.count("intruder") == 1


def test_absurd_reports_do_not_stop_the_coordinator(fleet):
    huge = {
        "demand": {"u1": {"f1": 2**53, "f2": 2**53}},
        "starts": {"f9": 2**53},
        "handovers": {"h2": 2**53},
    }
    for number in (1, 2, 3):
        crowd = {"requests": 2**53, "served_bytes": 2**62}
        fleet.publish(
            Observations(
                helper="h1", session=1, sequence=number, period=number, crowd=crowd, **huge
            )
        )
    fleet.publish(HelperStatus(helper="h1", online=True, session=1, cache=1, round=2**53))
    assert whole(fleet.next_summary())


def test_a_drained_helper_leaves_the_plan_and_keeps_its_cache(fleet):
    held = fleet.helpers["h1"].agent.state.allocation
    fleet.publish(Drain(helper="h1", draining=True))
    summary = fleet.next_summary()
    assert (summary.drained, summary.offline, summary.helpers_online) == (["h1"], [], len(IDS) - 1)
    assert table(fleet, "h1") == []
    assert fleet.helpers["h1"].agent.state.allocation == held
    fleet.publish(Drain(helper="h1", draining=False))
    assert whole(fleet.next_summary())


def test_lost_repeated_and_late_messages_do_not_change_the_plan():
    simulation = Simulation(BOTH, once=True, patience=100, heartbeat=100)
    simulation.loss = simulation.repeats = simulation.delays = 0.1
    simulation.start_all().next_summary()
    expected = cellcache.plan(BOTH, storage="aca", routing="popular")
    assert simulation.coordinator.agent.outcome.plan == expected


@pytest.mark.parametrize("when", ["never comes", "freezes"])
def test_a_single_round_names_a_silent_helper(when):
    simulation = Simulation(BOTH, once=True).start_all()
    if when == "freezes":
        simulation.until(lambda: any(isinstance(m, Statistics) for m in simulation.published))
    simulation.helpers["h4"].frozen = True
    with pytest.raises(CellcacheError, match=r"silent.*: 'h4'$"):
        simulation.run(20)


def test_a_lost_status_is_asked_for_again():
    simulation = Simulation(BOTH, once=True, heartbeat=1000)
    for name in IDS:
        simulation.start_helper(name)
    simulation.run(2)
    del simulation.retained["cellcache/v1/default/helpers/h3/status"]
    simulation.start_coordinator()
    assert whole(simulation.next_summary())
    assert simulation.now < 15


def test_a_single_round_waits_out_its_own_backlog():
    simulation = Simulation(BOTH, once=True)
    coordinator = simulation.start_coordinator()
    simulation.run(1)
    coordinator.cut_off = True
    for name in IDS:
        simulation.start_helper(name)
    simulation.run(60)
    coordinator.cut_off = False
    assert whole(simulation.next_summary())


def break_something(simulation, fault, name):
    helper = simulation.helpers[name]
    match fault:
        case "kill helper":
            simulation.kill(helper)
        case "start helper":
            simulation.start_helper(name, keeps_state=simulation.random.random() < 0.5)
        case "freeze or thaw helper":
            helper.frozen = not helper.frozen
        case "drop link":
            simulation.disconnect(simulation.random.choice([helper, simulation.coordinator]))
        case "kill coordinator":
            simulation.kill(simulation.coordinator)
        case "start coordinator":
            simulation.start_coordinator(keeps_state=True)
        case "stop broker":
            simulation.stop_broker()
        case "start broker":
            simulation.broker_is_up = True
        case "bad network":
            simulation.loss = simulation.repeats = simulation.delays = 0.2
        case "drain":
            simulation.publish(Drain(helper=name, draining=True))
        case "garbage":
            for topic, packet in list(simulation.retained.items()):
                simulation.publish_bytes(topic, packet.payload[:-1])
                simulation.publish_bytes(topic, packet.payload + bytes(120_000))


FAULTS = [
    *("kill helper", "start helper", "freeze or thaw helper", "drop link", "drain"),
    *("kill coordinator", "start coordinator", "stop broker", "start broker"),
    *("bad network", "garbage"),
]


@pytest.mark.parametrize("seed", range(30))
def test_the_fleet_keeps_its_promises_and_recovers_from_any_schedule_of_faults(seed):
    """The seed decides the faults and every delivery, so a failure repeats under its test's id."""
    draw = random.Random(seed)
    simulation = Simulation(BOTH, seed=seed, period=5)
    for name in IDS:
        simulation.start_helper(name)
    simulation.start_coordinator(keeps_state=True)
    for fault in draw.choices(FAULTS, k=draw.randint(4, 14)):
        simulation.run(draw.choice([0, 1, 5, 25]))
        # Stop after some messages, so that the fault can strike in the middle of a round.
        enough, deadline = len(simulation.published) + draw.randint(0, 60), simulation.now + 10
        simulation.until(
            lambda n=enough, t=deadline: len(simulation.published) >= n or simulation.now > t
        )
        name = draw.choice(IDS)
        print(f"at {simulation.now} s: {fault} ({name})")
        break_something(simulation, fault, name)

    simulation.broker_is_up = True
    simulation.loss = simulation.repeats = simulation.delays = 0
    for process in simulation.processes:
        process.frozen = False
    if simulation.coordinator not in simulation.processes:
        simulation.start_coordinator(keeps_state=True)
    for name in IDS:
        if simulation.helpers[name] not in simulation.processes:
            simulation.start_helper(name)
        simulation.publish(Drain(helper=name, draining=False))
    simulation.run(25)  # until the last late message has come
    for name in IDS:
        simulation.publish(Drain(helper=name, draining=False))

    last = simulation.next_summary(whole)
    simulation.tick()
    assert last.round == max(summary.round for summary in simulation.summaries)
    assert len(simulation.processes) == len(IDS) + 1
    assert_helpers_hold_the_plan(simulation)
