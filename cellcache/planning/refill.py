"""Whether, and how far, to move the caches towards a new plan. Every byte costs backhaul."""

from dataclasses import replace

import numpy as np

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.config.plan import COMPLETE
from cellcache.planning.plan_arrays import PlanArrays

NO_GAIN = 1e-12


def moved_bytes(before: Floats, after: Floats, sizes: Ints) -> float:
    """Return the bytes that must be sent to caches to turn one allocation into another."""
    return float((np.maximum(after - before, 0) @ sizes).sum())


def refill(
    target: PlanArrays, held: Floats, pinned: Bools, *, budget: int | None, min_gain: float
) -> PlanArrays:
    """Return what to store now: the target, what is `held` already, or a step in between.

    Filling free room needs any gain at all. Replacing bytes must gain `min_gain` times their
    share of all caches, or noise in the statistics would keep the backhaul busy.
    """
    sizes = target.sizes
    caches = np.array([helper.cache for helper in target.scenario.helpers], float)
    if np.array_equal(held, target.allocation):
        return target
    if held.any():
        kept = _holding(target, held, pinned)
        replaced = moved_bytes(target.allocation, held, sizes) / caches.sum()
        if kept.loss - target.loss <= NO_GAIN + min_gain * replaced:
            return kept
    if budget is None or moved_bytes(held, target.allocation, sizes) <= budget:
        return target
    return _holding(target, _step_towards(target, held, caches, budget), pinned)


def _step_towards(target: PlanArrays, held: Floats, caches: Floats, budget: float) -> Floats:
    """Bring files to their target, the most wanted first, evicting the least wanted for room.

    Going file by file, not helper by helper, keeps together the pieces that complete each other.
    """
    sizes, wanted = target.sizes, target.allocation
    order = np.argsort(-_interest(target), kind="stable")
    allocation = held.copy()
    for file in order.tolist():
        for helper in np.flatnonzero(wanted[:, file] > held[:, file]).tolist():
            row = allocation[helper]
            cost = (wanted[helper, file] - row[file]) * sizes[file]
            if cost > budget:
                continue
            budget -= cost
            row[file] = wanted[helper, file]
            for victim in order[(row > wanted[helper])[order]][::-1]:
                if row @ sizes <= caches[helper]:
                    break
                row[victim] = wanted[helper, victim]
    return allocation


def _interest(arrays: PlanArrays) -> Floats:
    """(files,) the share of traffic that a stored byte of each file could serve."""
    crowd = arrays.demand / max(1, int(arrays.demand @ arrays.sizes))
    moving = arrays.storage.popularity.mean(axis=0) / arrays.sizes if arrays.storage else 0.0
    return crowd + moving


def _holding(target: PlanArrays, allocation: Floats, pinned_before: Bools) -> PlanArrays:
    """Return the target's draft with another allocation, and the best routes that it allows."""
    if target.routing is None:
        return replace(target, allocation=allocation)
    from cellcache.planning.routing.flow import route  # it loads scipy

    whole = allocation >= COMPLETE
    pinned = whole
    if target.storage is not None:  # old pins stay, beside new ones, within the pinned share
        pinned = whole & target.pinned
        room = target.routing.cache_bytes
        for helper, file in np.argwhere(whole & pinned_before & ~pinned):
            pinned[helper, file] = (
                pinned[helper] @ target.sizes + target.sizes[file] <= room[helper]
            )
    routes = route(target.routing, pinned)
    return replace(target, allocation=allocation, pinned=pinned, routes=routes)
