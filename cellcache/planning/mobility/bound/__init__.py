"""Lower bounds on the failure probability of any allocation of the real files.

Each module proves a limit on the share served, and the least limit is taken. `pooled` always
applies, and is close where files are small. `priced` is closer where a file takes several slots,
but needs every walk and a table that is not too large. `docs/mobility.md` has both arguments.
"""

import numpy as np

from cellcache.planning.mobility.bound.pooled import served_by_pooled_caches
from cellcache.planning.mobility.bound.priced import served_at_prices
from cellcache.planning.mobility.problem import StorageProblem


def failure_lower_bound(problem: StorageProblem, download: float, stop_at: float) -> float:
    """Return the best bound that is cheap.

    `download` is the greatest share of its file that a request can get on average, or infinity
    if that is unknown. Tightening ends at the `time.monotonic` of `stop_at`.
    """
    served = min(
        download, served_by_pooled_caches(problem.users), served_at_prices(problem, stop_at)
    )
    return float(np.clip(1 - served - 1e-12, 0, 1))  # rounding must not lift it past an optimum
