"""A scenario in outline, with a file for each bundle, and how a reader gets the whole back."""

import numpy as np

from cellcache.broker.bundlings import UNMOVED, Bundling
from cellcache.broker.messages.bundles import Omitted
from cellcache.broker.messages.rounds import CurrentScenario
from cellcache.config.arrays import Floats
from cellcache.config.catalogue import Catalogue
from cellcache.config.limits import MAX_BYTES
from cellcache.config.scenario import File, Scenario


def popularity_of(scenario: Scenario, files: Catalogue) -> Floats:
    """Return the (files,) general popularity as shares, which are equal if there is none."""
    weights = scenario.popularity
    if weights is None:
        return np.full(len(files), 1 / len(files))
    shares = np.zeros(len(files))
    shares[files.numbers(list(weights))] = np.fromiter(weights.values(), float, len(weights))
    shares /= shares.sum()
    return shares


def outline(scenario: Scenario, bundling: Bundling, round: int) -> CurrentScenario:
    """Return the message for a scenario whose files the readers have already."""
    files, room = bundling.files, bundling.bundle_bytes
    names = {bundle: f"bundle {bundle}" for bundle in np.flatnonzero(room).tolist()}
    shares = np.bincount(bundling.label, popularity_of(scenario, files))
    users, helpers = scenario.users, scenario.helpers
    requests = [
        (k, files.number[file], count)
        for k, user in enumerate(users or ())
        for file, count in user.requests.items()
    ]
    own = [helper.popularity or {} for helper in helpers]
    tastes = [(h, files.number[file]) for h, weights in enumerate(own) for file in weights]
    omitted = Omitted(
        bundling=bundling.name,
        requests=np.array(requests, np.int64).reshape(-1, 3),
        tastes=np.array(tastes, np.int32).reshape(-1, 2),
        weights=np.array([weight for weights in own for weight in weights.values()]),
    )
    parts = {
        "files": [File(id=id, size=min(int(room[b]), MAX_BYTES)) for b, id in names.items()],
        "popularity": {id: float(shares[bundle]) for bundle, id in names.items()},
        "helpers": [helper.model_copy(update={"popularity": None}) for helper in helpers],
        "users": users and [user.model_copy(update={"requests": {}}) for user in users],
    }
    if scenario.popularity is None and scenario.mobility is None:
        del parts["popularity"]
    return CurrentScenario(round=round, scenario=scenario.model_copy(update=parts), omitted=omitted)


def filled_in(
    sketch: Scenario, omitted: Omitted, bundling: Bundling, files: list[File]
) -> Scenario:
    """Return the scenario of an outline. Raise `ValueError` if its parts do not fit together."""
    ids, users = bundling.files.ids, sketch.users
    requests: list[dict[str, int]] = [{} for _ in users or ()]
    own: list[dict[str, float]] = [{} for _ in sketch.helpers]
    try:
        for user, file, count in omitted.requests.tolist():
            requests[user][ids[file]] = max(count, 0)
        for (helper, file), weight in zip(omitted.tastes.tolist(), omitted.weights, strict=True):
            own[helper][ids[file]] = max(float(weight), 0)
    except (IndexError, TypeError):
        raise ValueError("it names a user, helper or file that is not there") from None
    parts = {
        "files": files,
        "popularity": sketch.popularity
        and dict(zip(ids, _spread(sketch, bundling).tolist(), strict=True)),
        "helpers": [
            helper.model_copy(update={"popularity": weights or None})
            for helper, weights in zip(sketch.helpers, own, strict=True)
        ],
        "users": users
        and [u.model_copy(update={"requests": r}) for u, r in zip(users, requests, strict=True)],
    }
    return sketch.model_copy(update=parts)


def _spread(sketch: Scenario, bundling: Bundling) -> Floats:
    """Share each bundle's popularity among its files, as the catalogue did at first.

    A file that has moved is no longer as the catalogue says, but like the others of its new
    bundle, so it gets a part by its size.
    """
    label, room = bundling.label, bundling.bundle_bytes
    share = np.zeros(len(room))
    share[room > 0] = [(sketch.popularity or {}).get(file.id, 0) for file in sketch.files]
    by_size = bundling.files.sizes / room[label]
    stayed = bundling.changes.bundles == UNMOVED
    at_first = bundling.catalogue.popularity * stayed
    total = np.bincount(label, at_first)[label]
    left = np.bincount(label, by_size * stayed)[label]
    part = np.divide(at_first * left, total, out=by_size, where=stayed & (total > 0))
    spread: Floats = share[label] * part
    return spread
