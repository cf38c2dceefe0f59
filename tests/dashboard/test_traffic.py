"""Traffic over time, and the files that are missed most."""

from cellcache.broker.messages.delivery import Traffic
from cellcache.broker.messages.requests import MacroObservations, Outcomes
from cellcache.dashboard.traffic import MISSED_SECONDS, MOST_COUNTED_FILES, MissedFiles, TrafficLog


def report(**fields):
    return MacroObservations(session=1, sequence=1, **fields)


def test_meters_count_from_our_start_and_through_a_restart():
    log = TrafficLog()
    log.read_meter("a", 1, Traffic(fills=50, upstream_bytes=5000), retained=True)
    log.read_meter("a", 1, Traffic(fills=52, upstream_bytes=5200), retained=False)
    log.read_meter("a", 1, Traffic(fills=52, upstream_bytes=5200), retained=True)
    log.read_meter("a", 2, Traffic(fills=1, upstream_bytes=30), retained=False)
    log.read_meter(None, 1, Traffic(hit_bytes=3, miss_bytes=4, upstream_bytes=9), retained=False)
    totals = log.totals()
    assert (totals["fills"], totals["backhaul_bytes"], totals["upstream_bytes"]) == (3, 237, 9)


def test_with_no_real_files_backhaul_is_what_was_missed_and_moved():
    log = TrafficLog()
    log.observe(report(crowd=Outcomes(requests=5, misses={"bandwidth": 2}, missed_bytes=20)))
    log.note_round(100)
    totals = log.totals()
    assert (totals["hits"], totals["backhaul_bytes"], totals["fills"]) == (3, 120, None)


def test_a_point_holds_what_three_heartbeats_added():
    log = TrafficLog()
    for second in range(70):
        log.tick(second, 1000 + second, heartbeat=10)
        log.observe(report(moving=Outcomes(requests=1 + (second >= 30))))
    assert [(p["time"], p["seconds"], p["hits"]) for p in log.points] == [
        (1030, 30, 30),
        (1060, 30, 60),
    ]


def test_old_misses_are_forgotten():
    missed = MissedFiles()
    missed.tick(0)
    missed.observe(report(missed={"old": 9, "steady": 1}))
    missed.tick(MISSED_SECONDS)
    missed.observe(report(missed={"steady": 2}))
    assert missed.most(5) == [("old", 9), ("steady", 3)]
    missed.tick(2 * MISSED_SECONDS)
    assert missed.most(5) == [("steady", 2)]


def test_a_long_tail_is_dropped_and_the_head_kept():
    missed = MissedFiles()
    for batch in range(200):
        missed.observe(report(missed={"hot": 1} | {f"{batch}/{n}": 1 for n in range(99)}))
    assert missed.most(1) == [("hot", 200)]
    assert len(missed.most(10**6)) <= MOST_COUNTED_FILES
