"""Whether, and how far, to move the caches towards a new plan. Every byte costs backhaul."""

from dataclasses import replace

import numpy as np

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.config.plan import COMPLETE
from cellcache.planning.plan_arrays import PlanArrays

NO_GAIN = 1e-12
ROUNDING = 1e-10
"""The share of a cache by which sums of fractions may seem to overfill it."""


def moved_bytes(before: Floats, after: Floats, sizes: Ints) -> float:
    """Return the bytes that must be sent to caches to turn one allocation into another."""
    return float((np.maximum(after - before, 0) @ sizes).sum())


def refill(
    target: PlanArrays, held: Floats, pinned: Bools, *, budget: int | None, min_gain: float
) -> tuple[PlanArrays, bool]:
    """Return what to store now, and whether that is final or the budget has cut it short.

    It is the target, what is `held` already, or a step in between. Whatever is held and not in
    the target stays for as long as there is room: it may be asked for again, and is paid for.

    Filling free room needs any gain at all. Replacing bytes must gain `min_gain` times their
    share of all caches, or noise in the statistics would keep the backhaul busy.
    """
    sizes, wanted = target.sizes, target.allocation
    goal, moved = _with_leftovers(target, wanted, held), target
    if not np.array_equal(goal, wanted):  # the target's routes still hold
        moved = replace(target, allocation=goal, pinned=_pins(target, goal, pinned))
    if np.array_equal(goal, held):
        return moved, True
    if held.any() and _fits(target, held):
        kept = _holding(target, held, pinned)
        replaced = moved_bytes(goal, held, sizes) / _caches(target).sum()
        if kept.loss - moved.loss <= NO_GAIN + min_gain * replaced:
            return kept, True
    if budget is None or moved_bytes(held, goal, sizes) <= budget:
        return moved, True
    step = _with_leftovers(target, _step_towards(target, held, budget), held)
    return _holding(target, step, pinned), np.array_equal(step, held)


def _step_towards(target: PlanArrays, held: Floats, budget: float) -> Floats:
    """Return the part of the target that is held, or that the budget buys, the most wanted first.

    Going file by file, not helper by helper, keeps together the pieces that complete each other.
    """
    sizes, wanted = target.sizes, target.allocation
    allocation = np.minimum(held, wanted)
    for file in np.argsort(-_interest(target), kind="stable").tolist():
        for helper in np.flatnonzero(wanted[:, file] > held[:, file]).tolist():
            cost = (wanted[helper, file] - held[helper, file]) * sizes[file]
            if cost <= budget:
                budget -= cost
                allocation[helper, file] = wanted[helper, file]
    return allocation


def _with_leftovers(target: PlanArrays, needed: Floats, held: Floats) -> Floats:
    """Add to an allocation all that is `held` and still has room, the most wanted first."""
    sizes, allocation = target.sizes, needed.copy()
    room = _caches(target) * (1 + ROUNDING) - needed @ sizes
    left_over = np.flatnonzero((held > needed).any(axis=0))
    for file in left_over[np.argsort(-_interest(target)[left_over], kind="stable")].tolist():
        extra = (held[:, file] - needed[:, file]) * sizes[file]
        stays = (extra > 0) & (extra <= room)
        allocation[stays, file] = held[stays, file]
        room[stays] -= extra[stays]
    return allocation


def _caches(arrays: PlanArrays) -> Floats:
    return np.array([helper.cache for helper in arrays.scenario.helpers], float)


def _fits(target: PlanArrays, allocation: Floats) -> bool:
    """What is held may not: a file may have grown in the scenario since it was stored."""
    return bool((allocation @ target.sizes <= _caches(target) * (1 + ROUNDING)).all())


def _interest(arrays: PlanArrays) -> Floats:
    """(files,) the share of traffic that a stored byte of each file could serve."""
    crowd = arrays.demand / max(1, int(arrays.demand @ arrays.sizes))
    moving = arrays.storage.popularity.mean(axis=0) / arrays.sizes if arrays.storage else 0.0
    return crowd + moving


def _holding(target: PlanArrays, allocation: Floats, pinned_before: Bools) -> PlanArrays:
    """Return the target with another allocation, and the best routes that it allows."""
    if target.routing is None:
        return replace(target, allocation=allocation)
    from cellcache.planning.routing.flow import route  # it loads scipy

    pinned = _pins(target, allocation, pinned_before)
    routes = route(target.routing, pinned)
    return replace(target, allocation=allocation, pinned=pinned, routes=routes)


def _pins(target: PlanArrays, allocation: Floats, pinned_before: Bools) -> Bools:
    """Return the whole files of an allocation that the crowd may be served from."""
    if target.routing is None:
        return target.pinned
    whole = allocation >= COMPLETE
    if target.storage is None:
        return whole
    pinned, room = whole & target.pinned, target.routing.cache_bytes
    # Old pins stay, beside new ones, within the pinned share.
    for helper, file in np.argwhere(whole & pinned_before & ~pinned):
        pinned[helper, file] = pinned[helper] @ target.sizes + target.sizes[file] <= room[helper]
    return pinned
