"""Choosing what to fetch ahead. A fill costs backhaul, so it must be clearly worth its bytes."""

import math
from typing import NamedTuple

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.planning.policies.exchange import Forecast
from cellcache.planning.policies.holdings import Changes, RankedHoldings
from cellcache.planning.policies.worth import Appraiser, Parts

MARGIN = 2
"""A fill's worth is divided by this. The best of many uncertain forecasts is likely too high, and
without a wide margin that noise swaps files back and forth."""
PRICE = 0.005
"""Even so, a fetched byte must save this many more than the one that it replaces, while the
forecast lasts. Otherwise helpers that almost nobody passes would follow every change."""
CANDIDATE_CACHES = 1.75
"""Fills are chosen among the forecast's first files, as many as would fill so many caches,
and one more for each neighbour that a request meets."""
PATIENCE = 4
"""A helper that expects v visitors a period looks for fills every sqrt(PATIENCE / v) periods.
So a quiet one spends little on changes that nobody would see."""
MAX_WISHES = 64

_LOTS = np.random.default_rng(0).random(2**13)  # far quicker than a new generator each time


class Fills(NamedTuple):
    changes: Changes
    fetched_bytes: int
    wishes: list[tuple[float, int]]
    """What the allowance did not cover: the gain per byte of each fill, and its bytes."""


def is_due(forecast: Forecast, appraiser: Appraiser, seconds_waited: float) -> bool:
    """Say whether it is time for a helper to look for fills again."""
    visitors = appraiser.reach * forecast.period_requests
    return round(min(seconds_waited / forecast.period_seconds, 1e6)) ** 2 * visitors >= PATIENCE


def candidates(forecast: Forecast, appraiser: Appraiser, cache_bytes: int) -> dict[str, int]:
    """Return the sizes of the files that are worth a look."""
    count = np.count_nonzero(forecast.shares > _price(forecast) / max(appraiser.reach, 1e-12))
    first_part = np.minimum(forecast.sizes[:count], appraiser.part_bytes or forecast.sizes[:count])
    # A file that is large beside the cache must not hide all those behind it.
    room = np.minimum(first_part, cache_bytes / 8).cumsum()
    count = min(
        count, room.searchsorted((CANDIDATE_CACHES + appraiser.company) * cache_bytes, "right")
    )
    return dict(zip(forecast.files[:count], forecast.sizes[:count].tolist(), strict=True))


def hedged(parts: Parts, held: Ints, most: Floats, appraiser: Appraiser, seed: int) -> Parts:
    """Return worths that allow for what the neighbours may be doing at the same moment.

    Were all to trust the last reports, all would fetch the file that none has, and drop the one
    that all have, again and again. So a helper trusts them for only some of the files, drawn by
    lot so that it is likely to be the only one to. For the others it expects the worst: that the
    neighbours drop what it holds, and fetch what it lacks.
    """
    lots = _LOTS.take(np.arange(len(held)) + seed % len(_LOTS), mode="wrap")
    is_trusted = lots < 1 / (1 + appraiser.company)
    cautious = np.where(parts.ends[:-1] < held, most, parts.worth * appraiser.solitude)
    return Parts(parts.ends, np.where(is_trusted, parts.worth, cautious))


def fill(
    holdings: RankedHoldings,
    files: list[str],
    parts: Parts,
    forecast: Forecast,
    allowance: int | None,
) -> Fills:
    """Take in the best parts of `files` first. `holdings` must have just been ranked."""
    held = holdings.amounts(len(files))
    gains = parts.worth / MARGIN - _price(forecast)
    fits = parts.ends[1:] - held <= holdings.free
    is_new = parts.ends[1:] > np.maximum(held, parts.ends[:-1])
    part, column = np.nonzero(is_new & (gains > np.where(fits, 0, holdings.least_worth or 0)))
    order = np.argsort(-gains[part, column], kind="stable")
    part, column = part[order], column[order]
    offers = gains[part, column], column, parts.ends[part + 1, column], parts.ends[-1, column]

    changes: Changes = {}
    fetched, wishes = 0, []
    for gain, index, end, size in zip(*(values.tolist() for values in offers), strict=True):
        growth = end - holdings.held.get(files[index], 0)
        if fetched + growth > (math.inf if allowance is None else allowance):
            least = 0 if growth <= holdings.free else holdings.least_worth or 0
            if gain > least:
                wishes.append((gain - least, growth))
        elif made := holdings.grow(files[index], size, end, gain):
            changes |= made
            fetched += growth
    return Fills(changes, fetched, wishes[:MAX_WISHES])


def _price(forecast: Forecast) -> float:
    """Return the price in the unit of worth, which is per request to the fleet."""
    return PRICE / max(forecast.requests, 1e-9)
