"""A limit on the share served, from putting a price on each helper's room.

Let Y be the share of its file that a request downloads. It succeeds only if Y >= 1, so no more
than E[Y] of requests do, and ACA's knapsacks find the greatest E[Y]. Two facts tighten that:

- A walk that stays at one helper gains nothing from a part of a file.
- A walk cannot succeed more than once: success <= t * Y + (1 - t), for any trust t in [0, 1].
  There is one t for each file and number of helpers met, and it is moved by subgradient steps.

Either way the bound is a sum over helpers, each a multiple-choice knapsack, which is relaxed.

The sum runs over *slices* that stand for the real files. Cut each file of a bundle in two, so that
one part has the bundle's highest popularity per byte, and the other its lowest. Let both download
as fast as the bundle's smallest file. Whatever a plan does for the file, it can do for both parts,
in the same room and serving no fewer. All upper parts of a bundle are then alike but for their
size, to which the relaxed knapsack is indifferent, so they count as one slice; likewise the lower.
"""

import time
from typing import NamedTuple

import numpy as np

from cellcache.config.arrays import Bools, Floats
from cellcache.planning.mobility.cooperative.multiple_choice_knapsack import Menus, relax
from cellcache.planning.mobility.knapsack import useful_slots
from cellcache.planning.mobility.problem import StorageProblem
from cellcache.planning.mobility.walks import Walks

MAX_CELLS = 5_000_000
"""Past this size of table, the bound is not tightened."""
EFFORT = 10_000_000
"""Cells looked at in all steps together."""
MAX_STEPS = 30


class Slices(NamedTuple):
    """What stands for the files. The fields are those of a `StorageProblem`."""

    sizes: Floats
    scale: Floats
    pinned: Bools
    popularity: Floats


def served_at_prices(problem: StorageProblem, stop_at: float) -> float:
    """Return a share of requests that no allocation with these pins can exceed, or else 1."""
    walks, bundles = problem.walks, problem.bundles
    # Two slices cannot mirror files that are popular in different places.
    if walks is None or (len(problem.popularity) > 1 and not bundles.is_singles):
        return 1.0
    slices = _slices(problem)
    helpers, files = slices.pinned.shape
    slowest = problem.slot_bytes[problem.slot_bytes > 0].min(initial=bundles.smallest.max())
    slots = useful_slots(bundles.smallest, int(slowest), problem.chain.deadline)
    cells = len(walks.stops) * helpers * max(files, len(problem.popularity)) * (slots + 1)
    if cells > MAX_CELLS:
        return 1.0
    # (helpers, files, options) the bytes that 0, 1, 2, ... slots deliver. Between two of them
    # the worth is linear, so no other amount need be tried.
    sizes, rates = slices.sizes[:, None], problem.slot_bytes[:, None] * slices.scale
    cost = np.minimum(np.arange(slots + 1.0) * rates[..., None], sizes)
    worth, demand = _worth(slices.popularity, walks, cost / sizes)
    certain = np.einsum("khf,hf->kf", worth[..., -1], slices.pinned)
    room = (problem.cache_bytes - slices.pinned @ slices.sizes).clip(0)
    offered = np.ones(cost.shape, bool)
    offered[..., 1:] = (np.diff(cost) > 0) & ~slices.pinned[..., None]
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


def _slices(problem: StorageProblem) -> Slices:
    """Cut each bundle in two. A file on its own needs no cutting."""
    bundles, users = problem.bundles, problem.users
    file_sizes = bundles.catalogue.sizes
    possible, sizes = file_sizes <= users.most_bytes, problem.sizes.astype(float)
    if bundles.is_singles:
        return Slices(sizes, problem.scale, problem.pinned, problem.popularity * possible)
    per_byte = users.demand * possible / file_sizes
    high, low = np.zeros(len(bundles)), np.full(len(bundles), np.inf)
    np.maximum.at(high, bundles.label, per_byte)
    np.minimum.at(low, bundles.label, per_byte)
    above = bundles.total((per_byte - low[bundles.label]) * file_sizes)
    upper = np.minimum(above / np.where(high > low, high - low, 1), sizes)
    parts = np.stack((upper, sizes - upper))
    side, bundle = np.nonzero(parts)
    sizes, per_byte = parts[side, bundle], np.stack((high, low))[side, bundle]
    scale = sizes / bundles.smallest[bundle]
    return Slices(sizes, scale, problem.pinned[:, bundle], (sizes * per_byte)[None])


def _worth(popularity: Floats, walks: Walks, share: Floats) -> tuple[Floats, Floats]:
    """Return what each option adds to E[Y], and the demand, by kind of walk.

    A walk's kind is the number of helpers that it meets, less one. `share` is (helpers, files,
    options), and the results are (kinds, helpers, files, options) and (kinds, files).
    """
    helpers, _, options = share.shape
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
