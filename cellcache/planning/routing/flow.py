"""Routing for fixed caches: a maximum flow, or with unequal sizes a packing problem."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from cellcache.config.arrays import Bools, Ints
from cellcache.planning.routing.network import Network
from cellcache.planning.routing.problem import RoutingProblem

_FLOW_BITS = 30  # scipy counts in 32 bits, and adds an edge's capacity to its opposite's


def route(problem: RoutingProblem, cached: Bools) -> Ints:
    """Return the best routes found for these caches. With equal sizes they are optimal."""
    network = problem.network
    network = network.only(cached[network.helper, network.file])
    return problem.deal(network.arc_demand, network.arc_helper, whole_flow(network))


def whole_flow(network: Network) -> Ints:
    """Return (arcs,) requests, with every facility of the network open."""
    return split_flow(network) // network.arc_size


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
