"""Cutting out of the whole problem the part that one helper needs to know."""

import numpy as np

from cellcache.config.arrays import Indices, Ints
from cellcache.planning.mobility.chain import Chain
from cellcache.planning.mobility.exchange import Neighbourhood, Subproblem
from cellcache.planning.mobility.problem import StorageProblem
from cellcache.planning.mobility.ragged import entries_of, row_starts
from cellcache.planning.mobility.walks import Walks

MAX_MOVES = 20_000
"""Past this many moves, a helper is not told of the places still farther away."""


class Subproblems:
    """Makes each helper's statistics."""

    def __init__(self, problem: StorageProblem) -> None:
        self._problem = problem
        self._sources: list[int] = problem.chain.source.tolist()
        self._arrivals: list[list[int]] = [[] for _ in problem.cache_bytes]
        for move, target in enumerate(problem.chain.target.tolist()):
            self._arrivals[target].append(move)
        self.complete = True
        """Whether every helper was told of every walk that reaches it."""

    def statistics(self, helper: int, *, alone: bool = False) -> Subproblem:
        """Return a helper's statistics. `alone` leaves out all other helpers."""
        problem, bundles = self._problem, self._problem.bundles
        profiles, chain = self.chain_to(helper, alone=alone)
        return Subproblem(
            sizes=problem.sizes,
            pinned=np.flatnonzero(problem.pinned[helper]),
            popularity=problem.popularity[profiles],
            chain=chain,
            largest=None if bundles.is_singles else bundles.largest,
            counts=bundles.counts if alone and not bundles.is_singles else None,
        )

    def chain_to(self, helper: int, *, alone: bool = False) -> tuple[Indices, Chain]:
        """Return the profiles near a helper, and the part of the chain that leads to it."""
        chain = self._problem.chain
        helpers, moves = self._leading_to(helper, 0 if alone else chain.deadline - 1)
        number = np.empty(len(chain.initial), np.int32)
        number[helpers] = np.arange(len(helpers))
        moves = moves[number[chain.source[moves]].argsort(kind="stable")]
        profiles, profile = np.unique(chain.profile[helpers], return_inverse=True)
        return profiles, Chain(
            deadline=chain.deadline,
            initial=chain.initial[helpers],
            profile=profile,
            source=number[chain.source[moves]],
            target=number[chain.target[moves]],
            probability=chain.probability[moves],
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


class Surroundings:
    """Which walks pass each helper, and which other helpers they meet."""

    def __init__(self, problem: StorageProblem, walks: Walks) -> None:
        self._problem, self._walks = problem, walks
        helpers = len(problem.cache_bytes)
        place, group = np.nonzero(walks.stops)
        helper = walks.helper[walks.stops[place, group]]
        order = helper.argsort(kind="stable")
        self._group, self._starts = group[order], row_starts(helper[order], helpers)
        self.groups = np.diff(self._starts)
        """(helpers,) how many groups of walks pass each."""
        self.traffic = np.bincount(helper, walks.probability[group], helpers)
        """(helpers,) the probability that a walk does."""
        self.neighbours = [self._part(np.array([helper]))[0] for helper in range(helpers)]
        """For each helper, itself and then the others on its walks."""

    def around(self, team: Ints) -> tuple[Ints, Neighbourhood]:
        """Return the helpers on the walks through a team, the team first, and those walks."""
        problem, walks = self._problem, self._walks
        helpers, groups = self._part(team)
        number = np.zeros(len(problem.cache_bytes), np.int32)
        number[helpers] = np.arange(len(helpers))
        used, stops = np.unique(walks.stops[:, groups], return_inverse=True)
        profiles, profile = np.unique(walks.profile[groups], return_inverse=True)
        return helpers, Neighbourhood(
            walks=Walks(
                helper=number[walks.helper[used]],
                slots=walks.slots[used],
                stops=stops,
                profile=profile,
                probability=walks.probability[groups],
            ),
            popularity=problem.popularity[profiles],
            slot_bytes=problem.slot_bytes[helpers],
        )

    def partners(self, helper: int) -> Ints:
        """Return a helper and its neighbours, those that share most of its traffic first."""
        helpers, around = self.around(np.array([helper]))
        walks = around.walks
        shared = (walks.slots[walks.stops] > 0) * walks.probability
        traffic = np.bincount(walks.helper[walks.stops].ravel(), shared.ravel())
        return helpers[np.argsort(-traffic, kind="stable")]

    def _part(self, team: Ints) -> tuple[Ints, Ints]:
        groups = np.unique(self._group[entries_of(self._starts, team)[1]])
        stops = self._walks.stops[:, groups]
        met = np.zeros(len(self.groups), bool)
        met[self._walks.helper[stops[stops > 0]]] = True
        met[team] = False
        return np.concatenate((team, np.flatnonzero(met))), groups
