from cellcache.broker.messages.rounds import Allocation, Statistics
from cellcache.coordinator.poll import WINDOW, Poll


def poll_of(count):
    helpers = map(str, range(count))
    return Poll({h: Statistics(helper=h, round=2, step=1, session=1) for h in helpers}, 0)


def test_only_a_window_of_questions_is_in_flight_and_each_reply_frees_a_place():
    poll = poll_of(1000)
    assert len(poll.send_more()) == WINDOW
    assert poll.send_more() == []
    poll.take(Allocation(helper="0", session=1, round=1, step=1), 0)
    assert poll.send_more() == []
    poll.take(Allocation(helper="0", session=1, round=2, step=1), 0)
    assert [asked.helper for asked in poll.send_more()] == [str(WINDOW)]


def test_a_window_full_of_silent_helpers_does_not_keep_the_rest_unasked():
    poll = poll_of(WINDOW + 5)
    poll.send_more()
    assert len(poll.ask_again()) == WINDOW + 5
