"""Routing for fixed caches: a maximum flow, or with unequal sizes a packing problem."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from cellcache.config.arrays import Bools, Ints
from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_BYTES
from cellcache.planning.routing.caches import Caches
from cellcache.planning.routing.network import Network
from cellcache.planning.routing.problem import RoutingProblem
from cellcache.planning.routing.program import optimise

_MAX_PACKED_ARCS = 300  # up to here HiGHS packs requests of unequal sizes in a moment
_PACKING_GAP = 5e-4
_MAX_TOPPED_UP_ARCS = 5_000  # up to here `_top_up` alone mends what rounding down loses
_TIER = 8  # the ratio of the largest size to the smallest, among requests rounded together
_ROUNDING_LOSS = 1e-4  # a share of the flow that is not worth another tier
_FLOW_BITS = 30  # scipy counts in 32 bits, and adds an edge's capacity to its opposite's


@dataclass(frozen=True, eq=False)
class Placement:
    """A valid plan on a network."""

    opened: Bools
    """(facilities,)"""
    flow: Ints
    """(arcs,) requests."""
    served: int
    """Data."""


def route(problem: RoutingProblem, cached: Bools | Caches) -> Ints:
    """Return the best routes found for fixed caches. With equal sizes they are optimal.

    Args:
        problem: The problem that a routing solver was given.
        cached: A (helpers, files) array of booleans, true where a helper holds a file. Whether
            those files fit the caches is not checked.

    Returns:
        Integer rows of user, file, helper and requests, within every range and bandwidth. All
        other requests go to the macro station.

    Raises:
        InputError: If `cached` has another shape than (helpers, files).
    """
    caches, network = Caches.of(cached), problem.network
    if caches.shape != problem.shape:
        raise InputError(f"the caches have the shape {caches.shape}, and need {problem.shape}")
    placement = place(network, network.opened(caches))
    return problem.routes(placement.flow)


def place(
    network: Network, opened: Bools, *, known: Ints | None = None, thorough: bool = True
) -> Placement:
    """Route whole requests to the open facilities, no worse than a `known` valid flow does."""
    arcs, open_network = opened[network.arc_facility], network.only(opened)
    size, split = open_network.arc_size, split_flow(open_network)
    flows = [split if network.equal_sizes else _top_up(open_network, _whole(open_network, split))]
    if known is not None:
        flows.append(known[arcs])
    served = max(int(flow @ size) for flow in flows)
    if thorough and served < split.sum() and len(split) <= _MAX_PACKED_ARCS:
        roomy = replace(open_network, cache=np.full_like(network.cache, MAX_BYTES))
        flows.append(optimise(roomy, gap=_PACKING_GAP, node_limit=200).flow)
    flow = np.zeros(len(arcs), np.int64)
    flow[arcs] = max(flows, key=lambda flow: int(flow @ size))
    return Placement(opened, flow, int(flow[arcs] @ size))


def _whole(network: Network, split: Ints) -> Ints:
    """Round a split flow to whole requests, in tiers of size from the largest down.

    A large request that was split is given to one helper, and may push small ones out. A new flow
    then moves those to the room that it left elsewhere, so little bandwidth goes unused.
    """
    if len(split) <= _MAX_TOPPED_UP_ARCS:
        return split // network.arc_size
    flow, arcs = np.zeros_like(split), np.arange(len(split))
    negligible = _ROUNDING_LOSS * split.sum()
    while (split % network.arc_size).sum() > negligible:
        size, helper, demand = network.arc_size, network.arc_helper, network.arc_demand
        whole, part = np.divmod(split, size)
        smallest = size[part > 0].max() // _TIER
        large = size > smallest
        whole *= large
        room = network.bandwidth - network.by_helper(whole * size)
        unserved = network.demand_count - network.by_demand(whole)
        cut = np.flatnonzero(large & (part > 0))
        for arc in cut[np.argsort(-part[cut], kind="stable")].tolist():
            if unserved[demand[arc]] and size[arc] <= room[helper[arc]]:
                whole[arc] += 1
                unserved[demand[arc]] -= 1
                room[helper[arc]] -= size[arc]
        flow[arcs], arcs = whole, arcs[~large]
        network = replace(network.only(network.size[network.file] <= smallest), bandwidth=room)
        split = split_flow(network)
    flow[arcs] = split // network.arc_size
    return flow


def _top_up(network: Network, flow: Ints) -> Ints:
    """Use the bandwidth that rounding down left: add requests, and trade them for larger ones."""
    unserved = network.demand_count - network.by_demand(flow)
    rooms = network.bandwidth - network.by_helper(flow * network.arc_size)
    for (_, arcs), room in zip(network.slices, rooms.tolist(), strict=True):
        demand, size, sent = network.arc_demand[arcs], network.arc_size[arcs], flow[arcs]
        while room and len(waiting := np.flatnonzero(unserved[demand])):
            # For each waiting request, the smallest that must leave for it; 0 stands for none.
            leavers = np.r_[0, np.unique(size[sent > 0]), MAX_BYTES]
            leaving = leavers[np.searchsorted(leavers, size[waiting] - room)]
            best = (size[waiting] - leaving).argmax()
            arc, gain = waiting[best], size[waiting[best]] - leaving[best]
            if gain <= 0:
                break
            count = min(room // gain, unserved[demand[arc]])
            if leaving[best]:
                other = ((size == leaving[best]) & (sent > 0)).argmax()
                count = min(count, sent[other])
                sent[other] -= count
                unserved[demand[other]] += count
            sent[arc] += count
            unserved[demand[arc]] -= count
            room -= count * gain
    return flow


def split_flow(network: Network) -> Ints:
    """Return (arcs,) data: the most that can be served if requests may be split."""
    if not len(network.arc_demand):
        return np.zeros(0, np.int64)
    demands, arc_demand = np.unique(network.arc_demand, return_inverse=True)
    helpers = len(demands) + np.arange(len(network.cache))
    source, sink = helpers[-1] + 1, helpers[-1] + 2
    tails = np.r_[arc_demand, np.full(len(demands), source), helpers]
    heads = np.r_[helpers[network.arc_helper], : len(demands), np.full(len(helpers), sink)]
    limits = network.arc_limit * network.arc_size
    capacity = np.r_[limits, network.volume[demands], network.bandwidth]

    # Large capacities are met in phases, the high bits first. Ordinary ones take one phase.
    flow = np.zeros(len(capacity), np.int64)
    edges = np.r_[tails, heads].astype(np.int32), np.r_[heads, tails].astype(np.int32)
    missing = int(network.volume[demands].sum())
    while missing:
        shift = max(0, missing.bit_length() - _FLOW_BITS)
        residual = np.minimum(np.r_[capacity - flow, flow], missing) >> shift
        graph = csr_array((residual.astype(np.int32), edges), shape=(sink + 1, sink + 1))
        flow += maximum_flow(graph, source, sink).flow[tails, heads].astype(np.int64) << shift
        missing = len(capacity) * (2**shift - 1)
    return flow[: len(limits)]
