"""The helper's side of planning. It needs numpy and pydantic only."""

import numpy as np

from cellcache.config.arrays import Floats
from cellcache.config.errors import InputError
from cellcache.planning.mobility.checks import MAX_CELLS, require
from cellcache.planning.mobility.cooperative.annealing import draft, worth_per_byte
from cellcache.planning.mobility.cooperative.best_reply import Replier
from cellcache.planning.mobility.exchange import Answer, Neighbourhood, Question, Stored, Subproblem
from cellcache.planning.mobility.knapsack import (
    fractional_knapsack,
    slot_pieces,
    topped_up,
    useful_slots,
)


class LocalSolver:
    """Answers the questions of one round for one helper, in the order in which they were asked."""

    def __init__(self, cache_bytes: int, slot_bytes: int) -> None:
        self._cache_bytes = cache_bytes
        self._slot_bytes = slot_bytes
        self._sizes = self._favourites = np.zeros(0, np.int64)
        self._pins = self._scale = np.zeros(0)
        self._replier: Replier | None = None
        self._around: Neighbourhood | None = None

    def effort(self, question: Question) -> int:
        """Return about how many array cells the answer will work on."""
        files, cells = len(self._sizes), 0
        if statistics := question.statistics:
            files, chain = len(statistics.sizes), statistics.chain
            cells = chain.deadline * (
                statistics.popularity.size + len(chain.source) + chain.deadline**2
            )
        around = question.neighbourhood or self._around
        stops = around.walks.helper.size if around else 0
        return cells + files * (1 + (stops * question.stored.plans if question.stored else 0))

    def answer(self, question: Question) -> Answer:
        """Work out the answer, or raise `InputError` if the question makes no sense."""
        if question.statistics:
            self._learn(question.statistics)
        require(len(self._sizes), "a question came before the statistics")
        if question.neighbourhood:
            self._replier = Replier(
                question.neighbourhood, self._sizes, self._scale, self._pins, self._cache_bytes
            )
            self._around = question.neighbourhood
        if question.task == "popular":
            return Answer(stored=Stored.of(self._filled(self._pins, question.parts)[None]))
        if question.task == "knapsack" and question.statistics:
            return self._knapsack(question.statistics)
        if question.task == "reply" and question.stored and self._replier:
            rng = np.random.default_rng(question.seed)
            reply = self._replier.reply(question.stored, rng, exploring=question.exploring)
            if not question.exploring:
                reply = np.array([self._filled(plan) for plan in reply])
            return Answer(stored=Stored.of(reply))
        if question.task == "draft" and question.stored and self._around:
            worth = worth_per_byte(self._around, self._sizes, self._scale, question.stored)
            stored = draft(worth, self._sizes, self._pins, self._cache_bytes, question.temperature)
            return Answer(stored=Stored.of(stored[None]))
        raise InputError(f"the question lacks what the task {question.task!r} needs")

    def _learn(self, statistics: Subproblem) -> None:
        pins = np.zeros(len(statistics.sizes))
        pins[statistics.pinned] = statistics.sizes[statistics.pinned]
        require(pins.sum() <= self._cache_bytes, "the pinned files do not fit the cache")
        popularity = statistics.popularity[statistics.chain.profile[0]]
        if statistics.largest is not None:
            per = statistics.sizes if statistics.counts is None else statistics.counts
            popularity = popularity / per
        self._scale = statistics.sizes / statistics.longest_downloads
        self._favourites = np.argsort(-popularity, kind="stable")
        self._sizes, self._pins = statistics.sizes, pins
        self._replier = self._around = None

    def _filled(self, stored: Floats, parts: int = 1) -> Floats:
        """Fill the rest of the cache with the most popular files, or with a part of each."""
        wanted = np.maximum(-(-self._sizes // parts), stored)
        return topped_up(stored, wanted, self._favourites, self._cache_bytes)

    def _knapsack(self, statistics: Subproblem) -> Answer:
        sizes, chain = self._sizes, statistics.chain
        slots = useful_slots(statistics.longest_downloads, self._slot_bytes, chain.deadline)
        require(
            len(sizes) * slots <= MAX_CELLS,
            f"a knapsack of {len(sizes):,} files times {slots:,} slots is too large",
        )
        values = chain.meetings(0, slots).T @ statistics.popularity / sizes  # eq. (14)
        pieces = slot_pieces(sizes, self._slot_bytes * self._scale, slots)
        # In order of popularity, which then decides at a helper that nobody is expected to visit.
        free = self._favourites[self._pins[self._favourites] == 0]
        room = self._cache_bytes - self._pins.sum()
        pieces[:, free] = fractional_knapsack(values[:, free], pieces[:, free], room)
        stored = pieces.sum(axis=0).clip(self._pins, sizes)
        return Answer(stored=Stored.of(stored[None]), expected_download=np.vdot(values, pieces))
