"""Reports come late, twice, and from processes that have restarted. Each counts once at most."""

import pytest

from cellcache.broker.messages.requests import MacroObservations, Observations
from cellcache.coordinator.estimates import CoordinatorState
from cellcache.coordinator.observations import Observer
from tests.support.script import PAIR


def report(sequence, helper="a", session=1, **fields):
    fields |= {"session": session, "sequence": sequence, "crowd": {"requests": 1}}
    return Observations(helper=helper, **fields) if helper else MacroObservations(**fields)


def after(*reports, **options):
    observer = Observer(PAIR, CoordinatorState(), memory=100, **options)
    for each in reports:
        observer.observe(each)
    return observer


def counted(*reports):
    _, crowd = after(*reports).take_outcomes()
    return crowd.requests


def anns_requests(observer, number=1):
    return observer.update(number, ())().users[0].requests


@pytest.mark.parametrize("helper", ["a", None])
@pytest.mark.parametrize(
    ("sequences", "count"), [([1, 2, 5], 3), ([1, 1], 1), ([1, 2, 1, 2], 2), ([1, 2, 3, 1, 2], 3)]
)
def test_a_report_counts_once_even_when_an_older_one_came_between(helper, sequences, count):
    assert counted(*(report(sequence, helper) for sequence in sequences)) == count


def test_each_sender_and_each_of_its_sessions_numbers_its_own_reports():
    reports = [report(1), report(1, "b"), report(1, None), report(1, session=2)]
    assert counted(*reports) == counted(*reports, *reports) == 4


def test_a_flood_of_sessions_pushes_out_the_quiet_ones_and_not_one_that_keeps_reporting():
    flood = [each for n in range(2, 302) for each in (report(1, session=n), report(1, "b"))]
    assert counted(*flood) == 301
    assert counted(report(1), *flood, report(1)) == 303


def test_a_late_report_joins_the_open_period_and_does_not_close_it():
    def asking(sequence, period):
        return report(sequence, period=period, demand={"ann": {"film": 4}})

    reports = [asking(1, 20), asking(2, 10), asking(3, 20)]
    assert anns_requests(after(*reports)) == {"news": 3}
    assert anns_requests(after(*reports, asking(4, 30)))["film"] == 12 / 2


def test_a_report_without_demand_closes_no_period():
    reports = report(1, period=10, demand={"ann": {"film": 4}}), report(2, period=20)
    assert anns_requests(after(*reports)) == {"news": 3}


def test_evidence_is_learned_once_and_the_round_is_saved_before_it_is_used():
    saved = []
    reports = (report(n, period=n, demand={"ann": {"film": 8}}) for n in (1, 2))
    observer = after(*reports, save=saved.append)
    assert [anns_requests(observer, number)["film"] for number in (4, 5)] == [4, 4]
    assert [state.round for state in saved] == [4, 5]


def test_every_closed_period_halves_what_came_before_within_a_round_and_across_rounds():
    def asking(*periods):
        return [report(n, period=n, demand={"ann": {"film": 64}}) for n in periods]

    observer = after(*asking(1, 2, 3, 4))
    assert anns_requests(observer)["film"] == 64 * 7 / 8
    for each in asking(5):
        observer.observe(each)
    assert anns_requests(observer)["film"] == 64 * 15 / 16
