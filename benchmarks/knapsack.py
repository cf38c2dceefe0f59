"""A helper's greedy knapsack for 10,000 files, against scipy's `linprog` on the same problem.

python -m benchmarks.knapsack
"""

import statistics
import time
import timeit

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from cellcache.planning.mobility.knapsack import fractional_knapsack, slot_pieces

FILES, SLOTS, SLOT_MEGABYTES = 10_000, 3, 15
MEETINGS = np.array([0.0040, 0.0015, 0.0005])
"""The chance that a walk meets the helper at least once, twice and three times."""


def greedy(values, sizes, cache):
    per_megabyte = values / sizes
    pieces = slot_pieces(sizes, SLOT_MEGABYTES, SLOTS)
    return np.vdot(per_megabyte, fractional_knapsack(per_megabyte, pieces, cache))


def linear_program(values, sizes, cache):
    """Return eq. (17) over u, with x as the sum of u: the arguments of `linprog`."""
    weights = np.tile(sizes, SLOTS)
    one_file = sparse.hstack([sparse.eye_array(FILES)] * SLOTS)
    return {
        "c": -values.ravel(),
        "A_ub": sparse.vstack([[weights], one_file], format="csr"),
        "b_ub": np.append(cache, np.ones(FILES)),
        "bounds": np.column_stack([np.zeros(len(weights)), SLOT_MEGABYTES / weights]),
    }


def main():
    rng = np.random.default_rng(0)
    popularity = rng.permutation(1 / (np.arange(1, FILES + 1) + 10))
    values = np.outer(MEETINGS, popularity / popularity.sum())
    values /= values.mean()  # or they would fall below HiGHS's tolerances
    print("| File sizes | Greedy | `linprog` | Ratio | Optima differ by |\n|---|---|---|---|---|")
    for name, sizes in {
        "30 MB": np.full(FILES, 30),
        "10 to 50 MB": rng.integers(10, 51, FILES),
    }.items():
        problem = values, sizes, 0.05 * sizes.sum()
        arguments, started = linear_program(*problem), time.process_time()
        optimum = -linprog(**arguments).fun
        theirs = time.process_time() - started
        runs = timeit.repeat(lambda p=problem: greedy(*p), timer=time.process_time, number=20)
        ours = statistics.median(runs) / 20
        times = f"{ours * 1e3:.2f} ms | {theirs:.2f} s | {theirs / ours:,.0f}"
        print(f"| {name} | {times} | {abs(greedy(*problem) / optimum - 1):.0e} |")


if __name__ == "__main__":
    main()
