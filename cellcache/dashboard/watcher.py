"""The dashboard's knowledge of a fleet. It listens, and never publishes."""

import time
from collections.abc import Callable
from functools import partial
from typing import Literal

from cellcache.broker.agent import Actions, Agent, Job
from cellcache.broker.bundlings import Bundlings
from cellcache.broker.messages.base import HelperMessage, Message
from cellcache.broker.messages.bundles import BundleChanges, SharedCatalogue
from cellcache.broker.messages.delivery import Inventory, OriginStatus
from cellcache.broker.messages.requests import MacroObservations, Observations, Report
from cellcache.broker.messages.rounds import Allocation, CurrentScenario, Routes, Summary
from cellcache.broker.messages.statuses import CoordinatorStatus, HelperStatus, ReplayStatus
from cellcache.broker.topics import Subscription
from cellcache.config.limits import MAX_HELPERS
from cellcache.config.scenario import Helper, Scenario, User
from cellcache.dashboard.files import Files
from cellcache.dashboard.history import History
from cellcache.dashboard.layout import Map, Position, draw_map
from cellcache.dashboard.members import Pulse, WatchedHelper
from cellcache.dashboard.traffic import MissedFiles, TrafficLog

State = Literal["online", "draining", "silent", "offline"]


class Watcher(Agent):
    """Keeps the latest of all that a fleet says. `clock` tells Unix time."""

    subscriptions = (
        *Bundlings.subscriptions,
        *(Subscription(k) for k in (CoordinatorStatus, OriginStatus, Summary, CurrentScenario)),
        *(Subscription(kind) for kind in (HelperStatus, Allocation, Routes, Inventory)),
        *(Subscription(kind) for kind in (Observations, MacroObservations)),
    )
    tick_seconds = 0.25

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self.clock = clock
        self.now = 0.0
        """It stands still without a broker, so that nobody is blamed for our own deafness."""
        self.coordinator: Pulse[CoordinatorStatus] = Pulse()
        self.origin: Pulse[OriginStatus] = Pulse()
        self.replay: Pulse[ReplayStatus] = Pulse()
        self.members: dict[str, WatchedHelper] = {}
        self.history = History()
        self.traffic, self.missed = TrafficLog(), MissedFiles()
        self.scenario: Scenario | None = None
        """Under `--compact` it is an outline, so files are looked up in `sizes`."""
        self.listed: dict[str, Helper] = {}
        self.sizes = Files()
        self.users: dict[str, User] = {}
        self.map = Map()
        self._unread: CurrentScenario | None = None  # an outline, until its catalogue comes
        self._given_up: set[str] = set()
        self._sequences: dict[tuple[str | None, int], int] = {}  # by sender, the latest last
        self._map_is_due = self._drawing = False

    @property
    def fleet(self) -> list[str]:
        """The scenario's helpers or, until it is known, all that have spoken."""
        return list(self.listed or self.members)

    def state(self, helper: str) -> State:
        member = self.members[helper]
        if member.status is None or not member.status.online:
            return "offline"
        if not member.beats(self.now) or (helper in self._given_up and not member.heard_live):
            return "silent"
        return "draining" if member.status.draining else "online"

    def is_up(self, helper: str) -> bool:
        return self.state(helper) in ("online", "draining")

    def store(self, helper: str) -> Inventory | None:
        """Return a helper's inventory, unless it is left over from an earlier run."""
        status, inventory = self.members[helper].status, self.members[helper].inventory
        is_current = status and inventory and inventory.session == status.session
        return inventory if is_current and self.is_up(helper) else None

    def offer(self, helper: str, name: Literal["cache", "slot_bytes", "bandwidth"]) -> int | None:
        """Return what a helper announces or, failing that, what the scenario says."""
        announced: int | None = getattr(self.members[helper].status, name, None)
        return getattr(self.listed.get(helper), name, None) if announced is None else announced

    def connected(self, now: float) -> Actions:
        self.coordinator.forgive(self.now, now)
        self.origin.forgive(self.now, now)
        for member in self.members.values():
            member.forgive(self.now, now)
        self.now = now
        return []

    def tick(self, now: float) -> Actions:
        self.now = now
        pace = self.origin.status or self.coordinator.status
        self.traffic.tick(now, self.clock(), pace.heartbeat_seconds if pace else 10)
        self.missed.tick(now)
        if self._drawing or not self._map_is_due:
            return []
        self._map_is_due, self._drawing = False, True
        positions = {helper: self._position(helper) for helper in self.fleet}
        return [Job(partial(draw_map, positions, self.scenario, self.map), self._hang_map)]

    def receive(self, message: Message, now: float, *, retained: bool = False) -> Actions:
        self.now = now
        match message:
            case Report() if self._is_repeated(message):
                pass
            case HelperMessage():
                self._hear_helper(message, retained=retained)
            case MacroObservations():
                self._observe(message)
            case CoordinatorStatus():
                self.coordinator.hear(message, now, retained=retained)
            case ReplayStatus():
                self.replay.hear(message, now, retained=retained)
            case OriginStatus(session=session, traffic=traffic):
                self.origin.hear(message, now, retained=retained)
                if traffic:
                    self.traffic.read_meter(None, session, traffic, retained=retained)
            case CurrentScenario():
                self._follow(message)
            case SharedCatalogue() | BundleChanges():
                self._hear_bundling(message)
            case Summary() if self.history.commit(message, self.clock()):
                self._given_up = set(message.offline)
                self.traffic.note_round(0 if retained else message.moved_bytes)
        return []

    def _hear_helper(self, message: HelperMessage, *, retained: bool) -> None:
        helper = message.helper
        if helper not in self.members:
            if len(self.members) >= MAX_HELPERS:
                return
            self.members[helper] = WatchedHelper()
            self._map_is_due |= not self.listed
        member = self.members[helper]
        match message:
            case HelperStatus():
                position = self._position(helper)
                member.hear(message, self.now, retained=retained)
                self._map_is_due |= position != self._position(helper)
            case Allocation():
                if message.catalogue:
                    self._hear_bundling(message)
                if message.demand:
                    self.sizes.learn(message.demand)
                member.hold(message, self.sizes.bundlings)
            case Routes():
                member.routes = message
                member.weigh_routes(self.sizes)
            case Inventory(session=session, traffic=traffic):
                member.stock(message)
                member.weigh_store(self.sizes)
                if traffic:
                    self.traffic.read_meter(helper, session, traffic, retained=retained)
            case Observations() if helper in self.listed or not self.listed:
                member.observe(message)
                self._observe(message)

    def _observe(self, report: Report) -> None:
        for book in (self.history, self.traffic, self.missed):
            book.observe(report)

    def _hear_bundling(self, message: Message) -> None:
        self.sizes.bundlings.receive(message)
        if self._unread:
            self._follow(self._unread)
        for member in self.members.values():
            if member.is_unread and member.allocation:
                member.hold(member.allocation, self.sizes.bundlings)

    def _follow(self, current: CurrentScenario) -> None:
        scenario, users = current.scenario, self.sizes.follow(current)
        self._unread = current if users is None else None
        self.scenario, self._map_is_due = scenario, True
        self.listed = {helper.id: helper for helper in scenario.helpers}
        self.users = {user.id: user for user in users or scenario.users or ()}
        for helper in self.listed.keys() - self.members.keys():
            self.members[helper] = WatchedHelper()
        for member in self.members.values():
            member.weigh_routes(self.sizes)
            member.weigh_store(self.sizes)

    def _is_repeated(self, report: Report) -> bool:
        sender = getattr(report, "helper", None), report.session
        latest = self._sequences.pop(sender, 0)
        self._sequences[sender] = max(latest, report.sequence)
        if len(self._sequences) > 2 * len(self.members) + 100:
            del self._sequences[next(iter(self._sequences))]
        return report.sequence <= latest

    def _position(self, helper: str) -> Position | None:
        for source in (self.members[helper].status, self.listed.get(helper)):
            if source and source.lat is not None and source.lon is not None:
                return source.lat, source.lon
        return None

    def _hang_map(self, drawn: Map, _now: float) -> Actions:
        self.map, self._drawing = drawn, False
        return []
