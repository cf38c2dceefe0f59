"""A helper's part in a round: it answers the coordinator's questions, and adopts the result."""

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from cellcache.agents.admission import Admission
from cellcache.agents.learner import Learner
from cellcache.agents.state import HelperState
from cellcache.broker.agent import Actions, Job, StatusClaim
from cellcache.broker.bundlings import Bundlings
from cellcache.broker.messages.base import Message
from cellcache.broker.messages.guidance import Guidance
from cellcache.broker.messages.rounds import Allocation, Proposal, Routes, Statistics
from cellcache.config.scenario import Helper
from cellcache.planning.mobility.exchange import Answer, Question
from cellcache.planning.mobility.local_solver import LocalSolver

log = logging.getLogger(__name__)

QUICK_CELLS = 100_000
"""An answer this small takes a few milliseconds at most, and a thread would only add to that."""


def rank(message: Statistics | Routes) -> tuple[int, int, int]:
    """A later round wins; then a later coordinator; then a later step."""
    return message.round, message.session, message.step


class Participant:
    """Follows the newest step alone. What it adopts goes to `admission`, and is saved."""

    def __init__(
        self,
        settings: Helper,
        claim: StatusClaim,
        admission: Admission,
        learner: Learner,
        bundlings: Bundlings,
        save: Callable[[HelperState], None] | None,
    ) -> None:
        self._id, self._cache = settings.id, settings.cache
        self._claim, self._admission, self._save = claim, admission, save
        self._learner, self._bundlings = learner, bundlings
        self._asked = (admission.state.round, 0, 0)  # the rank of the latest step
        self._reply: Message | None = None  # to that step, for when it is asked again
        self._solver: LocalSolver | None = None
        self._seconds = 0.0

    @property
    def round(self) -> int:
        """The latest that it has been asked about."""
        return self._asked[0]

    def take(self, step: Statistics) -> Actions:
        """Return the reply to a step, or the job that will give it. A late step gets neither."""
        if rank(step) < self._asked:
            return []
        if rank(step) == self._asked:
            return [self._reply] if self._reply else []
        if rank(step)[:2] != self._asked[:2]:
            self._solver, self._seconds = None, 0
        self._asked, self._reply = rank(step), None
        if step.question is not None:
            self._solver = self._solver or LocalSolver(self._cache, step.slot_bytes)
            work = partial(self._answer, self._solver, step.question)
            if self._solver.effort(step.question) <= QUICK_CELLS:
                return self._propose(step, work(), 0)
            return [Job(work, partial(self._propose, step))]
        self._solver = None
        if step.guidance is not None:
            return self._follow(step, step.guidance)
        if adopted := self._ordered(step):
            return self._adopt(step, adopted)
        return [] if step.adopt is not None else self._reply_to(step, self.allocation(step))

    def keep(self, state: HelperState) -> list[Job[None]]:
        """Serve from a state at once, and return the job that saves it."""
        self._admission.stock(state)
        return [Job(partial(self._save, state))] if self._save else []

    def allocation(self, step: Statistics | None = None) -> Allocation:
        """Return what it holds, as of its adoption or as the reply to a step."""
        state = self._admission.state
        if learned := self._learner.holding():
            return Allocation(**self.heading(step or state), **learned)
        files: dict[str, Any] = {"allocation": state.allocation, "pins": state.pins}
        if bundling := state.bundling:
            files = {"bundled": state.bundled}
            if step and step.wants_bundling:
                files |= {"catalogue": bundling.catalogue, "changes": bundling.changes}
        return Allocation(
            **self.heading(step or state),
            **files,
            stored_bytes=min(round(state.stored_bytes), self._cache),
            seconds=self._seconds,
        )

    def heading(self, of: Statistics | HelperState) -> dict[str, Any]:
        session = self._claim.session
        return {"helper": self._id, "session": session, "round": of.round, "step": of.step}

    def _reply_to(self, step: Statistics, reply: Message) -> Actions:
        if rank(step) != self._asked:  # a later one came while this was being worked on
            return []
        self._reply = reply
        return [reply]

    def _answer(self, solver: LocalSolver, question: Question) -> tuple[Answer | None, float]:
        started = time.perf_counter()
        try:
            answer = solver.answer(question)
        except ValueError as error:
            log.warning("helper %r dropped a malformed question: %s", self._id, error)
            answer = None
        return answer, time.perf_counter() - started

    def _propose(self, step: Statistics, result: tuple[Answer | None, float], _: float) -> Actions:
        answer, seconds = result
        if answer is None:
            return []
        self._seconds += seconds
        return self._reply_to(step, Proposal(**self.heading(step), answer=answer))

    def _follow(self, step: Statistics, guidance: Guidance) -> Actions:
        news, saving = self._learner.take(guidance)
        if guidance.forecast:
            pace = step.model_dump(include={"round", "step", "slot_bytes", "bandwidth"})
            saving += self.keep(HelperState(**pace, draining=self._admission.state.draining))
        return [*saving, *self._reply_to(step, self.allocation(step).model_copy(update=news))]

    def _ordered(self, step: Statistics) -> HelperState | None:
        """Return the state that a step orders, if it is an order that can be carried out."""
        before = self._admission.state
        state = HelperState(
            round=step.round,
            step=step.step,
            allocation=step.adopt or {},
            pins=step.pins,
            sizes=step.sizes,
            slot_bytes=step.slot_bytes,
            bandwidth=step.bandwidth,
            draining=before.draining,
        )
        if step.bundled and (bundling := self._bundlings.of(step.bundled)):
            state = state.by(bundling, step.bundled)
        elif step.adopt is None:
            return None
        lacks_sizes = not state.bundled and state.allocation.keys() - state.sizes.keys()
        if lacks_sizes or not state.fits(self._cache):
            log.warning("helper %r refuses an allocation that does not fit its cache", self._id)
            return None
        if state.bundled == before.bundled and (
            state.bundled or (step.adopt, step.sizes) == (before.allocation, before.sizes)
        ):
            # The same object, so that the store sees at a glance that it has nothing to do.
            return state.model_copy(update={"allocation": before.allocation})
        return state

    def _adopt(self, step: Statistics, state: HelperState) -> Actions:
        stopping, saving = self._learner.stop(), self.keep(state)
        reply = self.allocation()
        if not saving:
            return self._reply_to(step, reply)
        # An allocation is confirmed only once it would survive a restart.
        return [*stopping, Job(saving[0].work, lambda _saved, _now: self._reply_to(step, reply))]
