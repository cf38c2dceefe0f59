"""Hits, misses, fills and backhaul over time, and the files that are missed most."""

from collections import Counter, deque

from cellcache.broker.messages.delivery import Traffic
from cellcache.broker.messages.requests import Report
from cellcache.dashboard.history import Json

POINTS = 720
"""A point spans three heartbeats, so these are six hours at the default pace."""
SHORTEST_POINT_SECONDS = 2
LONGEST_POINT_SECONDS = 60
MISSED_SECONDS = 600
MOST_COUNTED_FILES = 5000

_METERED = ("hit_bytes", "fills", "fill_bytes", "backhaul_bytes", "upstream_bytes")


class TrafficLog:
    """Adds up what has happened since the dashboard started.

    Hits and misses come from the reports, which cover replayed users too. Bytes and fills come
    from the servers' own meters. A fleet with no real files has none, so its backhaul is worked
    out as `simulate` does: the missed bytes, and those that rounds moved into caches.
    """

    def __init__(self) -> None:
        self.points: deque[Json] = deque(maxlen=POINTS)
        """What was added to the totals in each span of `seconds`, which ended at `time`."""
        self._counts: Counter[str] = Counter()
        self._meters: dict[str | None, tuple[int, Traffic]] = {}  # by helper; None is the origin
        self._at_last_point: Counter[str] = Counter()
        self._last_point: float | None = None

    def observe(self, report: Report) -> None:
        for outcomes in (report.moving, report.crowd):
            misses = min(sum(outcomes.misses.values()), outcomes.requests)
            self._counts.update(
                hits=outcomes.requests - misses,
                misses=misses,
                served_bytes=outcomes.served_bytes,
                missed_bytes=outcomes.missed_bytes,
            )

    def note_round(self, moved_bytes: int) -> None:
        self._counts["moved_bytes"] += moved_bytes

    def read_meter(
        self, helper: str | None, session: int, reading: Traffic, *, retained: bool
    ) -> None:
        """Add what a server has done since its last reading. A new session counts from zero."""
        known_session, last = self._meters.get(helper, (None, Traffic()))
        self._meters[helper] = session, reading
        if known_session is None and retained:
            return  # it happened before we started
        if session != known_session:
            last = Traffic()
        new = {name: max(0, count - getattr(last, name)) for name, count in reading}
        if helper is None:  # the origin counts what it sends to clients, and not to helpers
            sent = new["hit_bytes"] + new["miss_bytes"]
            self._counts.update(backhaul_bytes=sent, upstream_bytes=new["upstream_bytes"])
        else:
            self._counts.update(
                hit_bytes=new["hit_bytes"],
                fills=new["fills"],
                fill_bytes=new["fill_bytes"],
                backhaul_bytes=new["upstream_bytes"],
            )

    def tick(self, now: float, unix_time: float, heartbeat: float) -> None:
        """Close a point, if it is due."""
        if self._last_point is None:
            self._last_point = now
        seconds = now - self._last_point
        if seconds >= min(max(3 * heartbeat, SHORTEST_POINT_SECONDS), LONGEST_POINT_SECONDS):
            time = max(round(unix_time, 1), self.points[-1]["time"] if self.points else 0)
            added = self._figures(self._counts - self._at_last_point)
            self.points.append({"time": time, "seconds": round(seconds, 2), **added})
            self._at_last_point, self._last_point = self._counts.copy(), now

    def totals(self) -> Json:
        return self._figures(self._counts)

    def _figures(self, counts: Counter[str]) -> Json:
        requests = {"hits": counts["hits"], "misses": counts["misses"]}
        if self._meters:
            return requests | {name: counts[name] for name in _METERED}
        return requests | {
            "hit_bytes": counts["served_bytes"],
            "fills": None,
            "fill_bytes": counts["moved_bytes"],
            "backhaul_bytes": counts["missed_bytes"] + counts["moved_bytes"],
            "upstream_bytes": None,
        }


class MissedFiles:
    """Misses by file, over the last one to two spans of `MISSED_SECONDS`."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()  # in this span and the one before
        self._in_span: Counter[str] = Counter()
        self._span_began: float | None = None

    def observe(self, report: Report) -> None:
        for counts in (self._counts, self._in_span):
            counts.update(report.missed or {})
            if len(counts) > MOST_COUNTED_FILES:
                for file, _ in counts.most_common()[MOST_COUNTED_FILES // 2 :]:
                    del counts[file]

    def tick(self, now: float) -> None:
        if self._span_began is None:
            self._span_began = now
        elif now - self._span_began >= MISSED_SECONDS:
            self._counts, self._in_span, self._span_began = self._in_span, Counter(), now

    def most(self, count: int) -> list[tuple[str, int]]:
        return self._counts.most_common(count)
