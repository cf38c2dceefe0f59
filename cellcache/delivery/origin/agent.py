"""The origin as an agent: it announces itself, and knows where a user should be sent."""

import logging
from collections import Counter, defaultdict
from typing import Any

from cellcache.broker.agent import Actions, Agent, StatusClaim
from cellcache.broker.messages.base import Message
from cellcache.broker.messages.delivery import Inventory, OriginStatus, Purge, Trouble
from cellcache.broker.messages.requests import Cause, MacroObservations
from cellcache.broker.messages.rounds import Routes
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.broker.tally import Tally, most_missed, saturated
from cellcache.broker.topics import Subscription
from cellcache.delivery.http.meter import Meter
from cellcache.delivery.origin.directory import HelperDirectory
from cellcache.delivery.origin.purges import Purges
from cellcache.delivery.protocol import current_period

log = logging.getLogger(__name__)

MOST_TROUBLES = 100
"""A status names no more, so that it stays within one packet."""


class OriginAgent(Agent):
    """Follows the helpers' statuses, inventories and routing tables.

    Whether a helper gets clients is decided by the last probe of its address. Its status decides
    only until there is one, so the broker may be away for any length of time.
    """

    def __init__(
        self, directory: HelperDirectory, heartbeat: float, meter: Meter, purges: Purges
    ) -> None:
        self.subscriptions = [
            Subscription(k) for k in (OriginStatus, HelperStatus, Inventory, Routes, Purge)
        ]
        self.publications = [Subscription(MacroObservations)]
        self.tick_seconds = heartbeat
        self.address = ""
        """The origin's own URL."""
        self.facts: dict[str, Any] = {}
        """The fields of its status that never change."""
        self.inventories: dict[str, Inventory] = {}
        self.purges = purges
        self._directory, self._meter = directory, meter
        self._presence = StatusClaim("the origin")
        self._statuses: dict[str, HelperStatus] = {}
        self._heard: dict[str, float] = {}
        self._pins: dict[str, set[str]] = {}
        self._faults: dict[str, str | None] = {}  # by helper, what its last probe found
        self._routes: dict[str, Counter[tuple[str, str]]] = {}
        self._table: Routes | None = None  # the latest, for its period
        self._period = 0
        self._sent: Counter[tuple[str, str, str]] = Counter()  # in this period
        self._reports = 0
        self._clear_notes()

    def connecting(self) -> Message:
        self._presence.connection += 1
        return self._status(online=False)

    def connected(self, now: float) -> Actions:
        return [self._status()]

    def tick(self, now: float) -> Actions:
        return [self._status()]

    def receive(self, message: Message, now: float, *, retained: bool = False) -> Actions:
        match message:
            case OriginStatus() if self._presence.is_contradicted(message, retained=retained):
                return [self._status()]
            case HelperStatus(helper=helper):
                known = self._statuses.get(helper)
                if known is None or message.supersedes(
                    known, given_up=not self._is_heard(helper, now)
                ):
                    self._directory.admit(helper)
                    self._statuses[helper], self._heard[helper] = message, now
                    if known and known.rank != message.rank:
                        self._faults.pop(helper, None)
            case Inventory(helper=helper):
                before = self.inventories.get(helper)
                if before and (before.session, before.address) != (
                    message.session,
                    message.address,
                ):
                    self._faults.pop(helper, None)
                self.inventories[helper], self._pins[helper] = message, set(message.pins)
            case Routes(helper=helper):
                self._table = message
                self._routes[helper] = Counter(
                    {(r.user, r.file): r.requests for r in message.routes}
                )
            case Purge():
                self.purges.carry_out(message)
                return [self._status()]
        return []

    def probed(self, inventory: Inventory, fault: str | None) -> Actions:
        """Take the result of a probe of the address in an inventory."""
        helper = inventory.helper
        current, before = self.inventories[helper], self._faults.get(helper)
        if (current.session, current.address) != (inventory.session, inventory.address):
            return []
        self._faults[helper] = fault
        status = self._statuses.get(helper)
        if bool(fault) == bool(before) or not (status and status.online):
            return []
        if fault:
            log.warning("helper %r does not answer at %s: %s", helper, current.address, fault)
        return [self._status()]

    def troubles(self, now: float) -> list[Trouble]:
        """Return the helpers that claim to be there, and do not answer."""
        return [
            Trouble(
                kind="address",
                helper=helper,
                detail=f"helper {helper!r} does not answer at {self.inventories[helper].address}: "
                f"{fault}; it is frozen, or its --address is wrong",
            )
            for helper, fault in self._faults.items()
            if fault and self._is_heard(helper, now) and self._is_current(helper)
        ]

    def address_of(self, helper: str, now: float) -> str | None:
        """Return where a helper serves bytes, if it does so now."""
        if helper in self._faults:
            answers = self._faults[helper] is None
        else:
            answers = self._is_heard(helper, now) and self._is_current(helper)
        return self.inventories[helper].address if answers else None

    def candidates(self, user: str, file: str, now: float, *, holders_only: bool) -> list[str]:
        """Return the helpers that could serve a stationary user's request.

        They are those in range that pin the file. Failing that, it is the first that may store
        the file as the miss passes through it.
        """
        near = [h for h in self._directory.in_range.get(user, ()) if self.address_of(h, now)]
        if self.facts.get("upstream"):  # the first release knows no queries, and no freshness
            near = [helper for helper in near if self.inventories[helper].traffic is not None]
        holders = [helper for helper in near if file in self._pins[helper]]
        if holders or holders_only:
            return holders
        draining = {h for h in near if h in self._statuses and self._statuses[h].draining}
        return [h for h in near if self.inventories[h].learns and h not in draining][:1]

    def choose(self, user: str, file: str, helpers: list[str]) -> str:
        """Return the helper with the most routes left for a request in this period.

        Beyond the table they take turns, and serve it if they have bandwidth to spare.
        """
        if (period := current_period(self._table)) != self._period:
            self._period = period
            self._sent.clear()

        def routes_left(helper: str) -> int:
            return self._routes.get(helper, Counter())[user, file] - self._sent[helper, user, file]

        helper = max(helpers, key=routes_left)
        self._sent[helper, user, file] += 1
        return helper

    def note_request(self, user: str | None, file: str, count: int, sent: int, now: float) -> None:
        """Note what the origin sent for a request that no helper could be asked for."""
        near = self._directory.in_range.get(user or "")
        cause: Cause = "not_cached" if near else "out_of_range"
        if near and not any(self._is_heard(h, now) and not self._faults.get(h) for h in near):
            cause = "offline"
        self._crowd.count(count, 0, cause)
        self._crowd.count_bytes(sent, missed=True)
        self._missed[file] += count
        if user and near is not None and count:
            self._demand[user][file] += count

    def note_walk(self, size: int, *, complete: bool) -> None:
        """Note a walk whose last helper was not there."""
        self._moving.count(1, size, None if complete else "offline")

    def report(self) -> Actions:
        """Report all that was noted since the last report."""
        self._reports += 1
        report = MacroObservations(
            session=self._presence.session,
            sequence=self._reports,
            period=current_period(self._table),
            moving=self._moving.outcomes(),
            crowd=self._crowd.outcomes(),
            demand={user: saturated(files) for user, files in self._demand.items()},
            missed=most_missed(self._missed),
        )
        self._clear_notes()
        return [report]

    def _clear_notes(self) -> None:
        self._moving, self._crowd = Tally(), Tally()
        self._missed: Counter[str] = Counter()
        self._demand: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def _is_heard(self, helper: str, now: float) -> bool:
        status = self._statuses.get(helper)
        if status is None or not status.online:
            return False
        return now - self._heard[helper] <= status.lifetime

    def _is_current(self, helper: str) -> bool:
        inventory = self.inventories.get(helper)
        return inventory is not None and inventory.session == self._statuses[helper].session

    def _status(self, *, online: bool = True) -> OriginStatus:
        meter = self._meter
        return OriginStatus(
            online=online,
            **self._presence.fields(self.tick_seconds),
            address=self.address,
            **self.facts,
            stored_bytes=meter.stored_bytes(),
            traffic=meter.traffic if online else None,
            troubles=meter.troubles()[:MOST_TROUBLES] if online else [],
            purged=self.purges.latest,
            purge_tickets=self.purges.tickets,
        )
