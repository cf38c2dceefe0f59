"""The users of a crowd: who they are, the helpers in their range, and what they ask for."""

import logging
from typing import Any

import numpy as np
import polars as pl

from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_BYTES, MAX_USERS
from cellcache.config.scenario import User
from cellcache.inputs.demand import popularity
from cellcache.inputs.demand.catalogue import LearnedCatalogue
from cellcache.inputs.demand.request_logs import Log
from cellcache.inputs.options import LearnOptions
from cellcache.inputs.report import InputReport, counted
from cellcache.inputs.sites.places import Sites, read_users
from cellcache.inputs.tables.ids import NONE
from cellcache.inputs.tables.opening import Source

logger = logging.getLogger(__name__)


def placed_crowd(
    source: Source,
    sites: Sites,
    catalogue: LearnedCatalogue,
    log: Log | None,
    options: LearnOptions,
    report: InputReport,
) -> list[User]:
    """Return users whose positions give their helpers."""
    site_map, site_ids = sites.map(), list(sites.helpers)
    ids, positions = read_users(source, site_map, options, report)
    ranges = site_map.within(positions, options.range or 0)
    if not (covered := sum(map(bool, ranges))):
        logger.warning("no user is within %g metres of a site; check --range", options.range)
    if log and log.seen("client"):
        requests, origin = popularity.logged_requests(log, ids, report), ""
    else:
        requests, origin = popularity.drawn_requests(catalogue, len(ids), options), ", made up"
    total = counted(sum(sum(asked.values()) for asked in requests), "request")
    report.note("Crowd", f"{counted(len(ids), 'user')}, {covered:,} in range; {total}{origin}")
    return [
        _user(name, [site_ids[site] for site in near], asked)
        for name, near, asked in zip(ids, ranges, requests, strict=True)
    ]


def logged_crowd(log: Log, helpers: dict[str, dict[str, Any]], report: InputReport) -> list[User]:
    """Return a log's clients as users, in range of the helpers that it shows them at."""
    clients, used = log.seen("client"), popularity.helpers_used(log)
    if not clients or (helpers and not used):
        raise InputError(
            f"{log.name}: it does not say {'where its clients are' if clients else 'who asks'}; "
            "add a trace, or --users with --sites and --range"
        )
    if len(clients) > MAX_USERS:
        raise InputError(f"{log.name}: its clients are past the limit of {MAX_USERS:,} users")
    if not used:
        report.warn(log.name, "it names no helpers, so all of its clients share one, h1")
        helpers["h1"], used = {}, {client: ["h1"] for client in clients}
    ids = [log.clients[client] for client in clients]
    report.note("Crowd", f"the log's {counted(len(ids), 'client')}")
    requests = popularity.logged_requests(log, ids, report)
    return [
        _user(name, used.get(client, []), asked)
        for name, client, asked in zip(ids, clients, requests, strict=True)
    ]


def _user(name: str, helpers: list[str], requests: dict[str, int]) -> User:
    """The counts are sound as they were made, and to check millions again would take seconds."""
    return User.model_construct(id=name, helpers=helpers, requests=requests)


def all_demand(log: Log) -> int:
    """Return the bytes that a log's clients ask for."""
    asked, sizes = log.requests.filter(pl.col("client") != NONE), log.catalogue.sizes.values()
    counts = np.bincount(asked["file"], asked["count"], len(sizes)).round().tolist()
    return min(sum(size * int(n) for size, n in zip(sizes, counts, strict=True)), MAX_BYTES)
