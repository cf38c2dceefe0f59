"""The helper agent's decisions: it answers the coordinator's questions, and the users' requests."""

import logging
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from cellcache.agents.admission import Admission
from cellcache.agents.state import HelperState
from cellcache.broker.agent import Actions, Agent, Job, StatusClaim
from cellcache.broker.messages.base import Message
from cellcache.broker.messages.delivery import Inventory, OriginStatus
from cellcache.broker.messages.requests import Observations, Requests, Responses
from cellcache.broker.messages.rounds import Allocation, Proposal, Routes, Statistics
from cellcache.broker.messages.statuses import Drain, HelperStatus
from cellcache.broker.topics import Subscription
from cellcache.config.plan import fits
from cellcache.config.scenario import Helper
from cellcache.planning.mobility.exchange import Answer, Question
from cellcache.planning.mobility.local_solver import LocalSolver

log = logging.getLogger(__name__)

QUICK_CELLS = 100_000
"""An answer this small takes a few milliseconds at most, and a thread would only add to that."""


class HelperAgent(Agent):
    """One helper. It knows its own settings, and what messages tell it."""

    def __init__(
        self,
        settings: Helper,
        *,
        heartbeat: float = 10,
        state: HelperState | None = None,
        save: Callable[[HelperState], None] | None = None,
    ) -> None:
        self.id = settings.id
        self.settings = settings
        self.claim = StatusClaim(f"helper {self.id!r}")
        self.tick_seconds = heartbeat
        self.subscriptions = [
            *(
                Subscription(k, self.id)
                for k in (HelperStatus, Drain, Routes, Statistics, Requests)
            ),
            *(Subscription(kind, self.id, parts_only=True) for kind in (Allocation, Inventory)),
            Subscription(OriginStatus),
        ]
        self.publications = [Subscription(k, self.id) for k in (Proposal, Allocation, Observations)]
        state = state or HelperState()
        if not fits(state.allocation, state.sizes, settings.cache):
            log.warning("helper %r drops files: its cache has become too small", self.id)
            state = state.within(settings.cache)
        self.admission = Admission(state, settings.bandwidth)
        self.origin: OriginStatus | None = None
        """Where real content comes from, if the fleet has any."""
        self._save = save
        self._asked = (state.round, 0, 0)  # the latest step seen, as `_order` gives it
        self._reply: Message | None = None  # to that step, for when it is asked again
        self._solver: LocalSolver | None = None
        self._seconds = 0.0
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
        return [self._allocation(), *self._inventory, self._status()]

    def tick(self, now: float) -> Actions:
        return [self._status(), *self.report()]

    def receive(self, message: Message, now: float, *, retained: bool = False) -> Actions:
        match message:
            case Statistics(is_roll_call=True):
                return self.connected(now)
            case Statistics():
                return self._take_step(message)
            case Routes() if self.admission.table is None or _order(message) > _order(
                self.admission.table
            ):
                self.admission.follow(message)
            case Requests():
                return self._serve(message)
            case Drain(draining=draining) if draining != self.state.draining:
                saving = self._keep(self.state.model_copy(update={"draining": draining}))
                return [*saving, self._status()]
            case OriginStatus() if self.origin is None or message.supersedes(self.origin):
                self.origin = message
            case HelperStatus() if self.claim.is_contradicted(message, retained=retained):
                return self.connected(now)
        return []

    def report(self) -> Actions:
        """Report the requests seen since the last report."""
        notes = self.admission.take_notes()
        if notes is None:
            return []
        self._reports += 1
        return [Observations(**self._heading(self.state), sequence=self._reports, **notes)]

    def stock(self, inventory: Inventory) -> Actions:
        """Announce what the store really holds, now and after every reconnection."""
        self._inventory = [inventory]
        return self._inventory

    def _take_step(self, step: Statistics) -> Actions:
        if _order(step) < self._asked:
            # Late, or from a coordinator that is behind; the status tells it our round.
            return [self._status()] if step.round < self._asked[0] else []
        if _order(step) == self._asked:
            return [self._reply] if self._reply else []
        if _order(step)[:2] != self._asked[:2]:
            self._solver, self._seconds = None, 0
        self._asked, self._reply = _order(step), None
        if step.question is not None:
            self._solver = self._solver or LocalSolver(self.settings.cache, step.slot_bytes)
            work = partial(self._answer, self._solver, step.question)
            if self._solver.effort(step.question) <= QUICK_CELLS:
                return self._propose(step, work(), 0)
            return [Job(work, partial(self._propose, step))]
        self._solver = None
        if step.adopt is None:
            self._reply = self._allocation(step)
            return [self._reply]
        return self._adopt(step, step.adopt)

    def _answer(self, solver: LocalSolver, question: Question) -> tuple[Answer | None, float]:
        started = time.perf_counter()
        try:
            answer = solver.answer(question)
        except ValueError as error:
            log.warning("helper %r dropped a malformed question: %s", self.id, error)
            answer = None
        return answer, time.perf_counter() - started

    def _propose(self, step: Statistics, result: tuple[Answer | None, float], _: float) -> Actions:
        answer, seconds = result
        if answer is None or _order(step) != self._asked:
            return []
        self._seconds += seconds
        self._reply = Proposal(**self._heading(step), answer=answer)
        return [self._reply]

    def _adopt(self, step: Statistics, holdings: dict[str, float]) -> Actions:
        if holdings.keys() - step.sizes.keys() or not fits(
            holdings, step.sizes, self.settings.cache
        ):
            log.warning("helper %r refuses an allocation that does not fit its cache", self.id)
            return []
        saving = self._keep(
            HelperState(
                round=step.round,
                step=step.step,
                allocation=holdings,
                pins=step.pins,
                sizes=step.sizes,
                slot_bytes=step.slot_bytes,
                bandwidth=step.bandwidth,
                draining=self.state.draining,
            )
        )
        reply = self._allocation()

        def confirm(_result: object, _now: float) -> Actions:
            if _order(step) != self._asked:
                return []
            self._reply = reply
            return [reply]

        # An allocation is confirmed only once it would survive a restart.
        return [Job(saving[0].work, confirm)] if saving else confirm(None, 0)

    def _serve(self, batch: Requests) -> Actions:
        for responses in self._responses:
            if responses.batch == batch.batch:
                return [responses]
        given = [
            self.admission.meet(request)
            if request.moving
            else self.admission.admit(request, batch.period)
            for request in batch.requests
        ]
        responses = Responses(
            helper=self.id, round=self.state.round, batch=batch.batch, given=given
        )
        self._responses.append(responses)
        return [*self.report(), responses]

    def _keep(self, state: HelperState) -> list[Job[None]]:
        self.admission.stock(state)
        return [Job(partial(self._save, state))] if self._save else []

    def _status(self, *, online: bool = True) -> HelperStatus:
        return HelperStatus(
            helper=self.id,
            round=self._asked[0],
            online=online,
            **self.claim.fields(self.tick_seconds),
            draining=self.state.draining,
            **self.settings.model_dump(exclude={"id", "popularity"}),
        )

    def _allocation(self, step: Statistics | None = None) -> Allocation:
        state = self.state
        stored = sum(state.sizes[file] * share for file, share in state.allocation.items())
        return Allocation(
            **self._heading(step or state),
            allocation=state.allocation,
            pins=state.pins,
            stored_bytes=min(round(stored), self.settings.cache),
            seconds=self._seconds,
        )

    def _heading(self, of: Statistics | HelperState) -> dict[str, Any]:
        session = self.claim.session
        return {"helper": self.id, "session": session, "round": of.round, "step": of.step}


def _order(message: Statistics | Routes) -> tuple[int, int, int]:
    """A later round wins; then a later coordinator; then a later step."""
    return message.round, message.session, message.step
