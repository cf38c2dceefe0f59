"""Who asks for what: popularity at single helpers, and the requests of a crowd."""

from collections import Counter

import numpy as np
import polars as pl

from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_ENTRIES
from cellcache.inputs.demand.catalogue import Catalogue
from cellcache.inputs.demand.request_logs import Log
from cellcache.inputs.options import LearnOptions
from cellcache.inputs.report import InputReport, counted, some
from cellcache.inputs.tables.ids import NONE

_FEW = 100  # requests; fewer say little about the taste of a place


def local_popularity(log: Log, report: InputReport) -> dict[str, dict[str, float]]:
    """Return the popularity at each helper where the log places any requests."""
    files = list(log.catalogue.sizes)
    placed = log.requests.filter(pl.col("helper") != NONE, pl.col("count") > 0)
    popularity: dict[str, dict[str, float]] = {}
    for helper, file, count in _totals(placed, "helper").iter_rows():
        popularity.setdefault(log.helpers[helper], {})[files[file]] = count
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
    totals = _totals(log.requests.with_columns(user=user[client]), "user")
    if (totals["count"] % 1 != 0).any():
        raise InputError(f"{log.name}: a user's count of requests must be a whole number")
    files = list(log.catalogue.sizes)
    requests: list[dict[str, int]] = [{} for _ in users]
    for number, file, count in totals.filter(pl.col("user") != NONE, pl.col("count") > 0).rows():
        requests[number][files[file]] = int(count)
    return requests


def drawn_requests(catalogue: Catalogue, users: int, options: LearnOptions) -> list[dict[str, int]]:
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


def _totals(requests: pl.DataFrame, by: str) -> pl.DataFrame:
    return requests.group_by(by, "file").agg(pl.col("count").sum()).sort(by, "file")
