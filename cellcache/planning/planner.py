"""From a scenario to a plan: first the crowd's pins and routes, then the moving users' storage."""

import time
from dataclasses import dataclass, replace

import numpy as np

from cellcache.config.arrays import Bools, Ints
from cellcache.config.catalogue import Catalogue
from cellcache.config.errors import InputError
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.planning.bundles import Bundles
from cellcache.planning.mobility import solvers as storage_solvers
from cellcache.planning.mobility.bundling import bundle
from cellcache.planning.mobility.exchange import StorageResult
from cellcache.planning.mobility.local_solver import LocalSolver
from cellcache.planning.mobility.problem import MovingUsers, StorageProblem
from cellcache.planning.mobility.questioning import Asking
from cellcache.planning.mobility.solvers import StorageSolver
from cellcache.planning.plan_arrays import PlanArrays
from cellcache.planning.progress import report
from cellcache.planning.routing import solvers as routing_solvers
from cellcache.planning.routing.caches import Caches
from cellcache.planning.routing.problem import RoutingProblem, routing_problem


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
    compact: bool = False,
) -> Plan:
    """Decide what each helper stores and where each request goes, in this process.

    Args:
        scenario: What to plan for.
        storage: The solver for moving users, a key of `cellcache.solvers.STORAGE_SOLVERS`.
        routing: The solver for the crowd, a key of `cellcache.solvers.ROUTING_SOLVERS`.
        time_limit: Seconds after which solvers stop with the best plan so far. Without it, the
            same arguments always give the same plan.
        seed: The source of every random choice.
        compact: Return a plan of format 2, whose size does not grow with helpers times files.
            It is implied past a million files, or 100 million helpers times files.

    Returns:
        A plan that has been checked against the scenario, with its figures.

    Raises:
        InputError: An option is wrong, or the scenario is too large for the solver.
    """
    options = Options(storage=storage, routing=routing, time_limit=time_limit, seed=seed)
    arrays = solve(scenario, options)
    report("Checking the plan")
    return arrays.plan(compact=compact)


def solve(scenario: Scenario, options: Options) -> PlanArrays:
    """Run `deliberate` to its end, with a local solver in the place of each helper."""
    helpers = [LocalSolver(helper.cache, helper.slot_bytes or 0) for helper in scenario.helpers]
    return storage_solvers.answer_with(deliberate(scenario, options, bundled=True), helpers)


def deliberate(
    scenario: Scenario,
    options: Options,
    pinned_before: Bools | Caches | None = None,
    *,
    bundled: bool = False,
    previous: Bundles | None = None,
) -> Asking[PlanArrays]:
    """The coordinator's side of planning. It yields questions by helper, and is sent answers.

    The crowd keeps `pinned_before` if that is as good, and files keep their `previous` bundle
    unless demand has changed. Unless `bundled`, each file is a bundle of its own, which is all
    that a helper of the first release understands.
    """
    started, catalogue = time.monotonic(), Catalogue.of(scenario)
    crowd = serve_crowd(scenario, options, pinned_before)
    if scenario.mobility is None:
        bundles = Bundles.coarsest(catalogue) if bundled else Bundles.singles(catalogue)
        return crowd.arrays(scenario, bundles, options.seed)
    users, solver = MovingUsers.of(scenario, catalogue), storage_solvers.SOLVERS[options.storage]
    bundles = (
        bundles_for(solver, scenario, users, previous) if bundled else Bundles.singles(catalogue)
    )
    arrays = crowd.arrays(scenario, bundles, options.seed)
    problem = users.problem(arrays.bundles, arrays.pinned)
    time_left = options.time_limit and max(options.time_limit - time.monotonic() + started, 1e-3)
    report(f"Solving for moving users with {options.storage}")
    result = yield from solver.steps(problem, seed=options.seed, time_limit=time_left)
    return with_storage(arrays, problem, solver, result)


def bundles_for(
    solver: StorageSolver, scenario: Scenario, users: MovingUsers, previous: Bundles | None = None
) -> Bundles:
    """Bundle the files as a solver wants them."""
    if solver.grain is None and not scenario.needs_compact:
        return Bundles.singles(users.catalogue)
    report(f"Bundling {len(users.catalogue):,} files")
    return bundle(users, solver.grain or storage_solvers.FINE, previous)


def with_storage(
    arrays: PlanArrays, problem: StorageProblem, solver: StorageSolver, result: StorageResult
) -> PlanArrays:
    """Add a storage solver's result to the crowd's plan."""
    # A solver that took bundles for files has proved nothing about the files.
    proven = solver.grain is not None or problem.bundles.is_singles
    bound = result.failure_lower_bound if proven else None
    return replace(arrays, storage=problem, allocation=result.allocation, failure_lower_bound=bound)


@dataclass(frozen=True, eq=False)
class ServedCrowd:
    """The pins and routes for a scenario's crowd. If it has none, they are empty."""

    pins: Caches
    routes: Ints
    problem: RoutingProblem | None = None
    macro_bytes_lower_bound: int | None = None

    def arrays(self, scenario: Scenario, bundles: Bundles, seed: int) -> PlanArrays:
        """Return the plan that stores only the pins, on `bundles` split as far as that needs."""
        pins = self.pins
        bundles, _ = bundles.split_by(pins.helper, pins.file, 1)
        allocation = bundles.table(len(scenario.helpers), pins.helper, pins.file, 1)
        return PlanArrays(
            scenario,
            bundles,
            allocation,
            allocation > 0,
            self.routes,
            routing=self.problem,
            macro_bytes_lower_bound=self.macro_bytes_lower_bound,
            seed=seed,
        )


def serve_crowd(
    scenario: Scenario, options: Options, start: Bools | Caches | None = None
) -> ServedCrowd:
    """Choose the crowd's pins and routes, in its share of the caches and of the time."""
    shape, routes = (len(scenario.helpers), len(scenario.files)), np.zeros((0, 4), np.int64)
    if scenario.users is None:
        return ServedCrowd(Caches.from_pairs(shape, routes[:, 2], routes[:, 1]), routes)
    report(f"Solving for the crowd with {options.routing}")
    shared = scenario.mobility is not None
    problem = routing_problem(scenario, scenario.pinned_share if shared else 1.0)
    time_limit = options.time_limit and options.time_limit / (2 if shared else 1)
    result = routing_solvers.solve(
        problem, options.routing, seed=options.seed, time_limit=time_limit, start=start
    )
    pins, routes = result.caches, result.routes
    if shared:  # a file that serves no route would only take room from moving users
        pins = Caches.from_pairs(shape, routes[:, 2], routes[:, 1])
    return ServedCrowd(pins, routes, problem, result.macro_bytes_lower_bound)
