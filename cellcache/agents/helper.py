"""The helper agent: it says who it is, and hands each message to the part that deals with it."""

import logging
from collections import deque
from collections.abc import Callable

from cellcache.agents.admission import Admission
from cellcache.agents.learner import Learner, LearnerState
from cellcache.agents.participant import Participant, rank
from cellcache.agents.state import HelperState
from cellcache.broker.agent import Actions, Agent, StatusClaim
from cellcache.broker.bundlings import Bundlings
from cellcache.broker.messages.base import Message
from cellcache.broker.messages.bundles import BundleChanges, SharedCatalogue
from cellcache.broker.messages.delivery import Inventory, OriginStatus
from cellcache.broker.messages.guidance import ABILITY
from cellcache.broker.messages.requests import Observations, Requests, Responses
from cellcache.broker.messages.rounds import Allocation, Proposal, Routes, Statistics
from cellcache.broker.messages.statuses import Drain, HelperStatus
from cellcache.broker.topics import Subscription
from cellcache.config.scenario import Helper

log = logging.getLogger(__name__)


class HelperAgent(Agent):
    """One helper. It knows its own settings, and what messages tell it.

    Helpers in one process share their `bundlings`, and only one of them `listens` for more.
    """

    def __init__(
        self,
        settings: Helper,
        *,
        heartbeat: float = 10,
        state: HelperState | None = None,
        save: Callable[[HelperState], None] | None = None,
        learned: LearnerState | None = None,
        remember: Callable[[LearnerState], None] | None = None,
        bundlings: Bundlings | None = None,
        listens: bool = True,
    ) -> None:
        self.id = settings.id
        self.settings = settings
        self.claim = StatusClaim(f"helper {self.id!r}")
        self.tick_seconds = heartbeat
        self.subscriptions = [
            *(Bundlings.subscriptions if listens else ()),
            *(
                Subscription(k, self.id)
                for k in (HelperStatus, Drain, Routes, Statistics, Requests)
            ),
            *(Subscription(kind, self.id, parts_only=True) for kind in (Allocation, Inventory)),
            Subscription(OriginStatus),
        ]
        self.publications = [Subscription(k, self.id) for k in (Proposal, Allocation, Observations)]
        state = state or HelperState()
        if not state.fits(settings.cache):
            log.warning("helper %r drops files: its cache has become too small", self.id)
            state = state.within(settings.cache)
        self.admission = Admission(state, settings.bandwidth)
        self.origin: OriginStatus | None = None
        """Where real content comes from, if the fleet has any."""
        self._bundlings = bundlings or Bundlings()
        self.learner = Learner(self.admission, settings.cache, learned, remember)
        self._participant = Participant(
            settings, self.claim, self.admission, self.learner, self._bundlings, save
        )
        self._reports = 0
        self._responses: deque[Responses] = deque(maxlen=8)
        self._inventory: list[Inventory] = []

    @property
    def state(self) -> HelperState:
        return self.admission.state

    def connecting(self) -> Message:
        self.claim.connection += 1
        return self._status(online=False)

    def connected(self, now: float) -> Actions:
        return [self._participant.allocation(), *self._inventory, self._status()]

    def tick(self, now: float) -> Actions:
        return [self._status(), *self.report(), *self.learner.unsaved()]

    def receive(self, message: Message, now: float, *, retained: bool = False) -> Actions:
        match message:
            case Statistics(is_roll_call=True):
                return self.connected(now)
            case Statistics() if message.round < self._participant.round:
                return [self._status()]  # which tells a coordinator that is behind of our round
            case Statistics():
                return self._participant.take(message)
            case Routes():
                table = self.admission.table
                if table is None or rank(message) > rank(table):
                    self.admission.follow(message)
            case SharedCatalogue() | BundleChanges():
                self._bundlings.receive(message)
            case Requests():
                return self._serve(message)
            case Drain(draining=draining) if draining != self.state.draining:
                state = self.state.model_copy(update={"draining": draining})
                return [*self._participant.keep(state), self._status()]
            case OriginStatus() if self.origin is None or message.supersedes(self.origin):
                self.origin = message
                return self.learner.hear_origin(upstream=message.upstream)
            case HelperStatus() if self.claim.is_contradicted(message, retained=retained):
                return self.connected(now)
        return []

    def report(self) -> Actions:
        """Report the requests seen since the last report."""
        notes = self.admission.take_notes()
        if notes is None:
            return []
        self._reports += 1
        heading = self._participant.heading(self.state)
        return [Observations(**heading, sequence=self._reports, **notes)]

    def stock(self, inventory: Inventory) -> Actions:
        """Announce what the store really holds, now and after every reconnection."""
        self.learner.on_disk = inventory.held
        if not inventory.learns and (filled := self.state.filled_bundles(inventory.held)):
            inventory = inventory.model_copy(update={"held": {}, "bundled": filled})
        self._inventory = [inventory]
        return self._inventory

    def _serve(self, batch: Requests) -> Actions:
        for responses in self._responses:
            if responses.batch == batch.batch:
                return [responses]
        given = self.admission.serve(batch)
        responses = Responses(
            helper=self.id, round=self.state.round, batch=batch.batch, given=given
        )
        self._responses.append(responses)
        return [*self.report(), responses]

    def _status(self, *, online: bool = True) -> HelperStatus:
        return HelperStatus(
            helper=self.id,
            round=self._participant.round,
            online=online,
            **self.claim.fields(self.tick_seconds),
            draining=self.state.draining,
            abilities=["bundles", ABILITY],
            **self.settings.model_dump(exclude={"id", "popularity"}),
        )
