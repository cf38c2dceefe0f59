"""What topics have said about one service, and about one helper."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.requests import Observations
from cellcache.broker.messages.rounds import Allocation, Routes
from cellcache.broker.messages.statuses import HelperStatus, Status
from cellcache.broker.tally import Tally
from cellcache.config.plan import COMPLETE, Holdings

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
    whole_files: int = 0
    routes: Routes | None = None
    routed_bytes: int = 0
    inventory: Inventory | None = None
    outcomes: Tally = field(default_factory=Tally)
    period: int = 0
    sent_bytes: int = 0
    """To the crowd, in the latest `period` that it has reported on."""

    @property
    def holdings(self) -> Holdings:
        return self.allocation.allocation if self.allocation else {}

    def hold(self, allocation: Allocation) -> None:
        self.allocation = allocation
        self.whole_files = sum(share >= COMPLETE for share in self.holdings.values())

    def weigh_routes(self, sizes: Mapping[str, int]) -> None:
        routes = self.routes.routes if self.routes else ()
        self.routed_bytes = sum(route.requests * sizes.get(route.file, 0) for route in routes)

    def observe(self, report: Observations) -> None:
        self.outcomes.add(report.moving)
        self.outcomes.add(report.crowd)
        if report.period > self.period:
            self.period, self.sent_bytes = report.period, 0
        self.sent_bytes += report.crowd.served_bytes
