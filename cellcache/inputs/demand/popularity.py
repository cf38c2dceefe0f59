"""Who asks for what: popularity at single helpers, and the requests of a crowd."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_BYTES, MAX_ENTRIES
from cellcache.inputs.demand.catalogue import LearnedCatalogue
from cellcache.inputs.demand.request_logs import Log
from cellcache.inputs.options import LearnOptions
from cellcache.inputs.report import InputReport, counted, some
from cellcache.inputs.tables.ids import NONE

_FEW = 100  # requests; fewer say little about the taste of a place


def local_popularity(log: Log, report: InputReport) -> dict[str, dict[str, float]]:
    """Return the popularity at each helper where the log places any requests."""
    by_helper = _totals(log, log.requests["helper"].to_numpy(), len(log.helpers), whole=False)
    popularity = {name: own for name, own in zip(log.helpers, by_helper, strict=True) if own}
    if popularity:
        report.note("Own popularity", counted(len(popularity), "helper"))
    if thin := [helper for helper, counts in popularity.items() if sum(counts.values()) < _FEW]:
        report.warn(
            log.name,
            f"the popularity at {some(thin)} rests on fewer than {_FEW} requests each; "
            "--same-popularity uses the general one everywhere",
        )
    return popularity


def logged_requests(log: Log, users: list[str], report: InputReport) -> list[dict[str, int]]:
    """Return each user's requests. Clients match users by id, or else are dealt to them in turn."""
    index = {name: number for number, name in enumerate(users)}
    client = log.requests["client"].to_numpy()
    clients = log.seen("client")
    user = np.full(len(log.clients) + 1, NONE)  # NONE is the last index
    user[clients] = [index.get(log.clients[number], NONE) for number in clients]
    if (user == NONE).all():
        report.warn(log.name, "no client has the id of a user, so they are dealt to users in turn")
        user[clients] = np.arange(len(clients)) % len(users)
    if strangers := int((user[client] == NONE).sum()):
        report.warn(log.name, f"the crowd lacks {counted(strangers, 'request')} of other clients")
    return _totals(log, user[client], len(users), whole=True)


def drawn_requests(
    catalogue: LearnedCatalogue, users: int, options: LearnOptions
) -> list[dict[str, int]]:
    """Return requests for each user, drawn from the popularity."""
    if users * options.requests_per_user > MAX_ENTRIES:
        raise InputError(f"--requests-per-user gives more than {MAX_ENTRIES:,} requests in all")
    files, weights = list(catalogue.popularity), np.array(list(catalogue.popularity.values()))
    shape = (users, options.requests_per_user)
    draws = np.random.default_rng(options.seed).choice(len(files), shape, p=weights / weights.sum())
    return [dict(Counter(files[file] for file in row)) for row in np.sort(draws).tolist()]


def helpers_used(log: Log) -> dict[int, list[str]]:
    """Return the helpers that the log shows each client at."""
    pairs = log.requests.select("client", "helper").filter(pl.col("helper") != NONE).unique()
    used: dict[int, list[str]] = {}
    for client, helper in pairs.sort("client", "helper").iter_rows():
        used.setdefault(client, []).append(log.helpers[helper])
    return used


def _totals(log: Log, owner: NDArray[np.integer], owners: int, whole: bool) -> list[dict[str, Any]]:
    """Return the requests of each helper or user, by file. `owner` is each request's, or NONE."""
    files, count = np.array(list(log.catalogue.sizes), object), log.requests["count"].to_numpy()
    is_counted = (owner != NONE) & (count > 0)
    pair = (owner.astype(np.int64) * len(files) + log.requests["file"].to_numpy())[is_counted]
    totals: NDArray[Any]
    if (count == 1).all():  # as in any server's log; this is several times as fast
        pairs, totals = np.unique(pair, return_counts=True)
    else:
        pairs, which = np.unique(pair, return_inverse=True)
        totals = np.bincount(which, count[is_counted])
    if whole and (totals % 1).any():
        raise InputError(f"{log.name}: a user's count of requests must be a whole number")
    if whole and totals.max(initial=0) > MAX_BYTES:
        raise InputError(f"{log.name}: a user's count of requests is past the limit of 2^62")
    totals = totals.astype(np.int64 if whole else float, copy=False)
    ends = np.searchsorted(pairs, np.arange(owners + 1) * len(files)).tolist()
    names = files[pairs % len(files)]
    return [
        dict(zip(names[a:b].tolist(), totals[a:b].tolist(), strict=True)) for a, b in pairwise(ends)
    ]
