"""From a scenario to a plan: first the crowd's pins and routes, then the moving users' storage."""

import time
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from cellcache.config.arrays import Bools
from cellcache.config.errors import InputError
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.planning.mobility import solvers as storage_solvers
from cellcache.planning.mobility.exchange import Answer, Question
from cellcache.planning.mobility.local_solver import LocalSolver
from cellcache.planning.mobility.problem import storage_problem
from cellcache.planning.plan_arrays import PlanArrays
from cellcache.planning.routing import solvers as routing_solvers
from cellcache.planning.routing.problem import routing_problem


@dataclass(frozen=True, kw_only=True)
class Options:
    """Which solvers to use. Only a time limit, in seconds, can make two runs differ."""

    storage: str = storage_solvers.DEFAULT
    routing: str = routing_solvers.DEFAULT
    time_limit: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        for problem, name, table in (
            ("storage", self.storage, storage_solvers.SOLVERS),
            ("routing", self.routing, routing_solvers.SOLVERS),
        ):
            if name not in table:
                names = ", ".join(table)
                raise InputError(f"there is no {problem} solver {name!r}: choose from {names}")
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError("the time limit must be above 0 seconds")
        if self.seed < 0:
            raise InputError("the seed must be 0 or more")


BASELINE = Options(storage="hua", routing="popular")


def plan(
    scenario: Scenario,
    *,
    storage: str = Options.storage,
    routing: str = Options.routing,
    time_limit: float | None = None,
    seed: int = 0,
) -> Plan:
    """Decide what each helper stores and where each request goes, in this process."""
    options = Options(storage=storage, routing=routing, time_limit=time_limit, seed=seed)
    return solve(scenario, options).plan()


def solve(scenario: Scenario, options: Options) -> PlanArrays:
    """Run `deliberate` to its end, with a local solver in the place of each helper."""
    helpers = [LocalSolver(helper.cache, helper.slot_bytes or 0) for helper in scenario.helpers]
    return storage_solvers.answer_with(deliberate(scenario, options), helpers)


def deliberate(
    scenario: Scenario, options: Options, pinned_before: Bools | None = None
) -> Generator[dict[int, Question], dict[int, Answer], PlanArrays]:
    """The coordinator's side of planning. It yields questions by helper, and is sent answers."""
    started = time.monotonic()
    arrays = _serve_crowd(scenario, options, pinned_before)
    if scenario.mobility is None:
        return arrays
    time_left = options.time_limit and max(options.time_limit - time.monotonic() + started, 1e-3)
    problem = storage_problem(scenario, arrays.pinned)
    solver = storage_solvers.SOLVERS[options.storage]
    result = yield from solver.steps(problem, seed=options.seed, time_limit=time_left)
    return replace(
        arrays,
        storage=problem,
        allocation=result.allocation,
        failure_lower_bound=result.failure_lower_bound,
    )


def _serve_crowd(scenario: Scenario, options: Options, start: Bools | None) -> PlanArrays:
    pinned = np.zeros((len(scenario.helpers), len(scenario.files)), bool)
    if scenario.users is None:
        no_routes = np.zeros((0, 4), np.int64)
        return PlanArrays(scenario, pinned.astype(float), pinned, no_routes, seed=options.seed)
    shared = scenario.mobility is not None
    problem = routing_problem(scenario, scenario.pinned_share if shared else 1.0)
    time_limit = options.time_limit and options.time_limit / (2 if shared else 1)
    result = routing_solvers.solve(
        problem, options.routing, seed=options.seed, time_limit=time_limit, start=start
    )
    if shared:  # a file that serves no route would only take room from moving users
        pinned[result.routes[:, 2], result.routes[:, 1]] = True
    else:
        pinned = result.cached
    return PlanArrays(
        scenario,
        pinned.astype(float),
        pinned,
        result.routes,
        routing=problem,
        macro_bytes_lower_bound=result.macro_bytes_lower_bound,
        seed=options.seed,
    )
