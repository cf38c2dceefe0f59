"""A limit on the share served, from pooling the caches that a walk meets.

Every byte of a file that a walk completes lies in one of those caches. So the files that it
completes fit in them together, and are worth no more than a fractional knapsack of that size,
filled by popularity per byte with the files that the walk has time to download.
"""

import numpy as np

from cellcache.config.arrays import Floats, Indices
from cellcache.config.plan import COMPLETE
from cellcache.planning.mobility.problem import MovingUsers
from cellcache.planning.mobility.ragged import row_starts

MAX_LEVELS = 16
"""How many limits on a file's size are told apart. Others are rounded up to one of them."""


def served_by_pooled_caches(users: MovingUsers) -> float:
    """Return a share of requests that no allocation can exceed."""
    probability, profile, room, largest = _pools(users)
    sizes, popularity = users.catalogue.sizes.astype(float), users.popularity
    room, largest = room / COMPLETE, np.minimum(largest / COMPLETE, sizes.max())
    levels = np.unique(largest)
    if len(levels) > MAX_LEVELS:
        levels = np.quantile(largest, np.linspace(0, 1, MAX_LEVELS), method="higher")
    largest = levels[levels.searchsorted(largest)]

    by_profile = profile.argsort(kind="stable")
    groups = row_starts(profile[by_profile], popularity.profiles)
    entries = row_starts(popularity.profile, popularity.profiles)
    served = 0.0
    for each in np.unique(profile).tolist():
        wanted = slice(entries[each], entries[each + 1])
        size, share = sizes[popularity.file[wanted]], popularity.share[wanted]
        rank = np.argsort(-share / size)
        size, share = size[rank], share[rank]
        group = by_profile[groups[each] : groups[each + 1]]
        for level in np.unique(largest[group]):
            alike, in_time = group[largest[group] == level], size <= level
            taken, won = (np.append(0, array[in_time].cumsum()) for array in (size, share))
            served += probability[alike] @ np.interp(room[alike], taken, won)
    return float(served)


def _pools(users: MovingUsers) -> tuple[Floats, Indices, Floats, Floats]:
    """Return, by group of walks: its probability, profile, pooled room and largest download."""
    caches, chain = users.cache_bytes * (users.slot_bytes > 0).astype(float), users.chain
    if walks := users.walks:
        room = caches[walks.helper] * (walks.slots > 0)
        sent = np.minimum(room, walks.limits(users.slot_bytes))
        return walks.probability, walks.profile, room[walks.stops].sum(0), sent[walks.stops].sum(0)
    # The walks from one helper make a group. A knapsack's worth is concave in its room, so the
    # mean room may stand for all of them. Counting a cache at every arrival can only overstate it.
    arriving = caches[chain.target] * (chain.target != chain.source)
    onward = np.zeros(len(caches))
    for _ in range(chain.deadline - 1):
        gained = chain.probability * (arriving + onward[chain.target])
        onward = np.bincount(chain.source, gained, len(caches)).astype(float)
    most = min(float(users.most_bytes), np.sort(caches)[-chain.deadline :].sum())
    room = np.minimum(caches + onward, caches.sum())
    return chain.initial, chain.profile, room, np.full(len(caches), most)
