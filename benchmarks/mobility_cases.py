"""Seeded scenarios of moving users, for the benchmarks."""

from itertools import cycle, islice

import numpy as np

from cellcache.config.scenario import Scenario

MB = 10**6
KINDS = {
    "fast": {"helpers": 8, "files": 10, "deadline": 3, "stay": 0.1},
    "slow": {"helpers": 6, "files": 8, "deadline": 3, "stay": 0.7},
    "deadline-4": {"helpers": 5, "files": 6, "deadline": 4, "stay": 0.4},
    "uneven": {"helpers": 5, "files": 6, "deadline": 3, "stay": 0.3, "uneven": True},
    "uneven-deadline-5": {"helpers": 4, "files": 5, "deadline": 5, "stay": 0.5, "uneven": True},
}


def zipf(files, shift):
    return {f"f{rank}": 1 / (rank + shift) for rank in range(1, files + 1)}


def small_case(seed, *, helpers, files, deadline, stay, uneven=False):
    """A ring of helpers with random chords. If uneven, sizes, rates and tastes all differ."""
    rng = np.random.default_rng(seed)
    ids = [f"h{number}" for number in range(1, helpers + 1)]
    popularity = zipf(files, shift=2)
    transitions = {}
    for here, name in enumerate(ids):
        others = {(here - 1) % helpers, (here + 1) % helpers, rng.integers(helpers)} - {here}
        shares = (1 - stay) * rng.dirichlet(np.ones(len(others)))
        transitions[name] = {name: stay} | {
            ids[other]: share for other, share in zip(sorted(others), shares, strict=True)
        }

    def helper(name):
        if not uneven:
            return {"id": name, "cache": 60 * MB, "slot_bytes": 15 * MB}
        return {
            "id": name,
            "cache": int(rng.integers(30, 71)) * MB,
            "slot_bytes": int(rng.choice([10, 15, 22])) * MB,
            "popularity": {file: share * rng.gamma(3) for file, share in popularity.items()},
        }

    sizes = rng.choice([12, 30, 41] if uneven else [30], files)
    return Scenario(
        files=[
            {"id": f, "size": int(size) * MB} for f, size in zip(popularity, sizes, strict=True)
        ],
        popularity=popularity,
        helpers=[helper(name) for name in ids],
        mobility={
            "deadline_slots": deadline,
            "initial": dict(zip(ids, rng.dirichlet(np.full(helpers, 3)), strict=True)),
            "transitions": transitions,
        },
    )


def small_cases(count, seed):
    """Return so many cases by name, of each kind in turn."""
    kinds = islice(cycle(KINDS), count)
    return {
        f"{kind}-{number}": small_case([seed, number], **KINDS[kind])
        for number, kind in enumerate(kinds, 1)
    }
