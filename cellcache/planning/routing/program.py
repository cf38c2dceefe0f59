"""Eq. (1)-(8) on the compact form, as a mixed-integer program."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import coo_array

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.planning.highs import minimise
from cellcache.planning.routing.network import Network


@dataclass(frozen=True, eq=False)
class Answer:
    """What HiGHS found, rounded. It holds only to HiGHS's tolerances, so check it."""

    opened: Bools
    """(facilities,)"""
    flow: Ints
    """(arcs,) requests."""
    bound: float
    """No plan serves more data."""


def optimise(network: Network, *, time_limit: float | None = None, gap: float = 0.0) -> Answer:
    facilities, arcs = len(network.helper), len(network.arc_demand)
    x, y = np.arange(facilities), facilities + np.arange(arcs)
    scale = float(network.size.max())
    size, arc_size = network.size[network.file] / scale, network.arc_size / scale

    def at_most(
        limit: Floats | Ints, rows: Ints, columns: Ints, weights: Floats
    ) -> LinearConstraint:
        matrix = coo_array((weights, (rows, columns)), shape=(len(limit), facilities + arcs))
        return LinearConstraint(matrix, ub=limit)

    each = np.tile(np.arange(arcs), 2)
    outcome = minimise(
        np.r_[np.zeros(facilities), -arc_size],
        [
            at_most(network.cache / scale, network.helper, x, size),
            at_most(network.bandwidth / scale, network.arc_helper, y, arc_size),
            at_most(
                np.zeros(arcs),
                each,
                np.r_[y, network.arc_facility],
                np.r_[np.ones(arcs), -network.arc_limit],
            ),
            at_most(network.demand_count, network.arc_demand, y, np.ones(arcs)),
        ],
        upper=np.r_[np.ones(facilities), network.arc_limit],
        integral=np.r_[np.ones(facilities, bool), np.full(arcs, not network.equal_sizes)],
        time_limit=time_limit,
        gap=gap,
    )
    found = np.zeros(facilities + arcs) if outcome.solution is None else outcome.solution
    return Answer(found[x] > 0.5, found[y].round().astype(np.int64), -outcome.bound * scale)
