"""The cooperative method against the optimum, on the small test cases and on fresh ones.

python -m benchmarks.mobility
"""

import argparse
import logging
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import cellcache
from benchmarks.mobility_cases import small_cases
from cellcache.planning.mobility.failure import failure
from cellcache.planning.mobility.mip import StorageProgram
from cellcache.planning.mobility.problem import storage_problem
from cellcache.planning.mobility.solvers import solve
from tests.support.cases import EXPECTED, MOVING, case


def timed(scenario, solver):
    """Return the share of requests served, the most that is proven possible, and CPU seconds."""
    problem, started = storage_problem(scenario), time.process_time()
    result = solver(problem)
    seconds = time.process_time() - started
    served = 1 - failure(problem, result.allocation).probability
    return served, 1 - (result.failure_lower_bound or 0), seconds


def measure(time_limit, name, scenario):
    """Return a row of the table, with the CPU seconds of HiGHS and of `cooperative`."""
    logging.disable(logging.WARNING)  # a fresh case may have files that are too large
    oca, possible, theirs = timed(
        scenario, lambda problem: StorageProgram(problem).solve(time_limit)
    )
    served, bound, ours = timed(scenario, lambda problem: solve(problem, "cooperative"))
    aca, _, _ = timed(scenario, lambda problem: solve(problem, "aca"))
    fleet = 1 - cellcache.run(scenario, storage="cooperative").failure_probability
    proven = possible - oca < 1e-7
    if proven and name in EXPECTED:
        assert abs(1 - oca - EXPECTED[name]["failure_oca"]) < 1e-9
    cells = [
        name,
        f"{oca:.4f}" if proven else f"{oca:.4f}, at most {possible:.4f}",
        *(f"{share / oca:.2%}" for share in (aca, served, fleet, bound)),
        *(f"{seconds:.2f} s" for seconds in (theirs, ours)),
    ]
    return f"| {' | '.join(cells)} |", theirs, ours


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of the fresh cases")
    parser.add_argument("--time-limit", type=float, default=60, help="for HiGHS, on one case")
    options = parser.parse_args()
    known = {name: case(name) for name in MOVING}
    fresh = small_cases(20, options.seed)
    with ProcessPoolExecutor(2) as pool:
        row = partial(measure, options.time_limit)
        tables = [pool.map(row, cases, cases.values()) for cases in (known, fresh)]
        for table in tables:
            print("\n| Case | OCA serves | `aca` | `cooperative` | on a fleet | its bound ", end="")
            print("| HiGHS | `cooperative` |\n" + "|---" * 8 + "|")
            rows, *seconds = zip(*table, strict=True)
            theirs, ours = map(sum, seconds)
            print(*rows, sep="\n")
            print(
                f"\nIn all {theirs:.1f} s against {ours:.1f} s: {theirs / ours:.1f} times faster."
            )


if __name__ == "__main__":
    main()
