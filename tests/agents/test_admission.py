"""Answers over HTTP are charged the bytes that they really send."""

from cellcache.agents.admission import Admission
from cellcache.agents.state import HelperState
from cellcache.broker.messages.rounds import Routes
from cellcache.config.plan import Route

SIZE = 100


def helper(bandwidth, routed=0):
    state = HelperState(allocation={"f": 1}, pins=["f"], sizes={"f": SIZE}, bandwidth=bandwidth)
    admission = Admission(state)
    routes = [Route(user="u", file="f", helper="h", requests=routed)] if routed else []
    admission.follow(Routes(helper="h", session=1, routes=routes, period_seconds=1, expires_at=0))
    return admission


def ask(admission, user=None, length=SIZE, period=1, *, held=True, first=True, **more):
    return admission.begin(user, "f", SIZE, length, period, held=held, first=first, **more)


def test_a_client_who_hangs_up_is_charged_only_what_was_sent():
    admission = helper(bandwidth=130)
    admission.end(ask(admission), 30)
    assert ask(admission).allowed
    assert not ask(admission, length=1).allowed


def test_clients_with_no_user_leave_the_routes_their_bandwidth():
    admission = helper(bandwidth=300, routed=2)
    assert [ask(admission).allowed for _ in range(2)] == [True, False]
    assert [ask(admission, "u").allowed for _ in range(3)] == [True, True, False]


def test_a_viewing_that_seeks_before_it_hangs_up_is_one_request():
    admission = helper(bandwidth=SIZE, routed=1)
    opening, seek = ask(admission, "u"), ask(admission, "u", 40, first=False, admitted=True)
    assert seek.allowed
    admission.end(opening, 10)
    admission.end(seek, 40)
    notes = admission.take_notes()
    assert (notes["crowd"].requests, notes["crowd"].served_bytes) == (1, 50)
    assert notes["demand"] == {"u": {"f": 1}}
    assert not ask(admission, "u", 51).allowed
    assert ask(admission, "u", 50).allowed


def test_a_transfer_that_ends_in_a_later_period_gives_that_period_nothing():
    admission = helper(bandwidth=SIZE)
    slow = ask(admission)
    assert ask(admission, period=2).allowed
    admission.end(slow, 0)
    assert not ask(admission, length=1, period=2).allowed


def test_a_probe_of_a_missing_file_counts_its_own_bytes():
    admission = helper(bandwidth=SIZE)
    admission.end(ask(admission, length=2, held=False), 2)
    crowd = admission.take_notes()["crowd"]
    assert (crowd.misses, crowd.missed_bytes) == ({"not_cached": 1}, 2)


def test_only_a_helper_with_no_bandwidth_set_has_no_limit():
    assert ask(Admission(HelperState())).allowed
    assert not ask(Admission(HelperState(), bandwidth=0)).allowed


def test_a_store_is_told_of_files_that_come_and_go():
    admission = helper(bandwidth=0)
    assert admission.take_changes() == {"f"}
    assert admission.offer("f", SIZE)
    assert not admission.offer("g", SIZE)
    assert not admission.take_changes()
    admission.stock(HelperState(allocation={"g": 0.5}, sizes={"g": SIZE}))
    assert admission.take_changes() == {"f", "g"}
