"""The analysis of section V: chain E, and the Chernoff-Hoeffding bound (12) that ACA minimises.

Chain E has a root, and a state for each file and each partial walk. The root starts a request
with probability alpha, and a finished walk returns to it. E is far too large to build, but each
figure has a closed form, or follows from the small chain of its levels 0 to d.
"""

import math
from dataclasses import dataclass

import numpy as np

from cellcache.config.arrays import Floats
from cellcache.config.errors import InputError
from cellcache.planning.mobility.knapsack import useful_slots
from cellcache.planning.mobility.problem import StorageProblem
from cellcache.planning.mobility.subproblem import Subproblems

MIXED = 1 / 8
"""The distance from the stationary distribution that defines the mixing time."""
MAX_DOUBLINGS = 40


@dataclass(frozen=True)
class Analysis:
    """The figures of section V for one allocation."""

    alpha: float
    c: float
    log10_states: float
    """The size of E, 1 + |O| * (n + ... + n^d), before states that cannot happen are dropped."""
    stationary_root: float
    """pi(0). Any other state has `stationary_level` times the probability of its file and walk."""
    stationary_level: float
    """The stationary probability of each of the levels 1 to d."""
    norm: float
    """The pi-norm of the initial distribution phi."""
    mixing_time: int
    """T, in steps."""
    expected_download: float
    """E[Y], the share of its file that a request can download, on average. It may exceed 1."""
    mu: float
    """The expected weight of a state under pi, eq. (13)."""
    exponent: float | None
    """(mu * d + 1 / (mu * d) - 2) / (72 * T), or None if mu * d < 1, where (12) does not apply."""
    bound: float | None
    """c * norm * exp(-exponent), or None likewise. Above 1 it says nothing."""


def analyse(
    problem: StorageProblem, allocation: Floats, *, alpha: float = 0.5, c: float = 1.0
) -> Analysis:
    """Analyse (helpers, files) stored fractions. The thesis leaves `alpha` and `c` open."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha}")
    if not 0 < c < math.inf:
        raise InputError(f"the constant c must be above 0, not {c}")
    helpers, files = len(allocation), len(problem.bundles.catalogue)
    deadline = problem.chain.deadline
    level = alpha / (1 + alpha * deadline)
    download = _expected_download(problem, allocation)
    mixing_time, norm = _mixing_time(alpha, deadline), 1 / math.sqrt(level)
    weight = download * level * deadline
    exponent = (weight + 1 / weight - 2) / (72 * mixing_time) if weight >= 1 else None
    return Analysis(
        alpha=alpha,
        c=c,
        log10_states=math.log10(1 + files * sum(helpers**i for i in range(1, deadline + 1))),
        stationary_root=level / alpha,
        stationary_level=level,
        norm=norm,
        mixing_time=mixing_time,
        expected_download=download,
        mu=download * level,
        exponent=exponent,
        bound=None if exponent is None else c * norm * math.exp(-exponent),
    )


def _expected_download(problem: StorageProblem, allocation: Floats) -> float:
    """Sum eq. (14) times u over helpers, real files and meetings."""
    subproblems, by_size, total = Subproblems(problem), problem.by_size, 0.0
    for helper in np.flatnonzero(allocation.any(axis=1)).tolist():
        [held] = np.nonzero(allocation[helper])
        (profiles, chain), stored = subproblems.chain_to(helper), allocation[helper, held]
        slot_bytes = int(problem.slot_bytes[helper])
        slots = useful_slots(problem.bundles.largest[held], slot_bytes, chain.deadline)
        before = np.zeros(len(profiles))
        for k, at_least in enumerate(chain.meetings(0, slots).T, start=1):
            # k meetings give all that is stored of a small file, and k slots of a large one.
            sent = float(k * slot_bytes)
            files = profiles[:, None], held, sent / np.maximum(stored, 1e-200)
            got = (stored * by_size.up_to(*files) + sent * by_size.per_byte_above(*files)).sum(1)
            total, before = total + float(at_least @ (got - before)), got
    return total


def _mixing_time(alpha: float, deadline: int) -> int:
    """Return T. The slowest start is level 1, which takes d steps to reach the root.

    From the root on, each level's states are in their stationary proportions, so the distance
    is that of the chain of levels. It never grows, so powers of two can search for T.
    """
    step = np.roll(np.eye(deadline + 1), 1, axis=1)
    step[0, :2] = 1 - alpha, alpha
    stationary = np.append(1, np.full(deadline, alpha)) / (1 + alpha * deadline)

    def far(distribution: Floats) -> bool:
        return bool(np.abs(distribution - stationary).sum() / 2 > MIXED)

    distribution = np.eye(1, deadline + 1)[0]
    if not far(distribution):
        return deadline
    powers = [step]
    while far(powers[-1][0]):
        if len(powers) > MAX_DOUBLINGS:
            raise InputError(f"with alpha {alpha}, chain E is too close to a cycle to mix")
        powers.append(powers[-1] @ powers[-1])
    steps = 0  # the most after which the chain is still far
    for doublings, power in reversed(list(enumerate(powers))):
        if far(later := distribution @ power):
            distribution, steps = later, steps + 2**doublings
    return deadline + steps + 1
