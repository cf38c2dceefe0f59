"""Small scenarios and logs for policies, and libCacheSim driven on the same walks."""

import numpy as np
import polars as pl

from cellcache.config.scenario import Scenario
from cellcache.planning.policies.journeys import NOBODY, Journeys, journeys
from cellcache.planning.policies.playback import Workload

MIDNIGHT = 1_750_032_000


def ring(helpers, cache, *, slot_bytes=100, deadline=3, staying=0.0):
    """Helpers h0, h1... in a circle, round which users walk."""
    names = [f"h{number}" for number in range(helpers)]
    moves = {name: {name: staying} for name in names}
    for name, after in zip(names, names[1:] + names[:1], strict=True):
        moves[name][after] = moves[name].get(after, 0) + 1 - staying
    return Scenario(
        files=[{"id": "f0", "size": 1}],
        popularity={"f0": 1},
        helpers=[{"id": name, "cache": cache, "slot_bytes": slot_bytes} for name in names],
        mobility={
            "deadline_slots": deadline,
            "initial": dict.fromkeys(names, 1 / helpers),
            "transitions": moves,
        },
    )


def hall(ranges, cache, bandwidth=10**9):
    """A crowd u0, u1..., each with some of the helpers h0, h1... in range."""
    helpers = 1 + max(helper for near in ranges for helper in near)
    return Scenario(
        files=[{"id": "f0", "size": 1}],
        helpers=[{"id": f"h{h}", "cache": cache, "bandwidth": bandwidth} for h in range(helpers)],
        users=[
            {"id": f"u{user}", "helpers": [f"h{h}" for h in near], "requests": {"f0": 1}}
            for user, near in enumerate(ranges)
        ],
    )


def zipf(requests, files, seed=0, shape=0.9):
    """Return independent requests for files 0, 1... of falling popularity."""
    weights = np.arange(1, files + 1) ** -shape
    return np.random.default_rng(seed).choice(files, requests, p=weights / weights.sum())


def news(requests, seconds, lifetimes, seed=0):
    """Return the times and files of the shot-noise model (Traverso and others, 2013).

    A file is born at a random time, has a heavy-tailed appeal, and fades with a mean lifetime
    that lies between the two of `lifetimes`, evenly on a log scale.
    """
    rng = np.random.default_rng(seed)
    files, (shortest, longest) = requests // 100, lifetimes
    born = rng.uniform(-longest, seconds, files)
    lifetime = np.exp(rng.uniform(np.log(shortest), np.log(longest), files))
    appeal = (1 - rng.random(files)) ** -1.25
    counts = rng.multinomial(3 * requests, appeal.clip(max=3000) / appeal.clip(max=3000).sum())
    file = np.arange(files).repeat(counts)
    time = born[file] + lifetime[file] * rng.standard_exponential(len(file))
    chosen = rng.permutation(np.flatnonzero((time >= 0) & (time < seconds)))[:requests]
    chosen = chosen[time[chosen].argsort()]
    return MIDNIGHT + time[chosen].astype(int), file[chosen]


def log_of(files, times=None, size=1, **columns):
    """Return a log for `simulate`. By default it has a request a second."""
    files = np.asarray(files)
    times = MIDNIGHT + np.arange(len(files)) if times is None else np.asarray(times)
    names = [f"f{file}" for file in files]
    return pl.DataFrame({"time": times, "file": names, **columns}).with_columns(size=size)


def workload(scenario, files, sizes, *, walks=None, users=None, times=None):
    """Return requests for files f0, f1... Unless given, their walks are drawn."""
    unsaid = np.full(len(files), NOBODY, np.int32)
    user = unsaid if users is None else np.array(users, np.int32)
    found = journeys(scenario, client=unsaid, helper=unsaid, user=user)
    if walks is not None:
        found = Journeys(np.array(walks, np.int32), user, found.ranges)
    times = np.arange(len(files)) if times is None else times
    names = [f"f{file}" for file in range(len(sizes))]
    return Workload(names, np.array(sizes), np.array(files), np.array(times, float), found)


def peer_misses(kind, scenario, load):
    """Return whether each request misses in libCacheSim's caches. Files must fit in a slot."""
    import libcachesim

    caches = [getattr(libcachesim, kind)(h.cache, hashpower=10) for h in scenario.helpers]
    request, sizes, misses = libcachesim.Request(), load.sizes.tolist(), []
    for file, walk in zip(load.file.tolist(), load.journeys.walks.tolist(), strict=True):
        request.obj_id, request.obj_size = file, sizes[file]
        for helper in walk:
            if caches[helper].find(request, False):
                caches[helper].get(request)
                misses.append(False)
                break
        else:
            caches[walk[0]].get(request)
            misses.append(True)
    return np.array(misses)
