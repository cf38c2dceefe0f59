"""How a helper answers users, from its own allocation and routing table, and what it notes."""

from collections import Counter, defaultdict
from typing import Any

from cellcache.agents.state import HelperState
from cellcache.broker.messages.requests import Cause, Request
from cellcache.broker.messages.rounds import Routes
from cellcache.broker.tally import Tally, saturated
from cellcache.config.plan import COMPLETE


class Admission:
    """Gives out shares of files, within the helper's rate and bandwidth.

    Where there are real bytes, `held` says how much of the file is on disk so far.
    """

    def __init__(self, state: HelperState) -> None:
        self.stock(state)
        self.table: Routes | None = None
        self._routes: Counter[tuple[str, str]] = Counter()
        self._period = 0
        self._served: Counter[tuple[str, str]] = Counter()  # by the table, in this period
        self._sent_bytes = 0
        self._unrouted_bytes = 0
        self._reserved_bytes = 0
        self._clear_notes()

    def stock(self, state: HelperState) -> None:
        """Serve from a new allocation."""
        self.state = state
        self._pins = {file for file in state.pins if state.allocation.get(file, 0) >= COMPLETE}

    def follow(self, table: Routes) -> None:
        """Serve by a new routing table."""
        self.table = table
        self._routes = Counter({(route.user, route.file): route.requests for route in table.routes})
        sizes = self.state.sizes
        self._reserved_bytes = sum(r.requests * sizes.get(r.file, 0) for r in table.routes)

    def meet(self, request: Request, *, held: float = 1) -> float:
        """Return the share that a moving user gets in this slot, u^k of eq. (2)."""
        per_slot = self.state.slot_bytes / request.size
        unseen = min(held, self.state.allocation.get(request.file, 0)) - request.contacts * per_slot
        share = max(0.0, min(unseen, per_slot, 1 - request.collected))
        if request.previous is None:
            self._starts[request.file] += request.count
        else:
            self._handovers[request.previous] += request.count
        if request.last:
            total = request.collected + share
            if total >= COMPLETE:
                self._moving.count(request.count, request.size)
            else:
                cause: Cause = "incomplete" if total else "not_cached"
                self._moving.count(request.count, request.size, cause)
        return share

    def admit(self, request: Request, period: int, *, held: float = 1) -> int:
        """Return how many of a stationary user's requests are served in this period.

        The crowd is served from the pins. Requests in the routing table come first, and others
        get only the bandwidth that it leaves.
        """
        if period > self._period:
            self._period, self._sent_bytes, self._unrouted_bytes = period, 0, 0
            self._served.clear()
        key, size, count = (request.user, request.file), request.size, request.count
        self._demand[request.user][request.file] += count
        if request.file not in self._pins or held < COMPLETE:
            self._crowd.count(count, size, "not_cached")
            return 0
        room = max(0, self.state.bandwidth - self._sent_bytes) // size
        routed = max(0, min(count, room, self._routes[key] - self._served[key]))
        spare = max(0, self.state.bandwidth - self._reserved_bytes - self._unrouted_bytes) // size
        unrouted = min(count - routed, room - routed, spare)
        if routed:
            self._served[key] += routed
        self._unrouted_bytes += unrouted * size
        self._sent_bytes += (routed + unrouted) * size
        self._crowd.count(routed + unrouted, size)
        self._crowd.count(count - routed - unrouted, size, "bandwidth")
        return routed + unrouted

    def take_notes(self) -> dict[str, Any] | None:
        """Return the fields of a report on all since the last one, if anything happened."""
        if not (self._starts or self._handovers or self._demand):
            return None
        notes = {
            "period": self._period,
            "moving": self._moving.outcomes(),
            "crowd": self._crowd.outcomes(),
            "starts": saturated(self._starts),
            "handovers": saturated(self._handovers),
            "demand": {user: saturated(files) for user, files in self._demand.items()},
        }
        self._clear_notes()
        return notes

    def _clear_notes(self) -> None:
        self._moving, self._crowd = Tally(), Tally()
        self._starts: Counter[str] = Counter()
        self._handovers: Counter[str] = Counter()
        self._demand: defaultdict[str, Counter[str]] = defaultdict(Counter)
