"""Cutting out of the whole problem the part that one helper needs to know."""

import numpy as np

from cellcache.config.arrays import Ints
from cellcache.planning.mobility.chain import Chain
from cellcache.planning.mobility.exchange import Statistics
from cellcache.planning.mobility.problem import StorageProblem

MAX_MOVES = 20_000
"""Past this many moves, a helper is not told of the places still farther away."""


class Briefing:
    """Makes each helper's statistics."""

    def __init__(self, problem: StorageProblem) -> None:
        self._problem = problem
        self._sources: list[int] = problem.chain.source.tolist()
        self._arrivals: list[list[int]] = [[] for _ in problem.cache_bytes]
        for move, target in enumerate(problem.chain.target.tolist()):
            self._arrivals[target].append(move)
        self.complete = True
        """Whether every helper was told of every walk that reaches it."""

    def statistics(self, helper: int, *, alone: bool = False) -> Statistics:
        """Return a helper's statistics. `alone` leaves out all other helpers."""
        problem, chain = self._problem, self._problem.chain
        helpers, moves = self._leading_to(helper, 0 if alone else chain.deadline - 1)
        number = np.empty(len(chain.initial), np.int32)
        number[helpers] = np.arange(len(helpers))
        moves = moves[number[chain.source[moves]].argsort(kind="stable")]
        profiles, profile = np.unique(chain.profile[helpers], return_inverse=True)
        return Statistics(
            sizes=problem.sizes,
            pinned=np.flatnonzero(problem.pinned[helper]),
            popularity=problem.popularity[profiles],
            chain=Chain(
                deadline=chain.deadline,
                initial=chain.initial[helpers],
                profile=profile,
                source=number[chain.source[moves]],
                target=number[chain.target[moves]],
                probability=chain.probability[moves],
            ),
        )

    def _leading_to(self, helper: int, hops: int) -> tuple[Ints, Ints]:
        """Return the helpers and moves within so many hops before a helper, that helper first."""
        helpers, frontier = {helper}, {helper}
        moves: list[int] = []
        for _ in range(hops):
            if not frontier:
                break
            if len(moves) > MAX_MOVES:
                self.complete = False
                break
            arriving = [move for target in frontier for move in self._arrivals[target]]
            frontier = {self._sources[move] for move in arriving} - helpers
            helpers |= frontier
            moves += arriving
        return np.array([helper, *sorted(helpers - {helper})]), np.sort(np.array(moves, np.int64))
