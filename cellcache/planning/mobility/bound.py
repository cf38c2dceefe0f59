"""Lower bounds on the failure probability of any allocation.

Let Y be the share of its file that a request downloads. It succeeds only if Y >= 1, so no more
than E[Y] of requests do, and ACA's knapsacks find the greatest E[Y]. Two facts tighten that:

- A walk that stays at one helper gains nothing from a part of a file.
- A walk cannot succeed more than once: success <= t * Y + (1 - t), for any trust t in [0, 1].
  There is one t for each file and number of helpers met, and it is moved by subgradient steps.

Either way the bound is a sum over helpers, each a multiple-choice knapsack, which is relaxed.
"""

import time

import numpy as np

from cellcache.config.arrays import Floats
from cellcache.planning.mobility.cooperative.multiple_choice_knapsack import Menus, relax
from cellcache.planning.mobility.knapsack import useful_slots
from cellcache.planning.mobility.problem import StorageProblem
from cellcache.planning.mobility.walks import Walks

MAX_CELLS = 5_000_000
"""Past this size of table, the bound is not tightened."""
EFFORT = 5_000_000
"""Cells looked at in all steps together."""
MAX_STEPS = 30


def failure_lower_bound(problem: StorageProblem, download: float, stop_at: float) -> float:
    """Return the best bound that is cheap, given the greatest E[Y] and a `time.monotonic`."""
    users = problem.users
    served = min(download, float(users.demand @ (users.catalogue.sizes <= users.most_bytes)))
    if problem.walks and problem.bundles.is_singles:
        served = min(served, _most_served(problem, problem.walks, stop_at))
    return float(np.clip(1 - served - 1e-12, 0, 1))  # rounding must not lift it past an optimum


def _most_served(problem: StorageProblem, walks: Walks, stop_at: float) -> float:
    helpers, files = problem.pinned.shape
    slowest = problem.slot_bytes[problem.slot_bytes > 0].min(initial=problem.sizes.max())
    slots = useful_slots(problem.sizes, int(slowest), problem.chain.deadline)
    cells = len(walks.stops) * helpers * max(files, len(problem.popularity)) * (slots + 1)
    if cells > MAX_CELLS:
        return 1.0
    # (helpers, files, options) the bytes that 0, 1, 2, ... slots deliver. Between two of them
    # the worth is linear, so no other amount need be tried.
    sizes = problem.sizes[:, None].astype(float)
    cost = np.minimum(np.arange(slots + 1.0) * problem.slot_bytes[:, None, None], sizes)
    worth, demand = _worth(problem, walks, cost / sizes)
    certain = np.einsum("khf,hf->kf", worth[..., -1], problem.pinned)
    room = problem.cache_bytes - problem.pinned @ sizes[:, 0]
    offered = np.ones(cost.shape, bool)
    offered[..., 1:] = (np.diff(cost) > 0) & ~problem.pinned[..., None]
    menu, cost, worth = np.flatnonzero(offered) // (slots + 1), cost[offered], worth[:, offered]

    best, trust = 1.0, np.ones(demand.shape)
    for step in range(min(MAX_STEPS, EFFORT // cells)):
        value = np.einsum("ko,ko->o", worth, trust.take(menu % files, axis=1))
        chosen, price = relax(Menus(menu, cost, value), files, room)
        ceiling = value[chosen].sum() + price @ (room - cost[chosen].sum(axis=1))
        best = min(best, ceiling + np.sum(trust * certain + (1 - trust) * demand))
        if time.monotonic() >= stop_at:
            break
        download = (certain + worth[:, chosen].sum(axis=1)) / np.maximum(demand, 1e-300)
        trust = np.clip(trust - (download - 1).clip(-1, 1) * 0.5 / (1 + step / 2), 0, 1)
    return float(best)


def _worth(problem: StorageProblem, walks: Walks, share: Floats) -> tuple[Floats, Floats]:
    """Return what each option adds to E[Y], and the demand, by kind of walk.

    A walk's kind is the number of helpers that it meets, less one. `share` is (helpers, files,
    options), and the results are (kinds, helpers, files, options) and (kinds, files).
    """
    helpers, _, options = share.shape
    popularity = problem.popularity * (problem.sizes <= problem.users.most_bytes)
    kind = np.count_nonzero(walks.stops, axis=0) - 1
    starts = np.zeros((len(walks.stops), len(popularity)))
    np.add.at(starts, (kind, walks.profile), walks.probability)
    stays = np.zeros((len(walks.stops), helpers, options, len(popularity)))
    for stop in walks.stops:
        slots = np.minimum(walks.slots[stop], options - 1)
        np.add.at(stays, (kind, walks.helper[stop], slots, walks.profile), walks.probability)
    at_least = (stays @ popularity)[:, :, ::-1].cumsum(axis=2)[:, :, ::-1].swapaxes(2, 3)
    worth = (at_least * np.diff(share, prepend=0)).cumsum(axis=3)
    worth[0] *= share >= 1 - 1e-9
    return worth, starts @ popularity
