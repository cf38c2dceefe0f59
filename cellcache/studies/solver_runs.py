"""One problem of one scenario, set up once for every solver that takes it on."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import cellcache.planning.highs  # noqa: F401  (so that no solver's time includes loading scipy)
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.planning import planner
from cellcache.planning.mobility import solvers as storage_solvers
from cellcache.planning.mobility.exchange import StorageResult
from cellcache.planning.mobility.problem import storage_problem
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
    pinned = None
    if scenario.users is not None:
        options = planner.Options(storage="hua", seed=seed, time_limit=time_limit)
        pinned = planner.solve(scenario, options).pinned
    problem = storage_problem(scenario, pinned)
    _ = problem.walks  # shared, so charged to no solver

    def judge(result: StorageResult) -> Fields:
        arrays = PlanArrays(
            scenario,
            result.allocation,
            problem.pinned,
            routes=np.zeros((0, 4), np.int64),
            storage=problem,
            failure_lower_bound=result.failure_lower_bound,
            seed=seed,
        )
        figures = arrays.plan().figures()
        fields = {name: figures[name] for name in figures if name.startswith("failure")}
        if seen:
            fields["trace_failure_probability"] = seen.failure(problem, result.allocation)
        return fields

    return SolverRuns(partial(storage_solvers.solve, problem, seed=seed), judge)


def routing_runs(scenario: Scenario, seed: int) -> SolverRuns:
    """For the crowd. If users also move, solvers get `pinned_share` of each cache."""
    problem = routing_problem(scenario, scenario.pinned_share if scenario.mobility else 1)
    _ = problem.network  # shared, so charged to no solver

    def judge(result: RoutingResult) -> Fields:
        cached, bound = result.cached, result.macro_bytes_lower_bound
        arrays = PlanArrays(
            scenario, cached.astype(float), cached, result.routes, macro_bytes_lower_bound=bound
        )
        repair = result.repair and _repaired(scenario, result.repair)
        return arrays.plan().figures() | {"total_bytes": problem.total_bytes, "repair": repair}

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
