"""A helper's bandwidth in one period, and who has the right to it."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from cellcache.broker.messages.rounds import Routes

Key = tuple[str | None, str]
"""A user, or None for a client who names none, and a file."""


class Charge(NamedTuple):
    """Bytes taken from a period's bandwidth."""

    period: int
    key: Key
    routed: int
    unrouted: int


class Bandwidth:
    """Requests in the routing table come first, and others get only what the table leaves."""

    def __init__(self) -> None:
        self.limit: float = 0
        """The bytes that may be sent in one period."""
        self.period = 0
        self._routes: Counter[Key] = Counter()  # in requests
        self._reserved = 0
        self._routed: Counter[Key] = Counter()  # this and the rest in bytes, in this period
        self._sent = self._unrouted = 0

    def follow(self, table: Routes, sizes: Mapping[str, int]) -> None:
        """Set bandwidth aside for a table's routes."""
        self._routes = Counter({(route.user, route.file): route.requests for route in table.routes})
        self._reserved = sum(route.requests * sizes.get(route.file, 0) for route in table.routes)

    def enter(self, period: int) -> None:
        """Start afresh if a later period has begun."""
        if period > self.period:
            self.period, self._sent, self._unrouted = period, 0, 0
            self._routed.clear()

    def left(self, key: Key, size: int) -> float:
        """Return the bytes that a user may still have of a file of this size."""
        spare = max(0, self.limit - self._reserved - self._unrouted)
        return max(0, min(self.limit - self._sent, self._routed_left(key, size) + spare))

    def charge(self, key: Key, size: int, length: int) -> Charge:
        """Take `length` bytes: from the user's routes as far as they go, then from the rest."""
        routed = min(length, self._routed_left(key, size))
        if routed:
            self._routed[key] += routed
        self._unrouted += length - routed
        self._sent += length
        return Charge(self.period, key, routed, length - routed)

    def settle(self, charge: Charge, sent: int) -> None:
        """Give back what was not sent of a charge, unless its period is over."""
        unsent = charge.routed + charge.unrouted - sent
        if unsent <= 0 or charge.period != self.period:
            return
        unrouted = min(unsent, charge.unrouted)
        if unsent > unrouted:
            self._routed[charge.key] -= unsent - unrouted
        self._unrouted -= unrouted
        self._sent -= unsent

    def _routed_left(self, key: Key, size: int) -> int:
        return max(0, self._routes[key] * size - self._routed[key])
