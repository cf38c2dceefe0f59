"""How a helper answers users, from its own contents and routing table, and what it notes."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from cellcache.agents.bandwidth import Bandwidth, Charge
from cellcache.agents.contents import Contents
from cellcache.agents.notes import LISTED_REQUESTS, Notes
from cellcache.agents.state import HelperState
from cellcache.broker.messages.requests import Cause, Request, Requests
from cellcache.broker.messages.rounds import Routes
from cellcache.config.plan import COMPLETE


class Transfer(NamedTuple):
    """An answer over HTTP that is under way."""

    allowed: bool
    """The helper has the bandwidth to send it."""
    cause: Cause | None
    """Why its bytes count as missed, if they do."""
    charge: Charge


class Admission:
    """Gives out shares of files, within the helper's rate and bandwidth. It does no I/O.

    Where there are real bytes, `held` says how much of the file is on disk so far. `bandwidth` is
    the helper's own setting, which holds until the coordinator names one.
    """

    def __init__(self, state: HelperState, bandwidth: int | None = None) -> None:
        self.table: Routes | None = None
        self.version = 0
        """Rises whenever `holdings` changes."""
        self._own_limit = math.inf if bandwidth is None else bandwidth
        self._bandwidth = Bandwidth()
        self._changes: set[str] | None = None  # None until a store asks for them
        self._unclaimed: Mapping[str, tuple[int, float]] = {}  # on disk before any policy or plan
        self._contents = Contents(state)
        self.stock(state)
        self._notes = Notes()

    @property
    def holdings(self) -> Mapping[str, float]:
        """The fraction of each file that the helper is to hold now."""
        return self._contents.holdings

    @property
    def sizes(self) -> Mapping[str, int]:
        """The size of each file in `holdings`."""
        return self._contents.sizes

    @property
    def learns(self) -> bool:
        """Whether requests decide what is held, and not a plan."""
        return self._contents.learns

    def is_pinned(self, file: str) -> bool:
        """Say whether the crowd may be sent here for a file."""
        return self._contents.is_pinned(file)

    def stock(self, state: HelperState) -> None:
        """Take a round's rates and, unless requests decide what is held, its allocation."""
        self.state = state
        self._bandwidth.limit = state.bandwidth or self._own_limit
        if not self.learns:
            self.hold(Contents(state))

    def hold(self, contents: Contents) -> None:
        """Serve from other contents."""
        before, self._contents = self._contents, contents
        if self._changes is None:  # no store has asked yet, and a compact allocation is long
            self.version += 1
        elif before.holdings is not self.holdings:
            self.changed([*before.holdings, *self.holdings])
        if unclaimed := self._unclaimed:
            self._unclaimed = {}
            self.changed(contents.restore(unclaimed))

    def follow(self, table: Routes) -> None:
        """Serve by a new routing table."""
        self.table = table
        self._bandwidth.follow(table, self.sizes)

    def serve(self, batch: Requests) -> list[float]:
        """Return what each request of a batch is given."""
        for miss in batch.misses or ():
            self.offer(miss.file, miss.size)
        told = batch.misses is not None
        return [
            self.meet(request, told=told)
            if request.moving
            else self.admit(request, batch.period, told=told)
            for request in batch.requests
        ]

    def meet(self, request: Request, *, held: float = 1, told: bool = False) -> float:
        """Return the share that a moving user gets in this slot, u^k of eq. (2).

        `told` says that the user will send word if the request ends as a miss.
        """
        per_slot = self.state.slot_bytes / request.size
        unseen = (
            min(held, self._contents.share(request.file, request.size))
            - request.contacts * per_slot
        )
        share = max(0.0, min(unseen, per_slot, 1 - request.collected))
        self._learn_from(request, gives=share > 0 and not request.contacts, told=told)
        if request.previous is None:
            self._notes.starts[request.file] += request.count
        else:
            self._notes.handovers[request.previous] += request.count
        if request.last:
            total = request.collected + share
            if total >= COMPLETE:
                self._notes.moving.count(request.count, request.size)
            else:
                cause: Cause = "incomplete" if total else "not_cached"
                self._notes.moving.count(request.count, request.size, cause)
                self._notes.missed[request.file] += request.count
        return share

    def admit(self, request: Request, period: int, *, held: float = 1, told: bool = False) -> int:
        """Return how many of a stationary user's requests are served in this period."""
        self._bandwidth.enter(period)
        key, size, count = (request.user, request.file), request.size, request.count
        if request.previous is None:
            self._notes.demand[request.user][request.file] += count
        held = min(held, self._contents.share(request.file, size))
        has_it = self.is_pinned(request.file) and held >= COMPLETE
        served = int(min(count * size, self._bandwidth.left(key, size))) // size if has_it else 0
        self._bandwidth.charge(key, size, served * size)
        self._notes.crowd.count(served, size)
        if not request.onward:
            self._notes.crowd.count(count - served, size, "bandwidth" if has_it else "not_cached")
            self._notes.missed[request.file] += count - served
        self._learn_from(request, gives=served > 0, told=told)
        return served

    def begin(
        self,
        user: str | None,
        file: str,
        size: int,
        length: int,
        period: int,
        *,
        held: bool,
        first: bool,
        storable: bool = True,
        admitted: bool = False,
    ) -> Transfer:
        """Set aside the `length` bytes of an answer. Each transfer must be passed to `end`.

        Only the `first` answer of a viewing counts as a request. A viewing that was `admitted`
        goes on here, and is charged, even past the bandwidth; the server bounds its length. A
        file that is not `storable` is kept out of the forecast.
        """
        self._bandwidth.enter(period)
        key = user, file
        allowed = admitted or length <= self._bandwidth.left(key, size)
        cause: Cause | None = "not_cached" if not held else None if allowed else "bandwidth"
        if first:
            self._notes.crowd.count(1, 0, cause)
            if storable:
                self.changed(self._contents.begin(file, size, direct=user is None))
            if user and self._notes.crowd.requests <= LISTED_REQUESTS:
                self._notes.demand[user][file] += 1
            if cause and self._notes.crowd.requests <= LISTED_REQUESTS:
                self._notes.missed[file] += 1
        charged = length if allowed else 0
        return Transfer(allowed, cause, self._bandwidth.charge(key, size, charged))

    def end(self, transfer: Transfer, sent: int) -> None:
        """Count the bytes that a transfer really sent, and give back the rest."""
        self._notes.crowd.count_bytes(sent, missed=transfer.cause is not None)
        self._bandwidth.settle(transfer.charge, sent)

    def offer(self, file: str, size: int) -> bool:
        """Say whether to store a file that a miss brings past. Others may leave for it."""
        self.changed(self._contents.offer(file, size))
        return self._contents.is_whole(file) and self.sizes[file] == size

    def forget(self, file: str) -> None:
        """Give up a file that is purged, gone or not to be stored. A plan's files stay wanted."""
        self.changed(self._contents.forget(file))

    def restore(self, found: Mapping[str, tuple[int, float]]) -> None:
        """Take the size and fraction of each file that is on disk at the start, oldest first."""
        self.changed(self._contents.restore(found))
        if not (self.learns or self.state.round):
            self._unclaimed = found

    def changed(self, files: Iterable[str]) -> None:
        """Note files whose place in `holdings` may have changed."""
        if files := set(files):
            self.version += 1
            if self._changes is not None:
                self._changes |= files

    def take_changes(self) -> set[str]:
        """Return the files whose place in `holdings` may have changed since the last call."""
        changes = set(self.holdings) if self._changes is None else self._changes
        self._changes = set()
        return changes

    def take_notes(self) -> dict[str, Any] | None:
        """Return the fields of a report on all since the last one, if anything happened."""
        notes, self._notes = self._notes, Notes()
        if notes == self._notes:
            return None
        return {"period": self._bandwidth.period, **notes.fields()}

    def _learn_from(self, request: Request, *, gives: bool, told: bool) -> None:
        if request.previous is None and request.count:
            self.changed(self._contents.begin(request.file, request.size, request.count))
            if not (told or self._contents.is_whole(request.file)):
                self.offer(request.file, request.size)
        elif gives:
            self._contents.hit(request.file, request.size)
