"""The coordinator agent's decisions: when to plan, whom to wait for, and what to commit."""

import logging
from collections.abc import Callable
from functools import partial

from cellcache.broker.agent import Actions, Agent, StatusClaim
from cellcache.broker.messages.base import MAX_NUMBER, HelperMessage, Message
from cellcache.broker.messages.bundles import BundleChanges, SharedCatalogue
from cellcache.broker.messages.delivery import OriginStatus
from cellcache.broker.messages.requests import MacroObservations, Observations
from cellcache.broker.messages.rounds import (
    Allocation,
    CurrentScenario,
    Proposal,
    Routes,
    Statistics,
    Summary,
)
from cellcache.broker.messages.statuses import CoordinatorStatus, HelperStatus
from cellcache.broker.topics import Subscription
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Operation
from cellcache.coordinator.driver import AnyResult, AnyRound, RoundDriver, silence_of
from cellcache.coordinator.estimates import CoordinatorState
from cellcache.coordinator.guide import Guide
from cellcache.coordinator.membership import Roster, name_some
from cellcache.coordinator.publisher import Publisher
from cellcache.coordinator.series import RoundSeries
from cellcache.coordinator.timing import LinkClock, Schedule
from cellcache.planning.bundles import Bundles
from cellcache.planning.mobility.solvers import SOLVERS
from cellcache.planning.planner import Options

log = logging.getLogger(__name__)


