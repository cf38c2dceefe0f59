"""Large catalogues on the real agents, with a pretend network that checks the fleet's promises."""

import numpy as np
import pytest

import cellcache
from cellcache.broker.codec import Codec
from cellcache.broker.expansion import Expander
from cellcache.broker.messages.bundles import BundleChanges, SharedCatalogue
from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.requests import Observations
from cellcache.broker.messages.rounds import Allocation, CurrentScenario, Statistics
from cellcache.config import limits
from tests.support.libraries import HELPERS, draw_requests, library
from tests.support.script import of_kind
from tests.support.simulation import Simulation

LIBRARY = library()
KINDS = {"moving": LIBRARY, "crowd": library(moving=False, crowd=True), "both": library(crowd=True)}


def started(scenario=LIBRARY, *, compact=True, **options):
    return Simulation(scenario, compact=compact, **options).start_all()


def plan_of(fleet):
    return fleet.coordinator.agent.outcome.plan


def assert_helpers_hold_the_plan(fleet):
    for name, process in fleet.helpers.items():
        assert dict(process.agent.state.allocation) == dict(plan_of(fleet).allocation[name]) != {}


def bytes_of(messages):
    return sum(len(packet.payload) for m in messages for packet in Codec("default").encode(m))


def report(fleet, popularity, requests, rng):
    """Have each helper report requests, and return the summary of the round that learns them."""
    for helper in HELPERS:
        starts = draw_requests(popularity, requests // len(HELPERS), rng)
        number = len(fleet.summaries)
        fleet.publish(Observations(helper=helper, session=0, sequence=number, starts=starts))
    return fleet.next_summary()


@pytest.mark.parametrize("compact", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_the_helpers_reach_and_hold_the_plan_that_one_process_does(kind, compact):
    fleet = started(KINDS[kind], compact=compact)
    fleet.next_summary()
    expected = cellcache.plan(KINDS[kind], storage="aca", routing="popular", compact=compact)
    assert plan_of(fleet) == expected
    assert_helpers_hold_the_plan(fleet)
    for route in expected.routes or ():
        assert route.file in fleet.helpers[route.helper].agent.state.pins
    listed = [bool(each.allocation) for each in of_kind(Allocation, fleet.published) if each.round]
    assert set(listed) == {not compact}
    assert bool(of_kind(SharedCatalogue, fleet.published)) == compact


def test_only_the_catalogue_grows_with_the_number_of_files():
    def rest(files):
        fleet = started(library(files))
        fleet.next_summary()
        return bytes_of(m for m in fleet.published if not isinstance(m, SharedCatalogue))

    assert rest(30_000) < 1.3 * rest(6_000)


@pytest.mark.parametrize("requests", [200, 20_000])
def test_with_steady_demand_no_bytes_move_and_the_catalogue_is_not_sent_again(requests):
    fleet, rng = started(), np.random.default_rng(0)
    fleet.next_summary()
    summaries = [report(fleet, LIBRARY.popularity, requests, rng) for _ in range(8)]
    assert [summary.moved_bytes for summary in summaries] == [0] * 8
    assert len(of_kind(SharedCatalogue, fleet.published)) == 1


def test_a_file_that_becomes_popular_is_stored_at_once_and_only_the_change_is_sent():
    fleet, rng = started(), np.random.default_rng(0)
    fleet.next_summary()
    hit = min(LIBRARY.popularity, key=LIBRARY.popularity.get)
    assert hit not in plan_of(fleet).allocation["a"]
    summary = report(fleet, LIBRARY.popularity | {hit: 2}, 1000, rng)
    assert hit in plan_of(fleet).allocation["a"]
    assert_helpers_hold_the_plan(fleet)
    assert summary.moved_bytes < 0.2 * fleet.summaries[0].moved_bytes
    [catalogue] = of_kind(SharedCatalogue, fleet.published)
    changes = of_kind(BundleChanges, fleet.published)[-1]
    assert changes.bundles[catalogue.ids.index(hit)] >= 0
    assert bytes_of([changes]) < bytes_of([catalogue]) / 50


@pytest.mark.parametrize("compact", [True, False])
def test_a_budget_smaller_than_any_bundle_is_spent_and_not_passed(compact):
    fleet = started(compact=compact, budget=2500)
    assert all(1500 < fleet.next_summary().moved_bytes <= 2500 for _ in range(4))


@pytest.mark.parametrize("compact", [True, False])
def test_a_new_coordinator_learns_the_bundles_from_one_helper_and_moves_nothing(compact):
    fleet = started()
    fleet.next_summary()
    fleet.kill(fleet.coordinator)
    fleet.stop_broker()
    fleet.broker_is_up = True
    fleet.operation = fleet.operation.model_copy(update={"compact": compact})
    fleet.start_coordinator()
    assert fleet.next_summary().moved_bytes == 0
    assert_helpers_hold_the_plan(fleet)
    assert sum(bool(each.catalogue) for each in of_kind(Allocation, fleet.published)) == 1


def test_a_broker_that_restarts_empty_gets_the_catalogue_back_for_a_new_helper():
    fleet = started()
    fleet.next_summary()
    fleet.kill(fleet.helpers["a"])
    fleet.stop_broker()
    fleet.broker_is_up = True
    fleet.next_summary()
    fleet.start_helper("a")
    fleet.next_summary(lambda summary: not summary.offline)
    assert fleet.helpers["a"].agent.state.bundled


@pytest.mark.parametrize("seed", range(4))
def test_helpers_that_share_a_process_get_the_catalogue_through_one_of_them(seed):
    fleet = Simulation(LIBRARY, compact=True, seed=seed)
    fleet.start_coordinator()
    fleet.host(HELPERS)
    fleet.next_summary()
    states = [process.agent.state for process in fleet.helpers.values()]
    assert len({id(state.allocation.members) for state in states}) == 1


def test_without_the_catalogue_helpers_get_lists_and_the_operator_one_warning(caplog):
    fleet = Simulation(LIBRARY, compact=True)
    fleet.denied = (SharedCatalogue, BundleChanges)
    fleet.start_all().next_summary()
    assert fleet.next_summary().moved_bytes == 0
    assert_helpers_hold_the_plan(fleet)
    assert of_kind(CurrentScenario, fleet.published)[-1].scenario == LIBRARY
    assert caplog.text.count("rewrite the ACLs") == 1


def with_a_released_helper(scenario):
    fleet = started(scenario)
    agent = fleet.helpers["a"].agent
    status = agent._status
    agent._status = lambda **fields: status(**fields).model_copy(update={"abilities": []})
    return fleet


def test_a_released_helper_is_sent_nothing_about_bundles(caplog):
    fleet = with_a_released_helper(library(600))
    assert [fleet.next_summary().offline for _ in range(2)] == [[], []]
    steps = [step for step in of_kind(Statistics, fleet.published) if step.helper == "a"]
    [asked] = [step.question.statistics for step in steps if step.question]
    assert (len(asked.sizes), asked.largest, asked.counts) == (600, None, None)
    assert not any(step.bundled or step.wants_bundling for step in steps)
    assert caplog.text.count("upgrade them") == 1


def test_past_the_first_releases_limits_compact_is_implied_and_its_helpers_are_left_out(
    monkeypatch, caplog
):
    monkeypatch.setattr(limits, "MAX_LISTED_FILES", 1000)
    fleet = with_a_released_helper(LIBRARY)
    fleet.operation = fleet.operation.model_copy(update={"compact": False})
    fleet.kill(fleet.coordinator)
    fleet.start_coordinator()
    assert (fleet.next_summary().offline, plan_of(fleet).format) == (["a"], 2)
    assert "'a' cannot use bundles, so they are left out" in caplog.text


@pytest.mark.parametrize("order", [list, lambda messages: messages[::-1]], ids=["early", "late"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_watcher_reads_the_files_whenever_the_catalogue_comes(kind, order):
    scenario = KINDS[kind]
    if scenario.mobility:
        own = scenario.helpers[0].model_copy(update={"popularity": {scenario.files[7].id: 3.0}})
        scenario = scenario.model_copy(update={"helpers": [own, *scenario.helpers[1:]]})
    fleet, expander, codec = started(scenario), Expander(), Codec("default")
    fleet.next_summary()
    retained = [codec.decode(packet) for packet in fleet.retained.values()]
    retained.sort(key=lambda message: not isinstance(message, SharedCatalogue | BundleChanges))
    read = [each for message in order(retained) if message for each in expander.expand(message)]
    held = {allocation.helper: allocation for allocation in of_kind(Allocation, read)}
    for name, process in fleet.helpers.items():
        assert dict(held[name].allocation) == dict(plan_of(fleet).allocation[name])
        assert held[name].pins == process.agent.state.pins
    [seen] = (message.scenario for message in of_kind(CurrentScenario, read))
    given = fleet.coordinator.agent.observer.scenario
    assert seen.model_copy(update={"popularity": given.popularity}) == given
    if given.popularity:
        total = sum(given.popularity.values())
        assert seen.popularity == pytest.approx({f: w / total for f, w in given.popularity.items()})


@pytest.mark.parametrize("seed", range(3))
def test_a_compact_fleet_recovers_from_a_bad_network(seed):
    fleet, rng = started(KINDS["both"], seed=seed), np.random.default_rng(seed)
    fleet.loss = fleet.repeats = fleet.delays = 0.2
    fleet.next_summary()
    report(fleet, dict.fromkeys(list(LIBRARY.popularity)[-50:], 1), 5000, rng)
    fleet.loss = fleet.repeats = fleet.delays = 0
    fleet.run(90)
    fleet.next_summary(lambda summary: not summary.offline)
    assert_helpers_hold_the_plan(fleet)
    assert all(process.agent.state.bundled for process in fleet.helpers.values())


def test_an_inventory_names_the_bundles_that_are_filled_and_a_watcher_reads_their_files():
    fleet, expander = started(), Expander()
    fleet.next_summary()
    helper = fleet.helpers["a"].agent
    planned = helper.state.allocation
    lists = [planned.members.lists[bundle] for bundle in planned.shares]
    unfinished = max(lists, key=len)
    on_disk = dict(planned) | {unfinished[-1]: planned[unfinished[-1]] / 2}
    [sent] = helper.stock(Inventory(helper="a", address="http://a", held=on_disk))
    *_, read = (each for message in [*fleet.published, sent] for each in expander.expand(message))
    assert (sent.held, len(unfinished) > 1) == ({}, True)
    assert dict(read.held) == {file: x for file, x in planned.items() if file not in unfinished}


def test_a_round_that_changes_nothing_leaves_a_store_nothing_to_look_at():
    for compact in (True, False):
        fleet = started(compact=compact)
        fleet.next_summary()
        before = fleet.helpers["a"].agent.state
        fleet.next_summary()
        after = fleet.helpers["a"].agent.state
        assert (after.round, after.allocation is before.allocation) == (2, True)
