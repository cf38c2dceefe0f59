"""Learning the popularity of a catalogue that has far more files than recent requests.

If each file's share faded at the usual pace, a few thousand requests would leave most of a million
files with none, and the rest with a share that is mere chance. So only a bundle's share fades at
that pace. Within a bundle, shares move as slowly as its number of files demands. A file whose
requests cannot be chance is treated as a bundle of its own, and is followed at once.
"""

import math
from collections.abc import Mapping

import numpy as np

from cellcache.config.arrays import Bools, Floats
from cellcache.planning.bundles import Bundles

FILES_PER_MEMORY = 100
"""The memory suits a catalogue of this many files. Within a bundle it grows in proportion."""
FALSE_ALARMS = 1e-3
"""The chance that in one round some file seems to have changed, although demand is steady."""
NEGLIGIBLE = 1e-6
"""The share of an average file's popularity below which a file is forgotten."""


def fade_in_bundles(
    weights: Mapping[str, float], counts: Mapping[str, float], memory: float, bundles: Bundles
) -> dict[str, float]:
    """Move a popularity towards counts of requests, and return it as shares."""
    ids = list({**weights, **counts})
    old, seen = np.zeros(len(ids)), np.array([counts.get(file, 0) for file in ids], float)
    old[: len(weights)] = np.fromiter(weights.values(), float, len(weights))
    old /= old.sum()
    number = bundles.catalogue.numbers(ids)
    alone = (number < 0) | _surprising(old, seen, len(bundles.catalogue))
    group = np.where(alone, len(bundles) + alone.cumsum(), bundles.label[number])
    share, asked = (np.bincount(group, each).astype(float)[group] for each in (old, seen))
    files = np.where(alone, 1, bundles.counts[bundles.label[number]])

    kept = np.exp(-asked * FILES_PER_MEMORY / (memory * files)) * (share > 0)
    within = kept * _ratio(old, share) + (1 - kept) * _ratio(seen, asked)
    kept_in_all = math.exp(-seen.sum() / memory)
    new = within * (kept_in_all * share + (1 - kept_in_all) * asked / seen.sum())
    new[new < NEGLIGIBLE / len(ids)] = 0
    return {file: x for file, x in zip(ids, (new / new.sum()).tolist(), strict=True) if x}


def _surprising(shares: Floats, seen: Floats, files: int) -> Bools:
    """Mark the counts that are too far from their Poisson mean, by Chernoff's bound.

    A rise is measured from at least the average share, or the first request for a file that
    nobody had asked for would be a surprise.
    """
    mean = seen.sum() * shares
    mean = np.where(seen > mean, np.clip(seen.sum() / files, mean, seen), mean)
    divergence = seen * np.log(np.where(seen > 0, _ratio(seen, mean), 1)) - (seen - mean)
    beyond: Bools = divergence > math.log(files / FALSE_ALARMS)
    return beyond


def _ratio(parts: Floats, wholes: Floats) -> Floats:
    ratio: Floats = np.divide(parts, wholes, out=np.zeros(len(parts)), where=wholes > 0)
    return ratio
