"""The origin as an agent: it announces itself, and knows where a user should be sent."""

from collections import Counter

from cellcache.broker.agent import Actions, Agent, StatusClaim
from cellcache.broker.messages.base import Message
from cellcache.broker.messages.delivery import Inventory, OriginStatus
from cellcache.broker.messages.requests import Cause, MacroObservations
from cellcache.broker.messages.rounds import Routes
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.broker.tally import Tally
from cellcache.broker.topics import Subscription
from cellcache.config.scenario import Scenario
from cellcache.delivery.protocol import current_period


class OriginAgent(Agent):
    """Follows the helpers' statuses, inventories and routing tables."""

    def __init__(self, scenario: Scenario, heartbeat: float) -> None:
        self.subscriptions = [
            Subscription(k) for k in (OriginStatus, HelperStatus, Inventory, Routes)
        ]
        self.tick_seconds = heartbeat
        self.address = ""
        """The origin's own URL."""
        self.in_range = {user.id: user.helpers for user in scenario.users or ()}
        self._helpers = {helper.id for helper in scenario.helpers}
        self._presence = StatusClaim("the origin")
        self._statuses: dict[str, HelperStatus] = {}
        self._heard: dict[str, float] = {}
        self._inventories: dict[str, Inventory] = {}
        self._routes: dict[str, Counter[tuple[str, str]]] = {}
        self._table: Routes | None = None  # the latest, for its period
        self._period = 0
        self._sent: Counter[tuple[str, str, str]] = Counter()  # in this period
        self._latest: dict[tuple[str, str], str] = {}
        self._reports = 0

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
            case HelperStatus(helper=helper) if helper in self._helpers:
                known = self._statuses.get(helper)
                if known is None or message.supersedes(
                    known, given_up=not self._is_up(helper, now)
                ):
                    self._statuses[helper], self._heard[helper] = message, now
            case Inventory(helper=helper) if helper in self._helpers:
                self._inventories[helper] = message
            case Routes(helper=helper) if helper in self._helpers:
                self._table = message
                self._routes[helper] = Counter(
                    {(r.user, r.file): r.requests for r in message.routes}
                )
        return []

    def address_of(self, helper: str, now: float) -> str | None:
        """Return where a helper serves bytes, if it does so now."""
        inventory = self._inventories.get(helper)
        if inventory and self._is_up(helper, now):
            is_current = inventory.session == self._statuses[helper].session
            return inventory.address if is_current else None
        return None

    def route(self, user: str, file: str, now: float, *, resumed: bool) -> str | None:
        """Return the address of the helper that is to serve a stationary user's request.

        It is the one with the most routes left for it in this period. Beyond the table, helpers
        that pin the file take turns, and serve it if they have bandwidth to spare. A `resumed`
        download goes where it began.
        """
        if (period := current_period(self._table)) != self._period:
            self._period = period
            self._sent.clear()
        holders = [
            helper
            for helper in self.in_range[user]
            if self.address_of(helper, now) and file in self._inventories[helper].pins
        ]
        if not holders:
            return None

        def routes_left(helper: str) -> int:
            return self._routes.get(helper, Counter())[user, file] - self._sent[helper, user, file]

        if not (resumed and self._latest.get((user, file)) in holders):
            helper = self._latest[user, file] = max(holders, key=routes_left)
            self._sent[helper, user, file] += 1
        return self.address_of(self._latest[user, file], now)

    def report_request(self, user: str, file: str, size: int, now: float) -> Actions:
        """Report a stationary user's request that no helper could be asked for."""
        cause: Cause = "not_cached" if self.in_range[user] else "out_of_range"
        if cause == "not_cached" and not any(self._is_up(h, now) for h in self.in_range[user]):
            cause = "offline"
        return self._report("crowd", size, cause, demand={user: {file: 1}})

    def report_walk(self, size: int, *, complete: bool) -> Actions:
        """Report a walk whose last helper was not there."""
        return self._report("moving", size, None if complete else "offline", demand={})

    def _report(
        self, users: str, size: int, cause: Cause | None, demand: dict[str, dict[str, int]]
    ) -> Actions:
        tally = Tally()
        tally.count(1, size, cause)
        self._reports += 1
        report = MacroObservations(
            session=self._presence.session,
            sequence=self._reports,
            period=current_period(self._table),
            demand=demand,
        )
        return [report.model_copy(update={users: tally.outcomes()})]

    def _is_up(self, helper: str, now: float) -> bool:
        status = self._statuses.get(helper)
        if status is None or not status.online:
            return False
        return now - self._heard[helper] <= status.lifetime

    def _status(self, *, online: bool = True) -> OriginStatus:
        return OriginStatus(
            online=online,
            session=self._presence.session,
            connection=self._presence.connection,
            heartbeat_seconds=self.tick_seconds,
            address=self.address,
        )
