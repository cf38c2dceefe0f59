"""A helper's draft: the chance that it will store each file whole, given its neighbours' chances.

Best replies commit at once, so the helpers that are asked first decide too much. Drafts commit by
degrees (mean-field annealing): while the temperature is high, files of about equal worth get about
even chances, and neighbours can still divide them up in the way that suits all of them.
"""

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.planning.mobility.checks import MAX_CELLS, check, require
from cellcache.planning.mobility.exchange import Neighbourhood, Stored
from cellcache.planning.mobility.knapsack import topped_up
from cellcache.planning.mobility.walks import BLOCK_CELLS

TEMPERATURES = (0.3, 0.2, 0.13, 0.08, None)
"""One for each sweep. The odds of storing a file are (its worth / a price) ** (1 / temperature)."""
LEAST_CHANCE = 0.01
"""A smaller chance is taken for none, which keeps messages short."""


def worth_per_byte(around: Neighbourhood, sizes: Ints, scale: Floats, stored: Stored) -> Floats:
    """Return the (files,) requests that only this helper would serve, for each byte that it takes.

    `stored` holds the neighbours' chances times the sizes. Only stops long enough to deliver a
    whole file count.
    """
    walks, helpers = around.walks, len(around.slot_bytes)
    require(stored.plans == 1 and helpers * len(sizes) <= MAX_CELLS, "the draft is too large")
    check("cells", stored.cells, (None,), helpers * len(sizes) - 1)
    chance = np.zeros((helpers, len(sizes)))
    chance.ravel()[stored.cells] = stored.amounts
    chance = (chance / sizes).clip(0, 1)
    chance[0] = 0
    limits = walks.limits(around.slot_bytes)
    own = np.where(walks.helper == 0, limits, 0)[walks.stops].sum(axis=0)
    needed, worth = sizes / scale * (1 - 1e-12), np.zeros(len(sizes))
    width = max(BLOCK_CELLS // max(len(own), len(limits), 1), 1)
    for start in range(0, len(sizes), width):
        files = slice(start, start + width)
        misses = 1 - chance[walks.helper, files] * (limits[:, None] >= needed[files])
        unserved = around.popularity[walks.profile, files] * (own[:, None] >= needed[files])
        for stop in walks.stops:
            unserved *= misses[stop]
        worth[files] = walks.probability @ unserved
    return worth / sizes


def draft(
    worth: Floats, sizes: Ints, pins: Floats, cache_bytes: int, temperature: float | None
) -> Floats:
    """Return (files,) chances times sizes that fit. With no temperature they are 0 or 1."""
    [open_files] = np.nonzero((worth > 0) & (pins == 0))
    weights, room = sizes[open_files].astype(float), cache_bytes - pins.sum()
    if not temperature or weights.sum() <= room:
        order = open_files[np.argsort(-worth[open_files], kind="stable")]
        return topped_up(pins, sizes.astype(float), order, cache_bytes)
    # Bisect for the lowest price, as a logarithm, at which the chances fit.
    heights = np.log(worth[open_files]) / (2 * temperature)
    low, high, fitting = heights.min() - 20, heights.max() + 20, np.zeros(len(heights))
    while high - low > 0.01:
        price = (low + high) / 2
        chances = (1 + np.tanh(heights - price)) / 2
        if chances @ weights > room:
            low = price
        else:
            high, fitting = price, chances
    stored = pins.copy()
    stored[open_files] = np.where(fitting < LEAST_CHANCE, 0, fitting) * weights
    return stored
