"""Generated crowds, and judges of their plans that share no code with the solvers."""

from collections import Counter
from itertools import combinations, product

import numpy as np
from hypothesis import strategies as st

from cellcache.config.scenario import Scenario
from cellcache.planning.routing.problem import RoutingProblem

MB = 10**6


def crowd(seed, *, helpers, files, users, requests, held, load, sizes=(30 * MB,), reach=2.7):
    """Return a scenario on the unit square, in which a user has about `reach` helpers in range.

    Files are asked for by a Zipf-Mandelbrot law.
    A cache has room for `held` files, and all bandwidth together for the share `load` of the
    demand. If `sizes` offers a choice, caches and bandwidths vary too.
    """
    rng = np.random.default_rng(seed)
    sites, places = rng.random((helpers, 2)), rng.random((users, 2))
    distance = np.linalg.norm(places[:, None] - sites, axis=2)
    in_range = distance <= np.quantile(distance, min(1, reach / helpers))
    size = rng.choice(sizes, files)
    popularity = 1 / (np.arange(1, files + 1) + 5)
    chances = np.tile(popularity / popularity.sum() / users, users)
    asked = rng.multinomial(requests, chances).reshape(users, files)
    spread = rng.uniform(0.6, 1.4, (2, helpers)) if len(sizes) > 1 else np.ones((2, helpers))
    cache = spread[0] * held * size.mean()
    bandwidth = spread[1] * load * (asked @ size).sum() / helpers
    return Scenario(
        files=[{"id": f"f{i}", "size": int(size[i])} for i in range(files)],
        helpers=[
            {"id": f"h{h}", "cache": int(cache[h]), "bandwidth": int(bandwidth[h])}
            for h in range(helpers)
        ],
        users=[
            {
                "id": f"u{k}",
                "helpers": [f"h{h}" for h in np.flatnonzero(in_range[k])],
                "requests": {f"f{i}": int(asked[k, i]) for i in np.flatnonzero(asked[k])},
            }
            for k in range(users)
        ],
    )


UNEVEN = (8 * MB, 30 * MB, 55 * MB)
_FIELDS = "helpers", "files", "users", "requests", "held", "load", "sizes", "reach"
KINDS = {
    kind: dict(zip(_FIELDS, values, strict=True))
    for kind, values in {
        "8 helpers": (8, 20, 40, 600, 3, 0.55, (30 * MB,), 2.6),
        "12 helpers": (12, 30, 60, 1500, 4, 0.55, (30 * MB,), 2.7),
        "sparse": (5, 6, 14, 120, 2, 0.6, (30 * MB,), 1.5),
        "uneven": (6, 12, 25, 250, 3, 0.5, UNEVEN, 2.1),
        "uneven, tight": (6, 10, 22, 220, 3, 0.4, UNEVEN, 2.7),
    }.items()
}


def written(sizes, helpers, users):
    """Return a scenario from sizes, (cache, bandwidth) pairs and (range, counts by file) pairs."""
    return Scenario(
        files=[{"id": f"f{i}", "size": size} for i, size in enumerate(sizes)],
        helpers=[{"id": f"h{h}", "cache": c, "bandwidth": b} for h, (c, b) in enumerate(helpers)],
        users=[
            {
                "id": f"u{k}",
                "helpers": [f"h{h}" for h in in_range],
                "requests": {f"f{i}": count for i, count in enumerate(counts)},
            }
            for k, (in_range, counts) in enumerate(users)
        ],
    )


@st.composite
def tiny_crowds(draw, *, equal_sizes=True, equal_bandwidth=False):
    """Crowds small enough for `least_macro_bytes`, with every kind of empty and oversized part."""
    files, helpers = draw(st.integers(1, 3)), draw(st.integers(1, 3))
    sizes = [2 if equal_sizes else draw(st.integers(1, 4)) for _ in range(files)]
    caches, bandwidths = st.sampled_from([2, 3, 4, 5, 0, 99]), st.sampled_from([6, 9, 4, 2, 1, 99])
    if equal_bandwidth:
        bandwidths = st.just(draw(bandwidths))
    in_range = st.lists(st.integers(0, helpers - 1), unique=True)
    counts = st.lists(st.sampled_from([2, 1, 3, 0]), min_size=files, max_size=files)
    users = [draw(st.tuples(in_range, counts)) for _ in range(draw(st.sampled_from([4, 3, 2, 0])))]
    return written(sizes, [(draw(caches), draw(bandwidths)) for _ in range(helpers)], users)


