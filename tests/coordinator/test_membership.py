import pytest

from cellcache.broker.bundlings import Bundlings
from cellcache.coordinator.membership import Member, Roster, name_some
from tests.support.script import holding, status


def member_after(*statuses):
    member = Member()
    for each in statuses:
        member.hear(each, 0)
    return member


@pytest.mark.parametrize(("older", "newer"), [((6, 9), (7, 1)), ((7, 1), (7, 2))])
def test_of_two_allocations_the_newer_is_held_in_whichever_order_they_come(older, newer):
    old, new = (holding(round=number, step=step) for number, step in (older, newer))
    for arrivals in [(old, new), (new, old)]:
        member = member_after(status())
        for allocation in arrivals:
            member.hold(allocation)
        assert member.held == new


def test_an_allocation_of_the_same_step_replaces_the_one_before():
    member = member_after(status())
    member.hold(holding(round=7, step=1, allocation={"news": 1}))
    member.hold(holding(round=7, step=1))
    assert member.servable(Bundlings()) == {}


def test_what_a_replaced_process_held_says_nothing_of_its_successor():
    member = member_after(status(session=1))
    member.hold(holding(session=1, round=9))
    member.hear(status(session=2), 0)
    assert (member.held, member.servable(Bundlings())) == (None, None)
    member.hold(fresh := holding(session=2, round=0))
    member.hold(holding(session=1, round=10))
    assert member.held == fresh


def test_an_allocation_may_come_before_its_status():
    member = member_after(status(session=1))
    member.hold(holding(session=1, round=9))
    member.hold(fresh := holding(session=2, round=0))
    member.hear(status(session=2), 0)
    assert member.held == fresh


def test_a_late_status_neither_revives_a_helper_nor_prolongs_its_life():
    assert not member_after(status(online=False), status(online=True)).online
    member = member_after(status(connection=2, heartbeat_seconds=10))
    member.hear(status(connection=1), 29)
    assert [member.is_overdue(time) for time in (30, 31)] == [False, True]


def test_a_helper_that_was_given_up_has_unknown_holdings_when_it_returns():
    member = member_after(status(heartbeat_seconds=1))
    member.hold(holding(allocation={"news": 1}))
    member.give_up()
    assert (member.offer, member.servable(Bundlings()), member.is_overdue(100)) == (None, {}, False)
    member.hear(status(), 0)
    assert (member.online, member.held) == (True, None)


def test_an_earlier_session_takes_over_only_from_one_that_was_given_up():
    member = member_after(status(session=2), status(session=1))
    assert member.status.session == 2
    member.give_up()
    member.hear(status(session=1), 0)
    assert (member.online, member.status.session) == (True, 1)


@pytest.mark.parametrize(
    ("change", "matters"),
    [
        *(({field: 5}, True) for field in ("session", "cache", "slot_bytes", "bandwidth")),
        ({"draining": True}, True),
        ({"online": False}, True),
        ({"connection": 5}, False),
        ({"round": 5}, False),
    ],
)
def test_only_what_a_plan_depends_on_is_a_change_and_only_once(change, matters):
    member = member_after(status())
    assert member.has_changed()
    member.hear(status(**change), 0)
    assert [member.has_changed(), member.has_changed()] == [matters, False]


def test_a_draining_helper_is_not_offline():
    roster = Roster("abc")
    roster["a"].hear(status("a"), 0)
    roster["b"].hear(status("b", draining=True), 0)
    assert (roster.draining(), roster.offline()) == ({"b"}, {"c"})


def test_a_flood_of_strangers_floods_neither_the_log_nor_a_message(caplog):
    roster, strangers = Roster("a"), [f"{number:04}" for number in range(1100)]
    assert not any(map(roster.lists, strangers))
    assert len(caplog.records) == 1000
    assert name_some(strangers).endswith("'0019' and 1080 more")
    assert name_some(strangers[:20]).endswith("'0019'")
