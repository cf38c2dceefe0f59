"""What topics have said about one service, and about one helper."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from cellcache.broker.bundlings import Bundlings
from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.requests import Observations
from cellcache.broker.messages.rounds import Allocation, Routes
from cellcache.broker.messages.statuses import HelperStatus, Status
from cellcache.broker.tally import Tally
from cellcache.config.allocation import BundledHoldings
from cellcache.config.plan import COMPLETE

S = TypeVar("S", bound=Status)


@dataclass
class Pulse(Generic[S]):
    """Whether a service is there. One that freezes sends no will, so its heartbeats count too."""

    status: S | None = None
    heard_at: float = 0
    heard_live: bool = False
    """False while all we have is a retained status, which may be of any age."""

    def hear(self, status: S, now: float, *, retained: bool) -> None:
        """Take a status, unless it is a late one."""
        if self.status is None or status.supersedes(self.status, given_up=not self.beats(now)):
            self.status, self.heard_at, self.heard_live = status, now, not retained

    def forgive(self, since: float, now: float) -> None:
        """Overlook its silence while the broker was away. It needs time to reconnect, too."""
        if self.beats(since):
            self.heard_at = now

    def beats(self, now: float) -> bool:
        if self.status is None or not self.status.online:
            return False
        return now - self.heard_at <= self.status.lifetime


@dataclass
class WatchedHelper(Pulse[HelperStatus]):
    """One helper: what it offers, holds and is routed, and how its users have fared."""

    allocation: Allocation | None = None
    holdings: Mapping[str, float] = field(default_factory=dict)
    """The fraction of each file that it has decided to hold or, if it learns, holds."""
    whole_files: int = 0
    pins: Container[str] = ()
    is_unread: bool = False
    """The allocation names bundles whose catalogue has not come."""
    routes: Routes | None = None
    routed_bytes: int = 0
    inventory: Inventory | None = None
    disk_bytes: int | None = None
    outcomes: Tally = field(default_factory=Tally)
    period: int = 0
    sent_bytes: int = 0
    """To the crowd, in the latest `period` that it has reported on."""

    @property
    def learns(self) -> bool:
        """Whether requests decide what it holds, and not a plan."""
        return bool(self.allocation and self.allocation.learns)

    def hold(self, allocation: Allocation, bundlings: Bundlings) -> None:
        """Take an allocation. One by bundle is counted by bundle, and never walked."""
        self.allocation, self.is_unread = allocation, False
        if (held := allocation.bundled) is None:
            self._list(allocation.allocation, allocation.pins)
            if self.learns and self.inventory:
                self.stock(self.inventory)
        elif bundling := bundlings.of(held):
            self.holdings = holdings = bundling.holdings(held)
            self.pins = BundledHoldings(holdings.members, dict.fromkeys(held.pinned, 1))
            whole = (bundle for bundle, share in holdings.shares.items() if share >= COMPLETE)
            self.whole_files = sum(len(holdings.members.lists[bundle]) for bundle in whole)
        else:
            self._list({}, [])
            self.is_unread = True

    def stock(self, inventory: Inventory) -> None:
        """Take an inventory. It is the latest word on what a helper that learns holds."""
        self.inventory = inventory
        if inventory.learns:
            self._list(inventory.held, inventory.pins)

    def weigh_routes(self, sizes: Mapping[str, int]) -> None:
        routes = self.routes.routes if self.routes else ()
        self.routed_bytes = sum(route.requests * sizes.get(route.file, 0) for route in routes)

    def weigh_store(self, sizes: Mapping[str, int]) -> None:
        """The first release gives the fractions that are on disk, and not their bytes."""
        if (inventory := self.inventory) is None:
            return
        self.disk_bytes = inventory.stored_bytes
        if self.disk_bytes is None and all(file in sizes for file in inventory.held):
            self.disk_bytes = round(sum(sizes[f] * share for f, share in inventory.held.items()))

    def observe(self, report: Observations) -> None:
        self.outcomes.add(report.moving)
        self.outcomes.add(report.crowd)
        if report.period > self.period:
            self.period, self.sent_bytes = report.period, 0
        self.sent_bytes += report.crowd.served_bytes

    def _list(self, holdings: Mapping[str, float], pins: list[str]) -> None:
        self.holdings, self.pins = holdings, set(pins)
        self.whole_files = sum(share >= COMPLETE for share in holdings.values())
