"""The helper's side of planning. It needs numpy and pydantic only."""

import numpy as np

from cellcache.config.errors import InputError
from cellcache.planning.mobility.checks import MAX_CELLS, require
from cellcache.planning.mobility.exchange import Answer, Question, Statistics, Stored
from cellcache.planning.mobility.knapsack import fractional_knapsack, slot_pieces, whole_files


class LocalSolver:
    """Answers the questions of one round for one helper, in the order in which they were asked."""

    def __init__(self, cache_bytes: int, slot_bytes: int) -> None:
        self._cache_bytes = cache_bytes
        self._slot_bytes = slot_bytes
        self._statistics: Statistics | None = None

    def answer(self, question: Question) -> Answer:
        """Work out the answer, or raise `InputError` if the question makes no sense."""
        statistics = question.statistics or self._statistics
        if statistics is None:
            raise InputError("a question came before the statistics")
        self._statistics = statistics
        sizes = statistics.sizes
        stored = np.zeros(len(sizes))
        stored[statistics.pinned] = sizes[statistics.pinned]
        room = self._cache_bytes - sum(sizes[stored > 0].tolist())
        require(room >= 0, "the pinned files do not fit the cache")
        order = np.argsort(-statistics.popularity[statistics.chain.profile[0]], kind="stable")
        free = order[stored[order] == 0]
        if question.task == "popular":
            taken = free[whole_files(sizes[free], room)]
            stored[taken] = sizes[taken]
            return Answer(stored=Stored.of(stored[None]))
        slots = min(statistics.chain.deadline, -(-int(sizes.max()) // max(self._slot_bytes, 1)))
        require(len(sizes) * slots <= MAX_CELLS, "the knapsack is too large")
        values = statistics.popularity.T @ statistics.chain.meetings(0, slots) / sizes[:, None]
        pieces = slot_pieces(sizes, self._slot_bytes, slots)
        pieces[free] = fractional_knapsack(values[free], pieces[free], room)
        stored[free] = pieces[free].sum(axis=1)
        return Answer(
            stored=Stored.of(stored[None]), expected_download=float((values * pieces).sum())
        )
