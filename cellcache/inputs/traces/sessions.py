"""From sessions, which may overlap, to arrivals and departures."""

import numpy as np

from cellcache.config.arrays import Indices, Ints
from cellcache.inputs.tables.date_formats import NO_TIME
from cellcache.inputs.tables.ids import NONE
from cellcache.inputs.traces.blocks import Block


def as_events(user: Indices, start: Ints, helper: Indices, end: Ints) -> Block:
    """Return the events in sorted sessions, in order. A departure's helper is NONE.

    A user is in the session that started last. When that ends, the user is back in the longest
    earlier one if it is still open. A session with no end lasts until the user's next.
    """
    following = np.full(len(user), np.iinfo(np.int64).max)  # the user's next start
    goes_on = np.append(user[1:] == user[:-1], False)
    np.copyto(following[:-1], start[1:], where=goes_on[:-1])
    end = np.where(end == NO_TIME, following, end)
    reach = end.copy()  # the latest end so far of each user
    firsts = np.flatnonzero(np.append(True, ~goes_on[:-1]))
    lasts = np.append(firsts[1:], len(user))
    nests = np.logical_or.reduceat(np.append(end[1:] < end[:-1], False) & goes_on, firsts)
    for first, last in zip(firsts[nests].tolist(), lasts[nests].tolist(), strict=True):
        np.maximum.accumulate(end[first:last], out=reach[first:last])
    returns = np.flatnonzero((end < following) & (end < reach))
    departures = np.flatnonzero(reach < following)
    reaching = np.flatnonzero(end == reach)
    longest = reaching[np.searchsorted(reaching, returns) - 1]

    counts = np.ones(len(user), np.int64)  # an arrival, and perhaps a return and a departure
    counts[returns] += 1
    counts[departures] += 1
    time, place, stop = start.repeat(counts), helper.repeat(counts), counts.cumsum()
    at = stop[returns] - counts[returns] + 1
    time[at], place[at] = end[returns], helper[longest]
    at = stop[departures] - 1
    time[at], place[at] = reach[departures], NONE
    return [user.repeat(counts), time, place]
