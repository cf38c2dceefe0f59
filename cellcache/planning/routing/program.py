"""Eq. (1)-(8) on the compact form, as a mixed-integer program."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import csr_array

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.planning.highs import minimise
from cellcache.planning.routing.network import Network

_MAX_WHOLE_REQUESTS = 10**5  # on an arc; past that, one request is lost in HiGHS's tolerances


@dataclass(frozen=True, eq=False)
class RoutingProgram:
    """Maximise `gain @ v` with `matrix @ v <= limit` and v in [0, 1].

    The columns are x for each facility, then y for each arc as a share of the arc's limit. The
    rows are eq. (2) and (3) for each helper, eq. (6) for each demand and eq. (4) for each arc.
    """

    gain: Floats
    matrix: csr_array
    limit: Floats
    demands: Ints
    """The demands that have a row: those with an arc."""
    scale: float
    """The amount of data that counts as 1."""

    @classmethod
    def of(cls, network: Network) -> "RoutingProgram":
        helpers, facilities, arcs = len(network.cache), len(network.helper), len(network.arc_demand)
        demands, arc_demand = np.unique(network.arc_demand, return_inverse=True)
        most = network.arc_limit * network.arc_size
        scale = max(network.arc_size.max(initial=1), most.max(initial=0) / 1000)
        gain, size = most / scale, network.size[network.file] / scale
        # A cache's row is weighted by what its files could serve, to be of the others' magnitude.
        served = np.bincount(network.arc_helper, gain, helpers)
        weight = served / np.bincount(network.helper, size, helpers).clip(min=1e-300)
        x, y = np.arange(facilities), facilities + np.arange(arcs)
        arc_row = 2 * helpers + len(demands) + np.arange(arcs)
        blocks = [
            (network.helper, x, size * weight[network.helper]),
            (helpers + network.arc_helper, y, gain),
            (2 * helpers + arc_demand, y, gain),
            (arc_row, y, gain),
            (arc_row, network.arc_facility, -gain),
        ]
        rows, columns, entries = map(np.concatenate, zip(*blocks, strict=True))
        catalogue = np.bincount(network.helper, network.size[network.file], helpers)
        cache = np.minimum(network.cache, catalogue) * weight
        limit = np.r_[cache, network.bandwidth, network.volume[demands], np.zeros(arcs)] / scale
        where = rows.astype(np.int32), columns.astype(np.int32)
        matrix = csr_array((entries, where), shape=(len(limit), facilities + arcs))
        return cls(np.r_[np.zeros(facilities), gain], matrix, limit, demands, float(scale))


@dataclass(frozen=True, eq=False)
class ProgramSolution:
    """What HiGHS found, rounded and checked in integers."""

    opened: Bools
    """(facilities,) none, if it found no solution."""
    flow: Ints
    """(arcs,) requests. With equal sizes, or very large counts, routing is left to the caller."""
    bound: int
    """No plan serves more data."""


def optimise(
    network: Network,
    *,
    gap: float = 0.0,
    node_limit: int | None = None,
    time_limit: float | None = None,
) -> ProgramSolution:
    """Look for the plan that serves the most data."""
    program, facilities = RoutingProgram.of(network), len(network.helper)
    # With equal sizes, whole caches allow a whole flow, so y need not be declared whole.
    whole = not network.equal_sizes and network.arc_limit.max(initial=0) <= _MAX_WHOLE_REQUESTS
    upper = np.ones(len(program.gain))
    if whole:
        upper[facilities:] = network.arc_limit
    gain = program.gain / upper
    outcome = minimise(
        -gain,
        [LinearConstraint(program.matrix.multiply(1 / upper), ub=program.limit)],
        upper=upper,
        integral=(np.arange(len(gain)) < facilities) | whole,
        gap=gap,
        node_limit=node_limit,
        time_limit=time_limit,
    )
    found = np.zeros(len(gain)) if outcome.solution is None else outcome.solution
    opened = network.fill(found[:facilities]) & (found[:facilities] > 0.5)
    flow = found[facilities:].round().astype(np.int64) * opened[network.arc_facility] * whole
    overloaded = network.by_helper(flow * network.arc_size) > network.bandwidth
    overserved = network.by_demand(flow) > network.demand_count
    flow[overloaded[network.arc_helper] | overserved[network.arc_demand]] = 0
    # HiGHS's bound is only as good as its tolerances: absolute, for each column, and relative.
    tolerance = 1e-6 * (1 + len(gain) / 10 + abs(outcome.bound))
    bound = (tolerance - outcome.bound) * program.scale
    if not bound >= 0:  # serving nothing is always possible: HiGHS failed, and proved nothing
        bound = math.inf
    evident = min(int(network.volume.sum()), sum(network.bandwidth.tolist()))
    return ProgramSolution(opened, flow, math.floor(min(bound, evident)))
