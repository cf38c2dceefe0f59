"""Random changes that take a few helpers out of a local optimum together."""

import numpy as np

from cellcache.config.arrays import Floats, Ints

SHARES = np.array([0, 1 / 4, 1 / 3, 1 / 2, 1 / 2, 1])


def perturbed(plans: Floats, sizes: Ints, demand: Floats, rng: np.random.Generator) -> Floats:
    """Return (helpers, plans, files) bytes with one or two perturbations in each plan.

    Each picks a file and some of the helpers. It gives them all one share of the file, or each
    a random share, or swaps their shares of it with those of another file. Caches may overflow:
    the result is only what helpers are told of each other, and each then replies with what fits.
    """
    helpers, count, _ = plans.shape
    held = plans.any(axis=(0, 1))
    files = np.argsort(np.where(held, -np.inf, -demand / sizes), kind="stable")[: held.sum() + 4]
    plans, plan = plans.copy(), np.arange(count)
    for chance in (1, 1 / 2):
        file, other = rng.choice(files, (2, count))
        hit = rng.random((helpers, count)) < rng.choice([0.4, 0.7, 1], count)
        hit &= rng.random(count) < chance
        kind = rng.integers(3, size=count)
        first, second = plans[:, plan, file], plans[:, plan, other]
        shares = np.where(kind == 0, rng.choice(SHARES, count), rng.random((helpers, count)))
        amounts = np.where(kind == 2, second, np.ceil(shares * sizes[file]))
        plans[:, plan, other] = np.where(hit & (kind == 2), first, second)
        plans[:, plan, file] = np.where(hit, amounts, first)
    return np.minimum(plans, sizes)
