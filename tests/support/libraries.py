"""Scenarios with more files than a solver takes one by one."""

import numpy as np

from cellcache.config.scenario import Scenario

HELPERS = "abcd"


def library(files=6000, *, moving=True, crowd=False, seed=0):
    """Four helpers in a ring, each with room for a tenth of a Zipf catalogue."""
    rng = np.random.default_rng(seed)
    ids = [f"/v/{number:07}.mp4" for number in rng.permutation(files)]
    sizes = rng.integers(900, 1000, files).tolist()
    ring = {h: {h: 0.4, HELPERS[n - 1]: 0.6} for n, h in enumerate(HELPERS)}
    mobility = {"deadline_slots": 3, "initial": dict.fromkeys(HELPERS, 0.25), "transitions": ring}
    users = [
        {"id": f"at {h}", "helpers": [h], "requests": dict.fromkeys(ids[n * 5 : n * 5 + 20], 2)}
        for n, h in enumerate(HELPERS)
    ]
    return Scenario(
        files=[{"id": id, "size": size} for id, size in zip(ids, sizes, strict=True)],
        popularity={id: (rank + 10) ** -0.8 for rank, id in enumerate(ids)} if moving else None,
        helpers=[
            {"id": h, "cache": files * 100, "slot_bytes": 500, "bandwidth": 10**6} for h in HELPERS
        ],
        mobility=mobility if moving else None,
        users=users if crowd else None,
    )


def draw_requests(popularity, count, rng):
    """Return how often each file is asked for, in so many requests."""
    weights = np.array(list(popularity.values()))
    counts = rng.multinomial(count, weights / weights.sum()).tolist()
    return {file: n for file, n in zip(popularity, counts, strict=True) if n}