def scaled(scenario, factor):
    """Return the scenario with all request counts and bandwidths multiplied."""
    data = scenario.model_dump()
    for helper in data["helpers"]:
        helper["bandwidth"] *= factor
    for user in data["users"]:
        user["requests"] = {file: count * factor for file, count in user["requests"].items()}
    return Scenario(**data)


def asked_bytes(scenario):
    size = {file.id: file.size for file in scenario.files}
    return sum(size[f] * count for user in scenario.users for f, count in user.requests.items())


def checked_macro_bytes(scenario, cached, routes, extra_bandwidth=None):
    """Assert eq. (2)-(8), and return eq. (1)."""
    files, helpers, users = scenario.files, scenario.helpers, scenario.users
    sent, served = Counter(), Counter()
    for user, file, helper, count in routes.tolist():
        assert count > 0
        assert cached[helper, file]
        assert helpers[helper].id in users[user].helpers
        sent[helper] += count * files[file].size
        served[user, file] += count
        assert served[user, file] <= users[user].requests[files[file].id]
    for h, helper in enumerate(helpers):
        assert sum(files[i].size for i in np.flatnonzero(cached[h])) <= helper.cache
        assert sent[h] <= helper.bandwidth + (0 if extra_bandwidth is None else extra_bandwidth[h])
    return asked_bytes(scenario) - sum(sent.values())


def most_served(scenario, held):
    """Try every routing, given each helper's files by number, and return the most bytes served."""
    loads = {(0,) * len(held)}
    for user, (i, file) in product(scenario.users, enumerate(scenario.files)):
        for _ in range(user.requests.get(file.id, 0)):
            loads |= {
                (*load[:h], load[h] + file.size, *load[h + 1 :])
                for h, helper in enumerate(scenario.helpers)
                if i in held[h] and helper.id in user.helpers
                for load in loads
                if load[h] + file.size <= helper.bandwidth
            }
    return max(map(sum, loads))


def least_macro_bytes(scenario):
    """Return the optimum, by trying every way to fill the caches."""
    sizes = [file.size for file in scenario.files]
    subsets = [set(s) for n in range(len(sizes) + 1) for s in combinations(range(len(sizes)), n)]

    def fullest(cache):
        fitting = [held for held in subsets if sum(sizes[i] for i in held) <= cache]
        return [held for held in fitting if not any(held < other for other in fitting)]

    choices = product(*(fullest(helper.cache) for helper in scenario.helpers))
    return asked_bytes(scenario) - max(most_served(scenario, held) for held in choices)


def long_tail(seed, *, helpers, files, users, requests, cache, bandwidth, reach=3):
    """Return a routing problem like a web log's: uneven sizes, and most files asked for once.

    Helpers stand in a ring, and a user has up to `reach` neighbours in range. It is built as
    arrays, so a catalogue of millions takes a moment.
    """
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(9, 1.2, files).astype(np.int64) + 1
    file = ((files + 1) ** rng.random(requests)).astype(np.int64) - 1  # Zipf's law
    pairs, count = np.unique(rng.integers(users, size=requests) * files + file, return_counts=True)
    starts, lengths = rng.integers(helpers, size=users), rng.integers(1, reach + 1, size=users)
    return RoutingProblem(
        file_bytes=sizes,
        cache_bytes=np.full(helpers, cache),
        bandwidth_bytes=np.full(helpers, bandwidth),
        ranges=tuple(
            tuple(sorted({int(start + step) % helpers for step in range(length)}))
            for start, length in zip(starts, lengths, strict=True)
        ),
        requests=np.column_stack([*np.divmod(pairs, files), count]),
    )


def checked_served_bytes(problem, result):
    """Assert eq. (2)-(8) with no (helpers, files) array, and return the bytes served."""
    sizes = problem.file_bytes
    held = set(zip(result.caches.helper.tolist(), result.caches.file.tolist(), strict=True))
    waiting = {(user, file): count for user, file, count in problem.requests.tolist()}
    stored, sent = np.zeros((2, len(problem.cache_bytes)), np.int64)
    for helper, file in held:
        stored[helper] += sizes[file]
    for user, file, helper, count in result.routes.tolist():
        assert (helper, file) in held
        assert helper in problem.ranges[user]
        assert 0 < count <= waiting[user, file]
        waiting[user, file] -= count
        sent[helper] += count * sizes[file]
    assert (stored <= problem.cache_bytes).all()
    assert (sent <= problem.bandwidth_bytes).all()
    return int(sent.sum())
