"""Whether, and how far, to move the caches towards a new plan. Every byte costs backhaul."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.config.plan import COMPLETE
from cellcache.planning.plan_arrays import PlanArrays, as_arrays
from cellcache.planning.routing.caches import Caches

NO_GAIN = 1e-12
ROUNDING = 1e-10
"""The share of a cache by which sums of fractions may seem to overfill it."""
MOST_CUTS = 256
"""Each cut adds bundles to the whole fleet's plan, so in a large fleet helpers share cuts."""


@dataclass(frozen=True, eq=False)
class Move:
    """What the caches hold and what a new plan wants, side by side on the same bundles.

    A budget, or the room in a cache, may end in the middle of a bundle, which is then `cut`.
    Picture all files laid end to end, bundle by bundle in `order`. A *position* is a number of
    bytes along that line.
    """

    target: PlanArrays
    held: Floats
    """(helpers, bundles) the fractions that are stored now."""
    pinned: Bools
    """(helpers, bundles) the pins among those."""
    order: Ints
    """The bundles, the most wanted first."""

    @classmethod
    def between(
        cls, holdings: Mapping[str, Mapping[str, float]], pins: Caches, target: PlanArrays
    ) -> Self:
        """Line up holdings and a target. Files that its scenario lacks are left out."""
        bundles, _ = target.bundles.split_by(pins.helper, pins.file, 1)
        bundles, held = as_arrays(target.scenario, holdings, bundles)
        target = target.on(bundles, target.bundles.label[bundles.first].astype(np.int64))
        pinned = bundles.table(len(held), pins.helper, pins.file, 1) * held > 0
        return cls(target, held, pinned, np.argsort(-_interest(target), kind="stable"))

    @cached_property
    def caches(self) -> Floats:
        """(helpers,) bytes."""
        return np.array([helper.cache for helper in self.target.scenario.helpers], float)

    def fills(self, allocation: Floats) -> Floats:
        """Return the (helpers,) bytes that must be sent for the caches to hold an allocation."""
        return np.maximum(allocation - self.held, 0) @ self.target.sizes

    def reach(self, shares: Floats, room: float) -> float:
        """Return the position up to which (bundles,) shares of the files take so many bytes."""
        sizes = self.target.sizes[self.order].astype(float)
        taken = np.append(0, np.cumsum(shares[self.order] * sizes))
        whole = int(taken.searchsorted(max(room, 0), "right")) - 1
        if whole == len(sizes):
            return float(sizes.sum())
        return float(sizes[:whole].sum() + max(room - taken[whole], 0) / shares[self.order[whole]])

    def cut(self, positions: Floats) -> tuple[Self, Ints]:
        """Split bundles so that the file at each position is alone. Also return the parents."""
        bundles = self.target.bundles
        if bundles.is_singles or not len(positions):
            return self, np.arange(len(bundles))
        line = self.order.argsort()[bundles.label].argsort(kind="stable")
        ends = bundles.catalogue.sizes[line].cumsum(dtype=float)
        alone, place = ends.searchsorted(positions, "right"), line.argsort()
        finer, parent = bundles.split(np.union1d(alone, alone + 1).searchsorted(place, "right"))
        held, pinned = self.held[:, parent], self.pinned[:, parent]
        order = place[finer.first].argsort()
        return type(self)(self.target.on(finer, parent), held, pinned, order), parent


@dataclass(frozen=True, eq=False)
class Refill:
    """What to store now."""

    arrays: PlanArrays
    fills: Floats
    """(helpers,) the bytes that this sends to each cache."""
    is_final: bool = True
    """False if the budget cut it short, so that a later round may have more to move."""