class Coordinator(Agent):
    """Commits a round every period or, with `once`, a single round with every helper."""

    subscriptions = (
        Subscription(Summary),
        Subscription(CoordinatorStatus),
        Subscription(OriginStatus),
        Subscription(Allocation),
        Subscription(HelperStatus),
        Subscription(Proposal),
        Subscription(Observations),
        Subscription(MacroObservations),
        Subscription(Routes, parts_only=True),
        Subscription(CurrentScenario, parts_only=True),
        Subscription(SharedCatalogue, parts_only=True),
        Subscription(BundleChanges, parts_only=True),
    )

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        operation: Operation,
        *,
        once: bool = False,
        state: CoordinatorState | None = None,
        bundles: Bundles | None = None,
        save: Callable[[CoordinatorState, Bundles | None], None] | None = None,
        guide: Guide | None = None,
    ) -> None:
        if not SOLVERS[options.storage].distributed:
            raise InputError(f"{options.storage} is not distributed: use it with `cellcache plan`")
        self.claim = StatusClaim("the coordinator")
        self.publications = [
            *(Subscription(kind, scenario.helpers[0].id) for kind in (Statistics, Routes)),
            *(Subscription(kind) for kind in (CurrentScenario, Summary)),
        ]
        self.roster = Roster(helper.id for helper in scenario.helpers)
        self.publisher = Publisher(self.claim.session, operation.period)
        self.guide = guide or Guide(scenario, operation)
        state = state or CoordinatorState()
        self._series = RoundSeries(
            scenario,
            options,
            operation,
            self.roster,
            self.publisher,
            self.guide,
            state,
            bundles,
            save,
        )
        self.observer = self._series.observer
        self._operation, self._once = operation, once
        self._clock = LinkClock(operation)
        self._schedule = Schedule(operation)
        self.tick_seconds = min(self._clock.beat, operation.period) / 10
        self._latest_round = state.round
        self._running: RoundDriver | None = None
        self._available: set[str] = set()
        self._last_change = 0.0  # of membership, on the link clock
        self._has_rival = self._must_restate = False

    @property
    def outcome(self) -> AnyResult | None:
        """The last committed round."""
        return self._series.outcome

    @property
    def activity(self) -> str:
        """What is going on, for a progress bar."""
        if self._running is None:
            return f"{len(self._available)} of {len(self.roster)} helpers online"
        current = self._running.round
        step = f", step {current.step}" if current.step else ""
        return f"round {current.number}{step}: {current.activity.lower()}"

    def connecting(self) -> Message:
        self.claim.connection += 1
        return self._status(online=False)

    def connected(self, now: float) -> Actions:
        self._clock.connected(now)
        self._schedule.connected(now)
        self._must_restate = bool(self.outcome or self.publisher.bundling)
        for member in self.roster.values():
            member.heard_at = self._clock.time  # they need time to reconnect, as we did
        return [self._status()]

    def tick(self, now: float) -> Actions:
        if self.guide.have_hours_begun():
            self._schedule.changed(now)
        beat = [self._status()] if self._clock.should_beat(now) else []
        return [*beat, *self._start_if_due(now)]

    def receive(self, message: Message, now: float, *, retained: bool = False) -> Actions:
        if isinstance(message, HelperMessage) and not self.roster.lists(message.helper):
            return []
        if message.round > MAX_NUMBER // 2:
            log.warning("dropped a message whose round leaves no numbers to count on with")
            return []
        self._keep_ahead_of(message.round, now)
        match message:
            case CoordinatorStatus():
                return self._hear_coordinator(message, now, retained=retained)
            case Summary() if message.session != self.claim.session:
                self._keep_ahead_of(message.round, now, committed=True)
                return self.publisher.hear(message)
            case HelperStatus():
                self.roster[message.helper].hear(message, self._clock.time)
                return [*self._review(message.helper, now), *self._start_if_due(now)]
            case OriginStatus() if self.guide.hear(message):
                self._schedule.changed(now)
            case Proposal() | Allocation():
                return self._hear_reply(message, now)
            case Observations() | MacroObservations():
                self.observer.observe(message)
        return []

    def _keep_ahead_of(self, number: int, now: float, *, committed: bool = False) -> None:
        """Round numbers only rise, whatever a restart has lost: start again if ours is behind."""
        self._latest_round = max(self._latest_round, number)
        if self._running and number + committed > self._running.round.number:
            self._running.abandon()
            self._running = None
            self._schedule.changed(now)

    def _hear_coordinator(
        self, status: CoordinatorStatus, now: float, *, retained: bool
    ) -> Actions:
        self._has_rival |= status.online and status.session != self.claim.session
        if self.claim.is_contradicted(status, retained=retained):
            return [self._status()]
        if retained or status.connection != self.claim.connection:
            return []
        self._clock.echo(now)
        silenced = self._deal_with_silence(now)  # first, so that no withdrawn route is restated
        restated: Actions = []
        if self._must_restate and self._clock.echoes > 1:  # a successor has had a beat to object
            restated, self._must_restate = self.publisher.restate(), False
        return [*silenced, *restated, *self._start_if_due(now)]

    def _hear_reply(self, reply: Proposal | Allocation, now: float) -> Actions:
        member = self.roster[reply.helper]
        if isinstance(reply, Allocation):
            self.publisher.bundlings.receive(reply)
            member.hold(reply)
        if member.status is None or reply.session != member.status.session:
            return []
        member.heard_at = self._clock.time
        if self._running:
            self._running.take(reply)
        return self._review(reply.helper, now) if isinstance(reply, Allocation) else self._pursue()

    def _deal_with_silence(self, now: float) -> Actions:
        link_time = self._clock.time
        silent = {helper for helper, member in self.roster.items() if member.is_overdue(link_time)}
        repeated: Actions = []
        if self._running:
            unanswering, repeated = self._running.chase(self._operation.patience)
            silent.update(unanswering)
        lull = link_time - self._last_change
        if 1.5 * self._clock.beat < lull <= self._operation.patience:
            repeated = [*repeated, *self._roll_call()]
        elif lull > self._operation.patience and self._once and not (self._running or self.outcome):
            silent.update(self.roster.keys() - self._available)
        if silent and self._once:
            raise silence_of(silent)
        if silent:
            log.warning("going on without silent helpers: %s", name_some(silent))
        for helper in silent:
            self.roster[helper].give_up()
        return [*repeated, *(action for h in sorted(silent) for action in self._review(h, now))]

    def _roll_call(self) -> list[Statistics]:
        """Ask for the statuses never heard, which the broker may have dropped in the rush."""
        return [
            Statistics.roll_call(helper, round=self._latest_round, session=self.claim.session)
            for helper, member in self.roster.items()
            if member.status is None
        ]

    def _review(self, helper: str, now: float) -> Actions:
        """Act on news of a helper: withdraw routes that it cannot serve, and plan for a change."""
        member = self.roster[helper]
        if member.has_changed():
            self._schedule.changed(now)
            self._last_change = self._clock.time
            (self._available.add if member.offer else self._available.discard)(helper)
            if self._running:
                self._running.drop(helper)
        servable = member.servable(self.publisher.bundlings)
        withdrawn = [] if servable is None else self.publisher.withdraw(helper, servable)
        return [*withdrawn, *self._pursue()]

    def _start_if_due(self, now: float) -> Actions:
        # The first echo comes after all that the broker had retained.
        if self._running or self._must_restate or not self._clock.echoes:
            return []
        everyone_is_there = len(self._available) == len(self.roster)
        if self._once and (self.outcome or not everyone_is_there):
            return []
        if not self._schedule.is_due(now, everyone_is_there=everyone_is_there):
            return []
        self._schedule.started(now)
        self._latest_round += 1 + self._has_rival  # which may be committing the next number now
        self._has_rival = False
        begun = self._series.begin(self._latest_round, self.claim.session, once=self._once)
        commit = partial(self._commit, begun, now)
        self._running = RoundDriver(
            begun, self.publisher, self._clock, commit, needs_everyone=self._once
        )
        return self._running.start()

    def _pursue(self) -> Actions:
        return self._running.pursue() if self._running else []

    def _commit(
        self, ended: AnyRound, started_at: float, outcome: AnyResult, now: float
    ) -> Actions:
        self._running = None
        return self._series.commit(ended, outcome, now - started_at)

    def _status(self, *, online: bool = True) -> CoordinatorStatus:
        fields = self.claim.fields(self._clock.beat)
        return CoordinatorStatus(round=self._latest_round, online=online, **fields)
