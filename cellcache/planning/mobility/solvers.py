"""The table of storage solvers, and running one without a fleet."""

import time
from dataclasses import dataclass, replace
from typing import Protocol

from cellcache.config.errors import InputError
from cellcache.planning.bundles import SMALL_CATALOGUE
from cellcache.planning.mobility.bundling import Grain
from cellcache.planning.mobility.cooperative.solver import cooperative
from cellcache.planning.mobility.exchange import Steps, StorageResult
from cellcache.planning.mobility.failure import failure
from cellcache.planning.mobility.independent import aca, hua
from cellcache.planning.mobility.local_solver import LocalSolver
from cellcache.planning.mobility.problem import StorageProblem
from cellcache.planning.mobility.questioning import Asking, T


class StorageMethod(Protocol):
    """The signature of every solver. Only a time limit, in seconds, may make two runs differ."""

    def __call__(
        self, problem: StorageProblem, *, seed: int, time_limit: float | None
    ) -> Steps: ...


@dataclass(frozen=True)
class StorageSolver:
    """A row of the table of storage solvers.

    Attributes:
        summary: What the solver does, in a line for `--help`.
        steps: A generator function `(problem, *, seed, time_limit)`. It may yield questions for
            helpers and be sent their answers, and it returns a `StorageResult`.
        distributed: Whether the helpers do the work, so that it can run on a fleet.
        grain: How files are bundled for it. With None it is given the real files, unless they
            are too many for that.
    """

    summary: str
    steps: StorageMethod
    distributed: bool = True
    grain: Grain | None = None


def oca(problem: StorageProblem, *, seed: int, time_limit: float | None) -> Steps:
    """The Optimal Coded Algorithm. If time runs out, the best plan known and a proven bound."""
    from cellcache.planning.mobility.mip import StorageProgram  # a helper never loads scipy

    yield from ()  # it asks the helpers nothing
    started = time.monotonic()
    program = StorageProgram(problem)
    if time_limit is None:
        return program.solve(None)
    known = solve(problem, "cooperative", seed=seed, time_limit=time_limit / 2)
    found = program.solve(started + time_limit - time.monotonic())
    best = min(found, known, key=lambda result: failure(problem, result.allocation).probability)
    bound = max(found.failure_lower_bound or 0.0, known.failure_lower_bound or 0.0)
    return StorageResult(best.allocation, min(bound, failure(problem, best.allocation).probability))


FINE = Grain(alone=5_000, per_cache=256, most=2_000)
"""For solvers that ask each helper only once, and so can afford many bundles."""

SOLVERS: dict[str, StorageSolver] = {
    "hua": StorageSolver(
        "Heuristic Uncoded Algorithm: the most popular whole files",
        hua,
        grain=replace(FINE, whole_files=True),
    ),
    "aca": StorageSolver(
        "Approximation Coded Algorithm: the greatest expected download", aca, grain=FINE
    ),
    "oca": StorageSolver(
        "Optimal Coded Algorithm: an integer program, for small cases", oca, distributed=False
    ),
    "cooperative": StorageSolver(
        "best replies between neighbours, with a proven gap",
        cooperative,
        grain=Grain(alone=SMALL_CATALOGUE, per_cache=32, most=256),
    ),
}
DEFAULT = "cooperative"


def solve(
    problem: StorageProblem, name: str = DEFAULT, *, seed: int = 0, time_limit: float | None = None
) -> StorageResult:
    """Run a solver in this process, with the result that a fleet would reach."""
    if name not in SOLVERS:
        raise InputError(f"there is no storage solver {name!r}: choose from {', '.join(SOLVERS)}")
    return answer_locally(SOLVERS[name].steps(problem, seed=seed, time_limit=time_limit), problem)


def answer_locally(steps: Steps, problem: StorageProblem) -> StorageResult:
    """Run a solver's steps to their end, with a `LocalSolver` in the place of each helper."""
    caches, rates = problem.cache_bytes.tolist(), problem.slot_bytes.tolist()
    return answer_with(steps, list(map(LocalSolver, caches, rates)))


def answer_with(steps: Asking[T], helpers: list[LocalSolver]) -> T:
    """Put each question of the steps to its helper, and return their result."""
    try:
        questions = next(steps)
        while True:
            questions = steps.send({h: helpers[h].answer(asked) for h, asked in questions.items()})
    except StopIteration as end:
        result: T = end.value
        return result
