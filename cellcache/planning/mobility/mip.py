"""The Optimal Coded Algorithm: the integer program (7)-(11), over grouped walks."""

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from cellcache.config.arrays import Floats, Indices, Ints
from cellcache.config.errors import InputError
from cellcache.planning.highs import minimise
from cellcache.planning.mobility.exchange import StorageResult
from cellcache.planning.mobility.knapsack import topped_up
from cellcache.planning.mobility.problem import StorageProblem

MAX_BINARIES = 200_000
SCALE = 1e4
"""Multiplies the objective, so that HiGHS's absolute gap is 1e-10 of a probability."""


class StorageProgram:
    """The MIP. Its variables are fractions of files, in three blocks with a column for each file.

    x, by helper, is what is stored. z, by stop, is what the stop can deliver: the sum of the
    thesis's u over its slots. T, by multiset of helpers, says whether the download completes.
    """

    def __init__(self, problem: StorageProblem) -> None:
        self._problem, walks = problem, problem.walks
        advice = "use the storage solver 'cooperative', which also gives a lower bound"
        if not problem.bundles.is_singles:
            files = len(problem.bundles.catalogue)
            raise InputError(f"oca's model is too large for {files:,} files: {advice}")
        if walks is None:
            raise InputError(
                f"oca needs every walk, and those of {problem.chain.deadline} slots among "
                f"{len(problem.cache_bytes):,} helpers run to millions: {advice}"
            )
        (helpers, files), stops = problem.pinned.shape, len(walks.helper)
        multisets, multiset = walks.multisets()
        groups = multisets.shape[1]
        if max(groups, helpers) * files > MAX_BINARIES:
            raise InputError(
                f"oca's model is too large: {helpers:,} helpers, {groups:,} groups of walks and "
                f"{files:,} files make {(helpers + stops + groups) * files:,} variables, and the "
                f"limit is {MAX_BINARIES:,} of one kind: {advice}"
            )
        demand = np.zeros((groups, files))
        np.add.at(demand, multiset, walks.probability[:, None] * problem.popularity[walks.profile])
        reach = np.minimum(walks.limits(problem.slot_bytes)[:, None] / problem.sizes, 1)  # eq. (8)
        made = _ones(np.tile(np.arange(groups), len(multisets)), multisets.ravel(), (groups, stops))
        owner = _ones(np.arange(stops), walks.helper, (stops, helpers))

        # (9) is z <= x, and (10) is T <= the sum of z. Both hold for each file alike.
        links = sparse.block_array(
            [[-owner, sparse.eye_array(stops), None], [None, -made, sparse.eye_array(groups)]]
        )
        unit = problem.sizes.max()
        caches = sparse.kron(sparse.eye_array(helpers, links.shape[1]), [problem.sizes / unit])
        self._constraints = [
            LinearConstraint(sparse.kron(links, sparse.eye_array(files), format="csr"), ub=0),
            LinearConstraint(caches, ub=problem.cache_bytes / unit),  # eq. (4)
            LinearConstraint(_own_shares(multisets, reach, helpers), ub=0),
        ]
        self._stored = slice(helpers * files)
        self._binary = np.arange(links.shape[1] * files) >= (helpers + stops) * files
        self._lower, self._cost = np.zeros((2, len(self._binary)))
        self._lower[self._stored] = problem.pinned.ravel()
        self._upper = np.vstack([np.ones((helpers, files)), reach, demand > 0]).ravel()
        self._cost[self._binary] = -SCALE * demand.ravel()  # eq. (7), less a constant

    def solve(self, time_limit: float | None) -> StorageResult:
        """Return the best allocation that HiGHS finds, with its bound."""
        outcome = minimise(
            self._cost,
            self._constraints,
            lower=self._lower,
            upper=self._upper,
            integral=self._binary,
            time_limit=time_limit,
        )
        found = self._lower if outcome.solution is None else self._polished(outcome.solution)
        return StorageResult(
            self._allocation(found), float(np.clip(1 + outcome.bound / SCALE, 0, 1))
        )

    def _polished(self, solution: Floats) -> Floats:
        """Find the least storage that completes the same downloads.

        HiGHS lets a download fall short by 1e-6. With T fixed, the answer is a vertex of a linear
        program, and exact but for rounding.
        """
        storage = np.zeros(len(solution))
        storage[self._stored] = 1
        lower = np.where(self._binary, solution.round(), self._lower)
        exact = minimise(storage, self._constraints, lower=lower, upper=self._upper).solution
        return solution if exact is None else exact

    def _allocation(self, solution: Floats) -> Floats:
        problem = self._problem
        sizes = problem.sizes.astype(np.float64)
        pins = problem.pinned * sizes
        fractions = solution[self._stored].reshape(pins.shape).clip(0, 1)
        chosen = np.where(problem.pinned | (fractions < 1e-12), 0, fractions * problem.sizes)
        room = problem.cache_bytes - pins.sum(axis=1)
        chosen *= np.minimum(1, room / np.maximum(chosen.sum(axis=1), 1e-9))[:, None]
        stored: Floats = pins + chosen
        for helper, profile in enumerate(problem.chain.profile):
            order = np.argsort(-problem.popularity[profile], kind="stable")
            cache = problem.cache_bytes[helper]
            stored[helper] = topped_up(stored[helper], sizes, order, cache)
        return stored / problem.sizes


def _own_shares(multisets: Indices, reach: Floats, helpers: int) -> sparse.csr_array:
    """Return rows that say: to complete, each stop must deliver what the others cannot.

    They rule out no solution, but tighten the relaxation, and HiGHS takes about half the time.
    """
    (stops, files), groups = reach.shape, multisets.shape[1]
    offered = reach[multisets]
    share = 1 - (offered.sum(axis=0) - offered)
    place, group, file = np.nonzero((share > 1e-9) & (offered > 0))
    row, shape = np.arange(len(file)), (len(file), (helpers + stops + groups) * files)
    z = (helpers + multisets[place, group]) * files + file
    t = (helpers + stops + group) * files + file
    entries = np.append(share[place, group, file], -np.ones(len(row)))
    return sparse.csr_array((entries, (np.tile(row, 2), np.append(t, z))), shape)


def _ones(rows: Ints, columns: Ints | Indices, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
