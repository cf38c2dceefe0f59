"""What a helper may give: its rate to moving users, and its bandwidth to the crowd."""

import pytest

from cellcache.agents.admission import Admission
from cellcache.agents.state import HelperState
from cellcache.broker.messages.requests import Request
from cellcache.broker.messages.rounds import Routes
from cellcache.config.plan import Route


def table(**requests):
    routes = [Route(user=user, file="pin", helper="h", requests=n) for user, n in requests.items()]
    return Routes(helper="h", session=1, routes=routes, period_seconds=60, expires_at=0)


@pytest.fixture
def admission():
    """It can send five files in a period, and three of those are kept for Ann."""
    allocation = {"pin": 1, "whole": 1, "half": 0.5}
    state = HelperState(
        allocation=allocation,
        pins=["pin", "half"],
        sizes=dict.fromkeys(allocation, 100),
        slot_bytes=40,
        bandwidth=599,
    )
    admission = Admission(state)
    admission.follow(table(ann=3))
    return admission


def admit(admission, user, count=1, *, period=1, file="pin", **options):
    request = Request(user=user, file=file, size=100, moving=False, count=count)
    return admission.admit(request, period, **options)


def test_unrouted_requests_are_charged_so_that_they_never_crowd_out_routed_ones(admission):
    assert [admit(admission, "bob") for _ in range(5)] == [1, 1, 0, 0, 0]
    assert admit(admission, "ann", 3) == 3


def test_requests_past_a_route_compete_for_the_spare_bandwidth(admission):
    assert [admit(admission, "ann", 2) for _ in range(2)] == [2, 2]
    assert admit(admission, "bob", 9) == 1


def test_one_user_cannot_use_up_the_route_of_another(admission):
    admission.follow(table(ann=3, bob=2))
    assert [admit(admission, "ann", 2) for _ in range(3)] == [2, 1, 0]
    assert admit(admission, "bob", 9) == 2


def test_no_table_lets_a_helper_pass_its_bandwidth(admission):
    assert admit(admission, "bob", 9) == 2
    admission.follow(table(ann=50))
    assert [admit(admission, user, 9) for user in ("bob", "ann", "ann")] == [0, 3, 0]


def test_bandwidth_that_was_spent_stays_spent_when_its_route_is_withdrawn(admission):
    assert admit(admission, "ann", 3) == 3
    admission.follow(table())
    assert admit(admission, "bob", 9) == 2


def test_only_a_later_period_renews_the_allowances(admission):
    def both(period):
        return [admit(admission, user, 9, period=period) for user in ("bob", "ann")]

    assert [both(period) for period in (5, 5, 4, 5, 6)] == [[2, 3], *[[0, 0]] * 3, [2, 3]]


@pytest.mark.parametrize(("file", "held"), [("whole", 1), ("half", 1), ("none", 1), ("pin", 0.9)])
def test_the_crowd_gets_only_pins_that_are_whole_and_a_miss_costs_nothing(admission, file, held):
    assert admit(admission, "ann", file=file, held=held) == 0
    assert admit(admission, "ann", 9) == 5


@pytest.mark.parametrize(
    ("fields", "held", "share"),
    [
        ({"file": "whole"}, 1, 0.4),
        ({"file": "whole"}, 0.25, 0.25),
        ({"file": "whole", "collected": 0.9}, 1, 0.1),
        ({"file": "whole", "contacts": 2}, 1, 0.2),
        ({"file": "half", "contacts": 2}, 1, 0),
        ({"file": "none"}, 1, 0),
    ],
)
def test_a_moving_user_gets_the_least_of_rate_stock_and_need(admission, fields, held, share):
    assert admission.meet(Request(user="u", size=100, **fields), held=held) == pytest.approx(share)


def test_each_request_is_in_exactly_one_report(admission):
    admit(admission, "ann", 7)
    crowd = admission.take_notes()["crowd"]
    assert (crowd.requests, crowd.served_bytes, crowd.missed_bytes) == (7, 500, 200)
    assert admission.take_notes() is None
    admit(admission, "ann")
    assert admission.take_notes()["demand"] == {"ann": {"pin": 1}}


def test_a_route_gives_no_more_than_is_asked_for(admission):
    assert [admit(admission, "ann") for _ in range(6)] == [1, 1, 1, 1, 1, 0]


def test_spare_bandwidth_is_not_given_when_the_period_has_none_left(admission):
    admission.follow(table(ann=5))
    assert admit(admission, "ann", 4) == 4
    admission.follow(table(bob=1))
    assert admit(admission, "bob", 9) == 1


def test_a_report_adds_up_repeated_requests_and_names_their_period(admission):
    for _ in range(2):
        admit(admission, "ann", 2, period=7)
        admission.meet(Request(user="u", file="half", size=100, count=3))
    notes = admission.take_notes()
    assert (notes["period"], notes["starts"]) == (7, {"half": 6})
    assert notes["demand"] == {"ann": {"pin": 4}}
