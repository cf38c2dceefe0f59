from cellcache.broker.messages.requests import Outcomes
from cellcache.broker.tally import Tally


def test_requests_and_reports_add_up():
    own, pooled = Tally(), Tally()
    for _ in range(2):
        own.count(3, 10)
        own.count(1, 100, "bandwidth")
        own.count(0, 100, "offline")
    for _ in range(2):
        pooled.add(own.outcomes())
    assert pooled.outcomes() == Outcomes(
        requests=16, misses={"bandwidth": 4}, served_bytes=120, missed_bytes=400
    )
