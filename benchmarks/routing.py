"""The routing solvers against optima, against HiGHS, and at ten times the size.

    python -m benchmarks.routing SCENARIO_FOLDER HOLMBERG_FOLDER [--only PART ...]

The first folder holds stadium-32.json and melbourne-125.json; the second Holmberg's instances
and optima.csv.
"""

import argparse
import csv
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import coo_array, vstack

from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.planning.highs import minimise
from cellcache.planning.routing.flow import place
from cellcache.planning.routing.problem import routing_problem
from cellcache.planning.routing.program import RoutingProgram, optimise
from cellcache.planning.routing.reduction.approximations import filter_and_round, local_search
from cellcache.planning.routing.reduction.location import LocationProblem
from cellcache.planning.routing.reduction.location_program import solve_exactly
from cellcache.planning.routing.solvers import SOLVERS, solve
from tests.support.cases import CROWDS, EXPECTED, case
from tests.support.crowds import KINDS, asked_bytes, checked_macro_bytes, crowd, scaled

CITIES = ["stadium-32", "melbourne-125"]
FRESH_SEEDS = range(1000, 1004)


def timed(scenario, name="facility", **options):
    """Return the bytes served, the most that any plan can serve, and the seconds of CPU."""
    started = time.process_time()
    result = solve(routing_problem(scenario), name, **options)
    seconds, total = time.process_time() - started, asked_bytes(scenario)
    served = total - checked_macro_bytes(scenario, result.cached, result.routes)
    return served, total - (result.macro_bytes_lower_bound or 0), seconds


def optima(_):
    yield "Case", "Share of the optimum", "Proven gap", "Seconds"
    for name in CROWDS:
        optimum = EXPECTED[name]["total_bytes"] - EXPECTED[name]["macro_bytes_optimum"]
        served, bound, seconds = timed(case(name))
        assert served <= optimum <= bound
        yield name, f"{served / optimum:.2%}", f"{bound / served - 1:.2%}", f"{seconds:.2f}"


def fresh(_):
    """Where `exact` runs out of time, its bound stands for the optimum."""
    yield "Kind", "Cases", "Least share of the optimum", "Optima proven", "Mean seconds", "Most"
    for kind, settings in KINDS.items():
        shares, proven, times = [], 0, []
        for seed in FRESH_SEEDS:
            scenario = crowd(seed, **settings)
            served, bound, seconds = timed(scenario)
            found, most, _ = timed(scenario, "exact", time_limit=10)
            assert max(served, found) <= min(bound, most)
            shares.append(served / min(bound, most))
            proven += max(served, found) == min(bound, most)
            times.append(seconds)
        yield (
            kind,
            len(shares),
            f"{min(shares):.2%}",
            proven,
            f"{np.mean(times):.2f}",
            f"{max(times):.2f}",
        )


def by_facility(network, time_limit):
    """Solve eq. (1)-(8) with eq. (4) summed over each facility: a smaller and looser program."""
    program, arcs = RoutingProgram.of(network), len(network.arc_demand)
    summed = coo_array((np.ones(arcs), (network.arc_facility, np.arange(arcs))))
    matrix = vstack([program.matrix[:-arcs], summed @ program.matrix[-arcs:]])
    limit = np.r_[program.limit[:-arcs], np.zeros(len(network.helper))]
    whole = np.arange(len(program.gain)) < len(network.helper)
    constraints = [LinearConstraint(matrix, ub=limit)]
    outcome = minimise(-program.gain, constraints, upper=1.0, integral=whole, time_limit=time_limit)
    return (
        np.zeros(whole.sum(), bool) if outcome.solution is None else outcome.solution[whole] > 0.5
    )


def highs(args):
    """Requests served. HiGHS's caches are routed by a maximum flow, outside its time."""
    yield (
        "Scenario",
        "`facility`",
        "Bound",
        "Gap",
        "Seconds",
        "HiGHS's seconds",
        "HiGHS, eq. (4) by arc",
        "By facility",
    )
    for name in CITIES:
        scenario = Scenario.read(args.scenarios / f"{name}.json")
        started = time.monotonic()
        served, bound, seconds = timed(scenario)
        limit, size = 20 * (time.monotonic() - started), scenario.files[0].size
        network = routing_problem(scenario).network
        rivals = optimise(network, time_limit=limit).opened, by_facility(network, limit)
        figures = served // size, bound // size, f"{bound / served - 1:.2%}", f"{seconds:.1f}"
        yield name, *figures, f"{limit:.0f}", *(place(network, each).served for each in rivals)


