"""One problem of one scenario, set up once for every solver that takes it on."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import cellcache.planning.highs  # noqa: F401  (so that no solver's time includes loading scipy)
from cellcache.config.catalogue import Catalogue
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.planning import planner
from cellcache.planning.bundles import Bundles
from cellcache.planning.mobility import solvers as storage_solvers
from cellcache.planning.mobility.problem import MovingUsers
from cellcache.planning.plan_arrays import PlanArrays
from cellcache.planning.routing import solvers as routing_solvers
from cellcache.planning.routing.problem import Repair, RoutingResult, routing_problem
from cellcache.studies.rows import Repaired
from cellcache.studies.traces import Seen

Fields = dict[str, Any]
"""Some fields of a `Row`."""


@dataclass(frozen=True)
class SolverRuns:
    """How to run a solver by its name, and how to check and judge its result."""

    solve: Callable[..., Any]
    judge: Callable[[Any], Fields]

    def run(self, name: str, time_limit: float | None) -> Fields:
        """Return a solver's figures and time, or its reason to refuse."""
        started = time.monotonic()
        try:
            result = self.solve(name, time_limit=time_limit)
        except InputError as refusal:
            return {"refused": str(refusal)}
        seconds = time.monotonic() - started
        timed_out = seconds >= (time_limit or math.inf)
        return self.judge(result) | {"seconds": seconds, "timed_out": timed_out}


def storage_runs(
    scenario: Scenario, seen: Seen | None, seed: int, time_limit: float | None
) -> SolverRuns:
    """For moving users. If there is a crowd too, all solvers get the default solver's pins."""
    crowd = planner.serve_crowd(scenario, planner.Options(seed=seed, time_limit=time_limit))
    users = MovingUsers.of(scenario)
    _ = users.walks  # shared, so charged to no solver

    def solve(name: str, time_limit: float | None) -> PlanArrays:
        solver = storage_solvers.SOLVERS[name]
        arrays = crowd.arrays(scenario, planner.bundles_for(solver, scenario, users), seed)
        problem = users.problem(arrays.bundles, arrays.pinned)
        result = storage_solvers.solve(problem, name, seed=seed, time_limit=time_limit)
        return planner.with_storage(arrays, problem, solver, result)

    def judge(arrays: PlanArrays) -> Fields:
        figures = arrays.figures()
        fields = {name: figures[name] for name in figures if name.startswith("failure")}
        if seen and arrays.storage:
            fields["trace_failure_probability"] = seen.failure(arrays.storage, arrays.allocation)
        return fields

    return SolverRuns(solve, judge)


def routing_runs(scenario: Scenario, seed: int) -> SolverRuns:
    """For the crowd. If users also move, solvers get `pinned_share` of each cache."""
    problem = routing_problem(scenario, scenario.pinned_share if scenario.mobility else 1)
    _ = problem.network  # shared, so charged to no solver
    everything = Bundles.coarsest(Catalogue.of(scenario))

    def judge(result: RoutingResult) -> Fields:
        bound = result.macro_bytes_lower_bound
        crowd = planner.ServedCrowd(result.caches, result.routes, problem, bound)
        arrays = crowd.arrays(scenario, everything, seed)
        repair = result.repair and _repaired(scenario, result.repair)
        totals = {"total_bytes": problem.total_bytes, "total_requests": problem.total_requests}
        return arrays.figures() | totals | {"repair": repair}

    return SolverRuns(partial(routing_solvers.solve, problem, seed=seed), judge)


def _repaired(scenario: Scenario, repair: Repair) -> Repaired:
    extra = zip(scenario.helpers, repair.extra_bandwidth_bytes.tolist(), strict=True)
    return Repaired(
        macro_bytes_before_repair=repair.macro_bytes_before,
        evicted_files=repair.evicted_files,
        misrouted_requests=repair.misrouted_requests,
        macro_bytes_with_extra_bandwidth=repair.macro_bytes_with_extra_bandwidth,
        extra_bandwidth_bytes={helper.id: size for helper, size in extra if size},
    )
