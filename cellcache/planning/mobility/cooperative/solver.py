"""The cooperative method: the knapsack first, then best replies on the true failure probability."""

import math
import time

import numpy as np

from cellcache.config.arrays import Floats
from cellcache.planning.mobility.bound import failure_lower_bound
from cellcache.planning.mobility.cooperative.search import Search
from cellcache.planning.mobility.exchange import Question, Steps, StorageResult
from cellcache.planning.mobility.failure import Purpose, sample_size, sampled
from cellcache.planning.mobility.problem import StorageProblem
from cellcache.planning.mobility.questioning import Asking, Questioner
from cellcache.planning.mobility.subproblem import Subproblems
from cellcache.planning.mobility.walks import Walks
from cellcache.planning.progress import report

MAX_STOPS_SENT = 10_000_000
"""Bounds the walks that are sent to all helpers together."""
MAX_GROUPS = 10_000
"""Bounds the groups of walks through the average helper."""
MOSTLY, ALL = 0.5, 0.99
"""From these shares of small files on, drafts are worth their time; and coded starts are not."""


def cooperative(problem: StorageProblem, *, seed: int, time_limit: float | None) -> Steps:
    """Start from ACA and HUA, accept only gains, perturb local optima, and keep the best.

    Those two starts are always made, so even a time limit of 0 does no worse than either.
    """
    stop_at = time.monotonic() + (math.inf if time_limit is None else time_limit)
    poll, subproblems = Questioner(problem), Subproblems(problem)
    aca = yield from poll.ask_all(
        lambda helper: Question(task="knapsack", statistics=subproblems.statistics(helper))
    )
    exact = subproblems.complete and problem.bundles.is_singles
    download = poll.expected_download.sum() if exact else math.inf
    hua = yield from poll.ask_all(lambda _: Question(task="popular"))
    report("Moving users: proving a bound")
    bound = failure_lower_bound(problem, download, stop_at)

    plans = [aca, hua]
    if time.monotonic() < stop_at:
        walks = _walks_to_solve_on(problem, seed)
        search = Search(problem, walks, poll, seed, stop_at)
        small = _share_of_small_files(problem, hua)
        whole = (yield from search.annealed(hua)) if small >= MOSTLY else hua
        starts = [whole] if small >= ALL else [aca, whole, *(yield from _thin_starts(walks, poll))]
        best_possible = 1 - bound if walks is problem.walks else 1
        plans.insert(0, (yield from search.improved(starts, best_possible)))

    for plan in plans:
        plan[~poll.present] = problem.pinned[~poll.present] * problem.sizes
    # A plan that was fitted to a sample has to win on another.
    walks = problem.walks or sampled(problem, seed, Purpose.CHOOSING)
    served = np.array([walks.probability @ problem.served(walks, plan) for plan in plans])
    best = plans[np.argmax(served >= served.max() - 1e-12)]
    return StorageResult(best / problem.sizes, bound)


def _share_of_small_files(problem: StorageProblem, stored: Floats) -> float:
    """Return how much of the demand for the stored bundles is for files that one slot delivers.

    For single files it is 0, since they may be put to released helpers, which know no drafts.
    """
    if problem.bundles.is_singles:
        return 0
    demand = problem.bundles.total(problem.users.demand) * stored.any(axis=0)
    small = problem.bundles.largest <= np.median(problem.slot_bytes)
    return float(demand @ small / (demand.sum() or 1))


def _walks_to_solve_on(problem: StorageProblem, seed: int) -> Walks:
    """Return all walks if the helpers can cope with them, or else a sample that they can."""

    def excess(walks: Walks) -> float:
        stops = np.count_nonzero(walks.stops)  # each is a group that some helper is sent
        helpers = len(np.unique(walks.helper))
        return float(max(stops * len(walks.stops) / MAX_STOPS_SENT, stops / helpers / MAX_GROUPS))

    if problem.walks and excess(problem.walks) <= 1:
        return problem.walks
    walks = sampled(problem, seed, Purpose.SOLVING)
    if excess(walks) <= 1:
        return walks
    return sampled(problem, seed, Purpose.SOLVING, math.ceil(sample_size(problem) / excess(walks)))


def _thin_starts(walks: Walks, poll: Questioner) -> Asking[list[Floats]]:
    """Where walks meet many helpers, also start from small parts of many popular files.

    Best replies seldom get there from ACA: no helper gains by being the first to store less.
    """
    parts = int(0.75 * walks.probability @ np.count_nonzero(walks.stops, axis=0))
    if parts < 3:
        return []
    return [(yield from poll.ask_all(lambda _: Question(task="popular", parts=parts)))]
