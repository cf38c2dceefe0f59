"""Telling a new request from a later range of an earlier one.

A player opens a file with a probe of a few bytes or with `bytes=0-`, hangs up, reads the index at
the end, and comes back for the rest. All that is one viewing, and counts as one request.
"""

from collections import OrderedDict
from dataclasses import dataclass

IDLE_SECONDS = 600
MOST_VIEWINGS = 20_000
_OPEN_RANGE_WEIGHT = 0.25
"""Of what is sent for `bytes=N-`, much lies in buffers when the player hangs up, and is unread."""


@dataclass(slots=True)
class Viewing:
    """One client's use of one file."""

    seen: float
    ranges: int = 0
    sent: int = 0
    read: float = 0
    """How much the client has probably read. The viewing is over once that is the file's size."""
    is_admitted: bool = False
    """At a helper: it had the bandwidth for an earlier range, and so serves the rest."""
    helper: str | None = None
    """At the origin: where the client was sent."""

    def add(self, sent: int, *, open_range: bool) -> None:
        """Note bytes that are about to be sent, or take back those that were not."""
        self.sent += sent
        self.read += sent * _OPEN_RANGE_WEIGHT if open_range else sent


class Viewings:
    """The latest viewings at one server."""

    def __init__(self) -> None:
        self._open: OrderedDict[tuple[str, str], Viewing] = OrderedDict()

    def enter(self, client: str, file: str, size: int, start: int, now: float) -> Viewing:
        """Return the viewing that a request from byte `start` belongs to, which may be new."""
        viewing = self._open.pop((client, file), None)
        if (
            viewing is None
            or now - viewing.seen > IDLE_SECONDS
            or viewing.read >= size
            or (start == 0 and not 0 < viewing.sent < size / 2)  # it begins again
        ):
            viewing = Viewing(now)
        viewing.seen = now
        viewing.ranges += 1
        self._open[client, file] = viewing
        if len(self._open) > MOST_VIEWINGS:
            self._open.popitem(last=False)
        return viewing
