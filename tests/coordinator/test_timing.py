import pytest

from cellcache.config.settings import Operation
from cellcache.coordinator.timing import LinkClock, Schedule

PACE = Operation(period=60, patience=10)


def test_the_link_clock_follows_echoes_and_skips_most_of_a_gap():
    clock, times = LinkClock(PACE), []
    clock.connected(100)
    for now in (101, 103, 500):
        clock.echo(now)
        times.append(clock.time)
    assert (times, clock.echoes) == ([1, 3, 6], 3)
    clock.connected(900)
    clock.echo(901)
    assert (clock.time, clock.echoes) == (7, 1)


def test_five_heartbeats_are_sent_within_the_patience():
    clock = LinkClock(PACE)
    clock.connected(100)
    assert [now for now in range(100, 111) if clock.should_beat(now)] == [102, 104, 106, 108, 110]


def first_due(schedule, since, *, everyone=False, changes=()):
    for now in range(since, 1000):
        if now in changes:
            schedule.changed(now)
        if schedule.is_due(now, everyone_is_there=everyone):
            return now
    return None


@pytest.mark.parametrize(
    ("everyone", "changes", "due"),
    [
        (True, (), 100),
        (False, (), 103),
        (False, (102, 104), 107),
        (False, range(100, 1000), 110),
    ],
)
def test_the_first_round_waits_for_the_fleet_to_gather_but_not_for_ever(everyone, changes, due):
    schedule = Schedule(PACE)
    schedule.connected(100)
    assert first_due(schedule, 100, everyone=everyone, changes=changes) == due


@pytest.mark.parametrize(
    ("everyone", "changes", "due"),
    [
        (True, (), 160),
        (False, (), 160),
        (True, (120,), 120),
        (False, (120, 122), 125),
        (False, range(120, 1000), 160),
    ],
)
def test_later_rounds_come_each_period_and_when_changes_have_settled(everyone, changes, due):
    schedule = Schedule(PACE)
    schedule.started(100)
    assert first_due(schedule, 100, everyone=everyone, changes=changes) == due
