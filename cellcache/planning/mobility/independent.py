"""The thesis's two distributed methods, in which each helper decides alone."""

from cellcache.planning.mobility.exchange import Question, Steps, StorageResult
from cellcache.planning.mobility.problem import StorageProblem
from cellcache.planning.mobility.questioning import Questioner
from cellcache.planning.mobility.subproblem import Subproblems


def hua(problem: StorageProblem, *, seed: int, time_limit: float | None) -> Steps:
    """The Heuristic Uncoded Algorithm: each helper stores its most popular whole files."""
    subproblems = Subproblems(problem)
    stored = yield from Questioner(problem).ask_all(
        lambda helper: Question(
            task="popular", statistics=subproblems.statistics(helper, alone=True)
        )
    )
    return StorageResult(stored / problem.sizes)


def aca(problem: StorageProblem, *, seed: int, time_limit: float | None) -> Steps:
    """The Approximation Coded Algorithm: each helper maximises the expected download, eq. (17)."""
    subproblems = Subproblems(problem)
    stored = yield from Questioner(problem).ask_all(
        lambda helper: Question(task="knapsack", statistics=subproblems.statistics(helper))
    )
    return StorageResult(stored / problem.sizes)
