"""One problem of one scenario, set up once for every solver that takes it on."""

import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

import cellcache.planning.highs  # noqa: F401  (so that no solver's time includes loading scipy)
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.planning import planner
from cellcache.planning.draft import Draft
from cellcache.planning.mobility import solvers as storage_solvers
from cellcache.planning.mobility.problem import storage_problem
from cellcache.planning.routing import solvers as routing_solvers
from cellcache.planning.routing.problem import Repair, routing_problem
from cellcache.studies.comparison import Repaired
from cellcache.studies.traces import Seen

Fields = dict[str, Any]
"""Some fields of a `Row`."""
Result = TypeVar("Result")

_NO_ROUTES = np.zeros((0, 4), np.int64)


class StorageContest:
    """For moving users. If there is a crowd too, all solvers get the default solver's pins."""

    def __init__(
        self, scenario: Scenario, seen: Seen | None, seed: int, time_limit: float | None
    ) -> None:
        pinned = None
        if scenario.users is not None:
            options = planner.Options(storage="hua", seed=seed, time_limit=time_limit)
            pinned = planner.solve(scenario, options).pinned
        self._scenario, self._seen, self._seed = scenario, seen, seed
        self._problem = storage_problem(scenario, pinned)
        _ = self._problem.walks  # shared, so charged to no solver

    def run(self, name: str, time_limit: float | None) -> Fields:
        """Solve, check the plan, and judge it."""
        problem = self._problem
        result, fields = _timed(storage_solvers.solve, problem, name, self._seed, time_limit)
        if result is None:
            return fields
        draft = Draft(
            self._scenario,
            result.allocation,
            problem.pinned,
            _NO_ROUTES,
            storage=problem,
            failure_lower_bound=result.failure_lower_bound,
            seed=self._seed,
        )
        if self._seen:
            fields["trace_failure_probability"] = self._seen.failure(problem, result.allocation)
        figures = draft.plan().figures()
        return fields | {key: figures[key] for key in figures if key.startswith("failure")}


class RoutingContest:
    """For the crowd. If users also move, solvers get `pinned_share` of each cache."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed = scenario, seed
        self._problem = routing_problem(scenario, scenario.pinned_share if scenario.mobility else 1)
        _ = self._problem.network  # shared, so charged to no solver

    def run(self, name: str, time_limit: float | None) -> Fields:
        """Solve, check the plan, and judge it."""
        problem = self._problem
        result, fields = _timed(routing_solvers.solve, problem, name, self._seed, time_limit)
        if result is None:
            return fields
        draft = Draft(
            self._scenario,
            result.cached.astype(float),
            result.cached,
            result.routes,
            routing=problem,
            macro_bytes_lower_bound=result.macro_bytes_lower_bound,
        )
        repair = result.repair and self._repaired(result.repair)
        return (
            fields | draft.plan().figures() | {"total_bytes": problem.total_bytes, "repair": repair}
        )

    def _repaired(self, repair: Repair) -> Repaired:
        extra = zip(self._scenario.helpers, repair.extra_bandwidth_bytes.tolist(), strict=True)
        return Repaired(
            macro_bytes_before_repair=repair.macro_bytes_before,
            evicted_files=repair.evicted_files,
            misrouted_requests=repair.misrouted_requests,
            macro_bytes_with_extra_bandwidth=repair.macro_bytes_with_extra_bandwidth,
            extra_bandwidth_bytes={helper.id: size for helper, size in extra if size},
        )


def _timed(
    solve: Callable[..., Result], problem: object, name: str, seed: int, time_limit: float | None
) -> tuple[Result | None, Fields]:
    started = time.monotonic()
    try:
        result = solve(problem, name, seed=seed, time_limit=time_limit)
    except InputError as refusal:
        return None, {"refused": str(refusal)}
    seconds = time.monotonic() - started
    return result, {"seconds": seconds, "timed_out": seconds >= (time_limit or math.inf)}
