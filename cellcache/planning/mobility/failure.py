"""The probability that a request is not complete by its deadline, eq. (2)."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.config.errors import InputError
from cellcache.config.plan import COMPLETE
from cellcache.planning.mobility.problem import StorageProblem
from cellcache.planning.mobility.walks import BLOCK_CELLS, Walks, group_walks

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
    """Work out how often moving users' requests fail, eq. (2).

    Args:
        problem: The problem that a storage solver is given. If its files are bundles, the result
            is still that of the real files.
        allocation: The (helpers, files) stored fractions. They need not fit the caches.
        seed: Chooses the sample, if the walks are too many to list.

    Returns:
        The `probability`, and its 95% `interval` if it comes from a sample and is not exact.
    """
    walks = problem.walks or sampled(problem, seed, Purpose.JUDGING)
    failed = 1 - _served(problem, walks, allocation)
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
    return _probability(1 - seen.probability @ _served(problem, seen, allocation))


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


def _served(problem: StorageProblem, walks: Walks, allocation: Floats) -> Floats:
    """Return the share of each group's requests that complete, counting file by file."""
    served = problem.served(walks, allocation * problem.sizes)
    # That counts the bundles whose largest file completes. Of others, smaller files may.
    smallest, largest = problem.bundles.smallest, problem.bundles.largest
    mixed = np.flatnonzero((smallest < largest) & allocation.any(axis=0))
    limits, width = walks.limits(problem.slot_bytes), max(BLOCK_CELLS // walks.stops.size, 1)
    for start in range(0, len(mixed), width):
        block = mixed[start : start + width]
        stored, sizes = allocation[:, block] * problem.sizes[block], problem.sizes[block]
        some, every = (
            walks.downloads(stored, sizes / size[block], problem.slot_bytes) >= COMPLETE * sizes
            for size in (smallest, largest)
        )
        group, column = np.nonzero(some & ~every)
        if len(group):
            stops, bundle = walks.stops[:, group], block[column]
            size = _largest_complete(allocation[walks.helper[stops], bundle], limits[stops])
            shares = problem.by_size.up_to(walks.profile[group], bundle, size)
            served += np.bincount(group, shares, len(served))
    return served


def _largest_complete(fractions: Floats, limits: Floats) -> Floats:
    """Return the largest size s for which the sum of min(fraction * s, limit) is all of s.

    Both are (stops, cases). As s grows, the stops reach their limits in order of limit over
    fraction. Once the first k have, s may be at most their limits over what the others lack.
    """
    order = (limits / np.maximum(fractions, 1e-200)).argsort(axis=0)
    fractions, limits = (np.take_along_axis(array, order, 0) for array in (fractions, limits))
    lacking = COMPLETE - (fractions.sum(axis=0) - fractions.cumsum(axis=0))
    sizes = np.where(lacking > 0, limits.cumsum(axis=0) / np.maximum(lacking, 1e-200), np.inf)
    largest: Floats = sizes.min(axis=0)
    return largest


def _probability(value: float | Floats) -> float:
    return min(max(float(value), 0.0), 1.0)