def refill(move: Move, *, budget: int | None, min_gain: float) -> Refill:
    """Choose the target, what is held already, or a step in between.

    Whatever is held and not in the target stays for as long as there is room: it may be asked for
    again, and its bytes are paid for.

    Filling free room needs any gain at all. Replacing bytes must gain `min_gain` times their
    share of all caches, or noise in the statistics would keep the backhaul busy.
    """
    whole, goal = _with_leftovers(move, move.target.allocation)
    best, fills, pinned = whole.target, whole.fills(goal), _pins(whole, goal)
    if not (np.array_equal(goal, best.allocation) and np.array_equal(pinned, best.pinned)):
        best = replace(best, allocation=goal, pinned=pinned)  # the target's routes still hold
    if not fills.any():
        return Refill(best, fills)
    # What is held may not fit: a file may have grown in the scenario since it was stored.
    if move.held.any() and (_room(move, move.held) >= 0).all():
        kept = _holding(move, move.held)
        replaced = (np.maximum(whole.held - goal, 0) @ best.sizes).sum() / move.caches.sum()
        if kept.loss - best.loss <= NO_GAIN + min_gain * replaced:
            return Refill(kept, 0 * fills)
    if budget is None or fills.sum() <= budget:
        return Refill(best, fills)
    part, step = _with_leftovers(*_step_towards(move, budget))
    return Refill(_holding(part, step), part.fills(step), is_final=False)


def _step_towards(move: Move, budget: float) -> tuple[Move, Floats]:
    """Return the part of the target that is held, or that the budget buys, the most wanted first.

    Going file by file, not helper by helper, keeps together the pieces that complete each other.
    """
    lacking = np.maximum(move.target.allocation - move.held, 0).sum(axis=0)
    move, _ = move.cut(np.array([move.reach(lacking, budget)]))
    sizes, wanted, held = move.target.sizes, move.target.allocation, move.held
    allocation = np.minimum(held, wanted)
    for bundle in move.order.tolist():
        for helper in np.flatnonzero(wanted[:, bundle] > held[:, bundle]).tolist():
            cost = (wanted[helper, bundle] - held[helper, bundle]) * sizes[bundle]
            if cost <= budget:
                budget -= cost
                allocation[helper, bundle] = wanted[helper, bundle]
    return move, allocation


def _with_leftovers(move: Move, needed: Floats) -> tuple[Move, Floats]:
    """Add to an allocation all that is held and still has room, the most wanted first."""
    room, spare = _room(move, needed), np.maximum(move.held - needed, 0)
    least = np.where(spare > 0, spare * move.target.bundles.smallest, np.inf).min(axis=1)
    torn = np.flatnonzero((least <= room) & (room < spare @ move.target.sizes))
    cuts = np.unique([move.reach(spare[helper], room[helper]) for helper in torn])
    move, parent = move.cut(cuts[:: 1 + len(cuts) // MOST_CUTS])
    allocation, spare = needed[:, parent], spare[:, parent]
    for bundle in move.order[np.isin(move.order, spare.nonzero()[1])].tolist():
        extra = spare[:, bundle] * move.target.sizes[bundle]
        stays = (extra > 0) & (extra <= room)
        allocation[stays, bundle] = move.held[stays, bundle]
        room[stays] -= extra[stays]
    return move, allocation


def _room(move: Move, allocation: Floats) -> Floats:
    return move.caches * (1 + ROUNDING) - allocation @ move.target.sizes


def _holding(move: Move, allocation: Floats) -> PlanArrays:
    """Return the target with another allocation, and the best routes that it allows."""
    arrays = replace(move.target, allocation=allocation, pinned=_pins(move, allocation))
    if arrays.routing is None:
        return arrays
    from cellcache.planning.routing.flow import route  # it loads scipy

    return replace(arrays, routes=route(arrays.routing, arrays.pins))


def _pins(move: Move, allocation: Floats) -> Bools:
    """Return the whole files of an allocation that the crowd may be served from."""
    target, whole = move.target, allocation >= COMPLETE
    if target.routing is None:
        return target.pinned
    if target.storage is None:
        return whole
    pinned, room, sizes = whole & target.pinned, target.routing.cache_bytes, target.sizes
    # Old pins stay, beside new ones, within the pinned share.
    for helper, bundle in np.argwhere(whole & move.pinned & ~pinned):
        pinned[helper, bundle] = pinned[helper] @ sizes + sizes[bundle] <= room[helper]
    return pinned


def _interest(arrays: PlanArrays) -> Floats:
    """(bundles,) the share of traffic that a stored byte of each could serve."""
    asked = arrays.bundles.total(arrays.demand * arrays.file_sizes)
    moving = arrays.storage.popularity.mean(axis=0) if arrays.storage else 0.0
    return (asked / max(1, asked.sum()) + moving) / arrays.sizes
