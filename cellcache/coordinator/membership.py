"""Who is in the fleet, and what each holds."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from cellcache.broker.bundlings import Bundlings
from cellcache.broker.messages.rounds import Allocation
from cellcache.broker.messages.statuses import HelperStatus

log = logging.getLogger(__name__)


@dataclass
class Member:
    """What is known of one helper that the scenario lists."""

    status: HelperStatus | None = None
    online: bool = False
    heard_at: float = 0
    allocation: Allocation | None = None
    _reviewed_offer: tuple[object, ...] | None = None

    @property
    def offer(self) -> tuple[object, ...] | None:
        """All that a plan depends on. None if the helper cannot be planned with."""
        status = self.status
        if status is None or not self.online or status.draining:
            return None
        return status.session, status.cache, status.slot_bytes, status.bandwidth

    @property
    def held(self) -> Allocation | None:
        """Its allocation, if that is known for its present session."""
        if self.status and self.allocation and self.allocation.session == self.status.session:
            return self.allocation
        return None

    def servable(self, bundlings: Bundlings) -> Mapping[str, float] | None:
        """Return what it can serve from, if that is known."""
        if not self.online:
            return {}
        if self.held is None:
            return None
        if (bundled := self.held.bundled) is None:
            return self.held.allocation
        bundling = bundlings.of(bundled)
        return bundling.holdings(bundled) if bundling else None

    def has_changed(self) -> bool:
        """Say whether its offer has changed since this was last asked."""
        before, self._reviewed_offer = self._reviewed_offer, self.offer
        return before != self._reviewed_offer

    def give_up(self) -> None:
        """Count it as gone. It may yet act on what it was sent, so what it holds is unknown."""
        self.online, self.allocation = False, None

    def hear(self, status: HelperStatus, link_time: float) -> None:
        """Take a status, unless it is a late one."""
        if self.status is None or status.supersedes(self.status, given_up=not self.online):
            self.status, self.online, self.heard_at = status, status.online, link_time

    def hold(self, allocation: Allocation) -> None:
        """Take an allocation, unless it is a late one."""
        known = self.held
        if known is None or _age(allocation) >= _age(known):
            self.allocation = allocation

    def is_overdue(self, link_time: float) -> bool:
        lifetime = self.status.lifetime if self.status else 0
        return self.online and link_time - self.heard_at > lifetime


class Roster(dict[str, Member]):
    """The members, by id."""

    def __init__(self, helpers: Iterable[str]) -> None:
        super().__init__((helper, Member()) for helper in helpers)
        self._strangers: set[str] = set()

    def lists(self, helper: str) -> bool:
        """Say whether a helper belongs to the fleet, and log the first message of any other."""
        if helper not in self and helper not in self._strangers and len(self._strangers) < 1000:
            self._strangers.add(helper)
            log.warning("ignoring helper %.100r: the scenario does not list it", helper)
        return helper in self

    def offline(self) -> set[str]:
        return {helper for helper, member in self.items() if not member.online}

    def draining(self) -> set[str]:
        return {helper for helper, member in self.items() if member.online and not member.offer}


def name_some(helpers: Iterable[str]) -> str:
    """Name helpers in a message, without letting a large fleet flood it."""
    names = sorted(helpers)
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return ", ".join(map(repr, names[:20])) + more


def _age(allocation: Allocation) -> tuple[int, int, int]:
    return allocation.session, allocation.round, allocation.step
