"""The probability that a request is not complete by its deadline, eq. (2)."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.config.errors import InputError
from cellcache.planning.mobility.problem import StorageProblem
from cellcache.planning.mobility.walks import Walks, group_walks

MAX_SAMPLE = 200_000
MAX_SAMPLED_SLOTS = 3_000_000


class Purpose(IntEnum):
    """One seed gives a separate sample for each use, so that no plan is judged on its own."""

    SOLVING = 1
    CHOOSING = 2
    JUDGING = 3


@dataclass(frozen=True)
class Failure:
    """How often requests fall back to the macro station."""

    probability: float
    interval: tuple[float, float] | None = None
    """A 95% interval if the walks were sampled, and None if the probability is exact."""


def failure(problem: StorageProblem, allocation: Floats, *, seed: int = 0) -> Failure:
    """Judge (helpers, files) stored fractions: exactly, or on a sample if walks are too many."""
    walks = problem.walks or sampled(problem, seed, Purpose.JUDGING)
    failed = 1 - problem.served(walks, allocation * problem.sizes)
    mean = _probability(walks.probability @ failed)
    if problem.walks:
        return Failure(mean)
    count = sample_size(problem)
    # 3 / count is the "rule of three", for walks so rare that the sample shows none.
    margin = 1.96 * math.sqrt(walks.probability @ (failed - mean) ** 2 / count) + 3 / count
    return Failure(mean, (_probability(mean - margin), _probability(mean + margin)))


def failure_on_walks(
    problem: StorageProblem, allocation: Floats, walks: Ints, counts: Ints
) -> float:
    """Judge an allocation on (n, deadline) walks that were each seen `counts` times."""
    if not counts.any():
        raise InputError("there are no walks to judge the plan on")
    seen = group_walks(problem.chain, walks, counts.astype(float))
    return _probability(1 - seen.probability @ problem.served(seen, allocation * problem.sizes))


def sample_walks(problem: StorageProblem, count: int, rng: np.random.Generator) -> Ints:
    """Draw (count, deadline) walks from the chain."""
    return problem.chain.sample(count, rng)


def sample_size(problem: StorageProblem) -> int:
    """Return how many walks a sample has."""
    return min(MAX_SAMPLE, MAX_SAMPLED_SLOTS // problem.chain.deadline)


def sampled(problem: StorageProblem, seed: int, purpose: Purpose, count: int = 0) -> Walks:
    """Draw and group the sample that a seed gives for one purpose."""
    count = count or sample_size(problem)
    walks = sample_walks(problem, count, np.random.default_rng([purpose, seed % 2**64]))
    return group_walks(problem.chain, walks, np.ones(count))


def _probability(value: float | Floats) -> float:
    return min(max(float(value), 0.0), 1.0)
