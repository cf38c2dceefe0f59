"""Best replies: one helper at a time refills its cache for the demand that the others leave."""

import time

import numpy as np

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.planning.routing.flow import split_flow
from cellcache.planning.routing.network import LARGE_ARCS, Network

_SWEEPS = 3
# A large crowd always has some small file left to move, so its sweeps end when they gain little.
_LARGE_SWEEPS, _LEAST_GAIN = 8, 5e-4
_DOUBTFUL = 11  # items of a knapsack, round the first that does not fit; all subsets are tried
_SUBSETS = (np.arange(2**_DOUBTFUL)[:, None] >> np.arange(_DOUBTFUL)) & 1


def reply_in_turn(network: Network, opened: Bools, deadline: float) -> Bools:
    """Return the open facilities after a few best replies of each helper. They serve no less.

    Here requests may be split, so routing whole ones can still lose a little.
    """
    if len(network.arc_demand) <= LARGE_ARCS:
        for _ in range(_SWEEPS):
            opened, before = _sweep(network, opened, _flow(network, opened)), opened
            if np.array_equal(opened, before) or time.monotonic() > deadline:
                break
        return opened
    flow = _flow(network, opened)
    for _ in range(_LARGE_SWEEPS):
        replied = _sweep(network, opened, flow, _spared(network, opened, flow))
        served, flow = flow.sum(), _flow(network, replied)
        if flow.sum() > served:
            opened = replied
        if flow.sum() <= served * (1 + _LEAST_GAIN) or time.monotonic() > deadline:
            break
    return opened


def _flow(network: Network, opened: Bools) -> Ints:
    flow = np.zeros(len(network.arc_demand), np.int64)
    flow[opened[network.arc_facility]] = split_flow(network.only(opened))
    return flow


def _spared(network: Network, opened: Bools, flow: Ints) -> Floats:
    """Return (demands,) served data that its helpers could give up, having other requests waiting.

    Without this, helpers that are short of bandwidth keep demand that an idle neighbour needs.
    """
    used, sent = network.only(opened), flow[opened[network.arc_facility]]
    unserved = network.volume - used.by_demand(sent)
    waiting = np.bincount(used.arc_helper, unserved[used.arc_demand], len(used.cache))
    share = (waiting / network.bandwidth.clip(min=1)).clip(max=1)
    spared = np.bincount(used.arc_demand, sent * share[used.arc_helper], len(unserved))
    return spared.astype(float)


def _sweep(network: Network, opened: Bools, flow: Ints, spared: Floats | None = None) -> Bools:
    """Let each helper reply once, given (arcs,) the data that flows to the open facilities."""
    opened = opened.copy()
    unserved, size = network.volume - network.by_demand(flow), network.size[network.file]
    for helper, (own, arcs) in enumerate(network.slices):
        demand, facility = network.arc_demand[arcs], network.arc_facility[arcs] - own.start
        free = unserved[demand] + flow[arcs]
        value = np.bincount(facility, free).astype(float)
        if spared is not None and flow[arcs].sum() < network.bandwidth[helper]:
            value += np.bincount(facility, spared[demand])
        reply = knapsack(value, size[own], network.cache[helper])
        if value @ reply > value @ opened[own]:
            opened[own] = reply
            offered = free * reply[facility]
            taken = (network.bandwidth[helper] - offered.cumsum() + offered).clip(0, offered)
            unserved[demand] = free - taken
    return opened


def pack(network: Network, value: Floats) -> Bools:
    """Open at each helper the most valuable facilities that fit together."""
    if network.equal_sizes:
        return network.fill(value)
    opened, size = np.zeros(len(value), bool), network.size[network.file]
    for (own, _), cache in zip(network.slices, network.cache, strict=True):
        opened[own] = knapsack(value[own], size[own], cache)
    return opened


def knapsack(value: Floats, size: Ints, room: int) -> Bools:
    """Choose items by value per size, and exactly among those near the end of the room."""
    order = np.argsort(-value / size, kind="stable")
    fitting = int(np.searchsorted(size[order].cumsum(), room, side="right"))
    first = max(0, fitting - _DOUBTFUL // 2)
    sure, doubtful, rest = np.split(order, [first, first + _DOUBTFUL])
    subsets = _SUBSETS[: 2 ** len(doubtful), : len(doubtful)]
    left = room - size[sure].sum() - subsets @ size[doubtful]
    best = np.where(left >= 0, subsets @ value[doubtful], -np.inf).argmax()
    chosen = np.zeros(len(value), bool)
    chosen[sure], chosen[doubtful], room = True, subsets[best], left[best]
    while len(rest := rest[size[rest] <= room]):
        chosen[rest[0]], room, rest = True, room - size[rest[0]], rest[1:]
    return chosen