def solvers(args):
    """Requests served."""
    scenarios = {name: case(name) for name in ("crowd-8", "crowd-12")}
    scenarios |= {name: Scenario.read(args.scenarios / f"{name}.json") for name in CITIES}
    yield "Solver", *scenarios
    for solver in SOLVERS:
        cells = []
        for scenario in scenarios.values():
            try:
                served, _, seconds = timed(scenario, solver)
                cells.append(f"{served // scenario.files[0].size} in {seconds:.2f} s")
            except InputError:
                cells.append("refused")
        yield f"`{solver}`", *cells


def repeated(scenario, copies):
    """Return copies of the helpers and users side by side, with one catalogue."""
    data = scenario.model_dump()
    helpers = [h | {"id": f"{h['id']}/{n}"} for n in range(copies) for h in data["helpers"]]
    users = [
        user | {"id": f"{user['id']}/{n}", "helpers": [f"{h}/{n}" for h in user["helpers"]]}
        for n in range(copies)
        for user in data["users"]
    ]
    return Scenario(**data | {"helpers": helpers, "users": users})


def grown(path, copies, factor):
    figures = timed(scaled(repeated(Scenario.read(path), copies), factor))
    return *figures, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def scale(args):
    """Each row runs in a process of its own."""
    yield "Melbourne", "Proven gap", "Seconds", "Ratio", "Peak MiB"
    sizes = {"As it is": (1, 1), "10 times as large": (10, 1), "Counts times 10^6": (1, 10**6)}
    base = None
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for label, size in sizes.items():
            job = pool.submit(grown, args.scenarios / "melbourne-125.json", *size)
            served, bound, seconds, memory = job.result()
            base = base or seconds
            yield (
                label,
                f"{bound / served - 1:.2%}",
                f"{seconds:.1f}",
                f"{seconds / base:.1f}",
                f"{memory:.0f}",
            )


def read_holmberg(path):
    numbers = np.array(path.read_text().replace("\0", " ").split(), float)
    facilities, clients = numbers[:2].astype(int)
    sizes = np.cumsum([2 * facilities, clients, facilities * clients])
    sites, demand, costs, _ = np.split(numbers[2:], sizes)
    unit_cost = (costs.reshape(facilities, clients) / demand).T
    return LocationProblem.from_costs(sites[1::2], sites[::2], demand, unit_cost)


def holmberg(args):
    """The approximations give (cost over the optimum, greatest load over capacity)."""
    yield "Instance", "Published optimum", "`solve_exactly`", "`filter_and_round`", "`local_search`"
    with (args.holmberg / "optima.csv").open() as file:
        published = {row["instance"]: int(row["optimum"]) for row in csv.DictReader(file)}
    for name, optimum in published.items():
        problem = read_holmberg(args.holmberg / name)
        best, *rounded = (
            solver(problem).checked(problem)
            for solver in (solve_exactly, filter_and_round, local_search)
        )
        assert (problem.load(best) <= problem.capacity).all()
        assert round(problem.cost(best)) == optimum
        pairs = [(problem.cost(r), max(problem.load(r) / problem.capacity)) for r in rounded]
        factors = (f"({cost / optimum:.3f}, {load:.2f})" for cost, load in pairs)
        yield name, optimum, round(problem.cost(best)), *factors


def main():
    # Scale is first, since a child process inherits its parent's peak of memory.
    parts = {part.__name__: part for part in (scale, highs, optima, fresh, solvers, holmberg)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", type=Path)
    parser.add_argument("holmberg", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    for name in args.only:
        print(f"\n### {name}\n")
        for number, row in enumerate(parts[name](args)):
            print(f"| {' | '.join(map(str, row))} |", flush=True)
            if number == 0:
                print(f"|{'---|' * len(row)}")


if __name__ == "__main__":
    main()
