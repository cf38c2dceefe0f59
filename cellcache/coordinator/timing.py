"""The coordinator's sense of time: how long others have been silent, and when to plan."""

from cellcache.config.settings import Operation


class LinkClock:
    """Time that passes only while the coordinator's own heartbeats come back from the broker.

    Silence is measured on this clock. So a coordinator whose own link is down, stalled or backed
    up does not take the fleet for dead.
    """

    def __init__(self, operation: Operation) -> None:
        self.beat = operation.patience / 5
        self.time = 0.0
        self.echoes = 0
        """How many heartbeats have come back on this connection."""
        self._sent_at = self._echoed_at = 0.0

    def connected(self, now: float) -> None:
        self.echoes, self._sent_at, self._echoed_at = 0, now, now

    def should_beat(self, now: float) -> bool:
        due = now - self._sent_at >= self.beat
        if due:
            self._sent_at = now
        return due

    def echo(self, now: float) -> None:
        self.time += min(now - self._echoed_at, 1.5 * self.beat)
        self._echoed_at = now
        self.echoes += 1


class Schedule:
    """A round is due every period, and when helpers have joined or left."""

    def __init__(self, operation: Operation) -> None:
        self._operation = operation
        self._settle = 0.3 * operation.patience  # helpers come and go in bursts
        self._due_at = self._linked_at = 0.0
        self._changed_at: float | None = 0.0  # None once a round has taken the change in

    def connected(self, now: float) -> None:
        self._linked_at = self._changed_at = now

    def changed(self, now: float) -> None:
        self._changed_at = now

    def started(self, now: float) -> None:
        self._changed_at, self._due_at = None, now + self._operation.period

    def is_due(self, now: float, *, everyone_is_there: bool) -> bool:
        if self._changed_at is not None:
            if everyone_is_there or now - self._changed_at >= self._settle:
                return True
            if now - self._linked_at < self._operation.patience:  # the fleet is still gathering
                return False
        return now >= self._due_at
