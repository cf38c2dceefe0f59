"""Putting questions to helpers, some of which may be silent or wrong."""

import logging
from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

import numpy as np

from cellcache.config.arrays import Floats
from cellcache.config.errors import InputError
from cellcache.planning.mobility.checks import require
from cellcache.planning.mobility.exchange import Answer, Question
from cellcache.planning.mobility.problem import StorageProblem

log = logging.getLogger(__name__)

T = TypeVar("T")
Asking = Generator[dict[int, Question], dict[int, Answer], T]
"""Some steps of a solver, to be run with `yield from`, and their result."""

MAX_QUESTIONS = 1_000
"""Questions in one step. A larger fleet is asked in turns, to bound the memory in flight."""


class Questioner:
    """Asks helpers, checks what they answer, and gives up on those that fail."""

    def __init__(self, problem: StorageProblem) -> None:
        self._problem = problem
        self.present = problem.cache_bytes > 0
        """(helpers,) those that have a cache and have answered well so far."""
        self.expected_download = np.where(self.present, np.inf, 0)
        """(helpers,) the value of each one's knapsack, or infinity while that is unknown."""

    def ask(
        self, helpers: Iterable[int], question: Callable[[int], Question], plans: int = 1
    ) -> Asking[dict[int, Floats]]:
        """Return each helper's (plans, files) bytes. One that is not present has only its pins."""
        helpers = list(map(int, helpers))
        waiting = [helper for helper in helpers if self.present[helper]]
        accepted = {}
        for start in range(0, len(waiting), MAX_QUESTIONS):
            turn = waiting[start : start + MAX_QUESTIONS]
            answers = yield {helper: question(helper) for helper in turn}
            for helper in turn:
                if (held := self._accept(helper, answers.get(helper), plans)) is None:
                    self.present[helper] = False
                else:
                    accepted[helper] = held
        return {
            helper: accepted[helper]
            if helper in accepted
            else np.tile(self._pins(helper), (plans, 1))
            for helper in helpers
        }

    def ask_all(self, question: Callable[[int], Question]) -> Asking[Floats]:
        """Ask every helper for one plan, and return the (helpers, files) bytes that they store."""
        stored = yield from self.ask(range(len(self.present)), question)
        return np.concatenate(list(stored.values()))

    def _pins(self, helper: int) -> Floats:
        pins: Floats = self._problem.pinned[helper] * self._problem.sizes.astype(float)
        return pins

    def _accept(self, helper: int, answer: Answer | None, plans: int) -> Floats | None:
        if answer is None:
            return None
        sizes, cache = self._problem.sizes, self._problem.cache_bytes[helper]
        try:
            require(answer.stored.plans == plans, "it is about another number of plans")
            held = answer.stored.unpack(len(sizes))
            require((held <= sizes).all(), "it holds more than the whole of a file")
            require((held >= self._pins(helper)).all(), "it drops a pinned file")
            require(held.sum(axis=1).max() <= cache * (1 + 1e-12), "it overfills the cache")
        except InputError as fault:
            log.warning("ignoring the answer of helper number %d: %s", helper, fault)
            return None
        if answer.expected_download is not None:
            self.expected_download[helper] = answer.expected_download
        return held
