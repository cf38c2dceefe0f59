"""The multiple-choice knapsack: take one option from each menu, for the most value that fits.

Several knapsacks are solved at once, because numpy's cost is mostly per call. The method is the
usual one (Dyer and Zemel's relaxation, then dynamic programming on a core). The relaxation puts
a price on room. That price rules out most options, and the few that are left are tried in full.
"""

from typing import NamedTuple

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.planning.mobility.ragged import entries_of, is_last, row_starts, running_totals

MAX_CORE = 16
"""The most menus that are tried in full. With no more menus than this, the answer is exact."""
MAX_STATES = 20_000
TINY = 1e-13
"""Values are probabilities, and differences below this are rounding."""


class Menus(NamedTuple):
    """Options in order of menu, then of cost. Each menu begins with one that is free."""

    menu: Ints
    """(options,) knapsack * menus + the menu's number in its knapsack."""
    cost: Floats
    value: Floats
    """(options,) rising with the cost, and at most 1 in all for one knapsack."""


def choose(options: Menus, menus: int, room: Floats, to_beat: Floats) -> Ints:
    """Return the (knapsacks, menus) options to take. `room` and `to_beat` are (knapsacks,).

    Where no choice is worth more than `to_beat`, the result is merely one that fits.
    """
    knapsacks, knapsack = len(room), options.menu // menus
    chosen, price = relax(options, menus, room)
    slack = room - options.cost[chosen].sum(axis=1)
    ceiling = options.value[chosen].sum(axis=1) + price * slack
    gap = np.minimum(price * slack, ceiling - to_beat) - TINY
    if gap.max() <= 0:
        return chosen

    # A choice is worth the ceiling, less its options' regrets, less the price of unused room.
    base = chosen.ravel()[options.menu]
    extra, gain = options.cost - options.cost[base], options.value - options.value[base]
    regret = price[knapsack] * extra - gain
    rival = (regret < gap[knapsack]) & (extra != 0)
    closest = np.full(menus, np.inf)
    np.minimum.at(closest, options.menu[rival] % menus, regret[rival])
    core = closest.argsort(kind="stable")[: min(MAX_CORE, np.isfinite(closest).sum())]
    live = np.flatnonzero(rival | (extra == 0))
    starts = row_starts(options.menu[live], knapsacks * menus)

    # States are partial choices, of which only those with no cheaper and better rival are kept.
    owner = np.flatnonzero(gap > 0)
    spent, won = np.zeros((2, len(owner)))
    trail = []
    for menu in core:
        parent, option = entries_of(starts, owner * menus + menu)
        option = live[option]
        owner, spent, won = owner[parent], spent[parent] + extra[option], won[parent] + gain[option]
        kept = _promising(owner, spent, won, price[owner] * spent - won - gap[owner])
        owner, spent, won = owner[kept], spent[kept], won[kept]
        trail.append((menu, parent[kept], option[kept]))
    state = np.flatnonzero(spent <= slack[owner])
    state = state[is_last(owner[state])]
    owner = owner[state]
    for menu, parent, option in reversed(trail):
        chosen[owner, menu], state = option[state], parent[state]
    return chosen


def relax(options: Menus, menus: int, room: Floats) -> tuple[Ints, Floats]:
    """Climb the menus' concave hulls, steepest step first, until one does not fit.

    Return the (knapsacks, menus) options reached, and the slope of that step: the price of room.
    """
    knapsacks = len(room)
    hull = np.arange(len(options.menu))
    while True:
        cost, value = options.cost[hull], options.value[hull]
        width = cost[1:] - cost[:-1]
        rising = width > 0  # elsewhere a new menu begins
        slope = (value[1:] - value[:-1]) / np.where(rising, width, 1)
        [dents] = np.nonzero(rising[1:] & rising[:-1] & (slope[1:] >= slope[:-1]))
        if not len(dents):
            break
        hull = np.delete(hull, dents + 1)
    top, width, slope = hull[1:][rising], width[rising], slope[rising]
    knapsack = options.menu[top] // menus
    order = np.lexsort((-slope, knapsack))
    top, width, slope = top[order], width[order], slope[order]
    fits = running_totals(width, knapsack, row_starts(knapsack, knapsacks)) <= room[knapsack]
    chosen, price = row_starts(options.menu, knapsacks * menus)[:-1], np.zeros(knapsacks)
    np.maximum.at(chosen, options.menu[top[fits]], top[fits])
    np.maximum.at(price, knapsack[~fits], slope[~fits])
    return chosen.reshape(knapsacks, menus), price


def _promising(owner: Ints, spent: Floats, won: Floats, excess: Floats) -> Ints:
    """Return the states within the gap that no other dominates, by owner and then by cost."""
    [kept] = np.nonzero(excess < 0)
    if len(kept) > MAX_STATES:
        kept = kept[excess[kept].argsort(kind="stable")[:MAX_STATES]]
    kept = kept[np.lexsort((spent[kept], owner[kept]))]
    height = won[kept] + 4 * owner[kept]  # lifts each knapsack above the one before
    record = np.ones(len(kept), bool)
    record[1:] = height[1:] > np.maximum.accumulate(height)[:-1]
    return kept[record]
