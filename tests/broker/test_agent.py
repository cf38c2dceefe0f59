"""Two processes may claim one status topic, and the broker may deliver their statuses late."""

from itertools import combinations

import pytest

from cellcache.broker.agent import StatusClaim, Superseded
from cellcache.broker.messages.statuses import Status

EARLIER, OURS, LATER = 4, 5, 6


def is_contradicted(session, *, online, retained=False):
    status = Status(online=online, session=session)
    return StatusClaim("it", OURS).is_contradicted(status, retained=retained)


def test_the_earlier_process_stops_on_hearing_the_later():
    with pytest.raises(Superseded, match="started again elsewhere"):
        is_contradicted(LATER, online=True)


def test_the_later_process_goes_on_and_corrects_the_earlier():
    assert is_contradicted(EARLIER, online=True)


@pytest.mark.parametrize("session", [EARLIER, OURS, LATER])
def test_any_will_on_our_topic_is_corrected(session):
    assert is_contradicted(session, online=False)


def test_our_own_heartbeat_needs_no_answer():
    assert not is_contradicted(OURS, online=True)


@pytest.mark.parametrize("online", [True, False])
@pytest.mark.parametrize("session", [EARLIER, LATER])
def test_a_retained_status_may_be_a_dead_processes_and_is_passed_over(session, online):
    assert not is_contradicted(session, online=online, retained=True)


def test_a_process_that_starts_later_has_a_later_session():
    first = StatusClaim("it").session
    assert any(StatusClaim("it").session > first for _ in range(10_000))


def test_within_a_session_a_will_follows_its_heartbeats_and_precedes_the_next_connection():
    life = [Status(session=OURS, connection=n, online=up) for n in (1, 2) for up in (True, False)]
    for before, later in combinations(life, 2):
        assert later.supersedes(before)
        assert not before.supersedes(later, given_up=True)
    assert all(status.supersedes(status) for status in life)


@pytest.mark.parametrize(
    ("online", "later_is_online", "given_up", "is_news"),
    [
        (True, True, False, False),
        (True, True, True, True),
        (True, False, False, True),
        (False, False, True, False),
    ],
)
def test_an_earlier_session_is_news_only_if_it_lives_and_the_later_has_ended(
    online, later_is_online, given_up, is_news
):
    earlier = Status(session=EARLIER, connection=9, online=online)
    later = Status(session=LATER, online=later_is_online)
    assert earlier.supersedes(later, given_up=given_up) == is_news
    assert later.supersedes(earlier)
