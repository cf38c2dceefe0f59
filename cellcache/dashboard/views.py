"""What the watcher knows, as the JSON that the page, scripts and `/metrics` are made from."""

from collections import Counter
from itertools import islice
from typing import get_args

from cellcache.config.plan import COMPLETE
from cellcache.config.settings import Connection
from cellcache.dashboard.history import Json, served_share
from cellcache.dashboard.problems import Problem, diagnose, kinds
from cellcache.dashboard.watcher import State, Watcher

FORMAT = 1
MISSED_FILES = 20
LISTED_FILES = 1000
"""The most that a helper's page lists by default, if it holds bundles or learns its files."""


def state(watcher: Watcher, connection: Connection, *, linked: bool, fault: object = None) -> Json:
    """Return the whole state. `fault` is what the check of the broker found."""
    problems = diagnose(watcher, linked=linked, fault=fault)
    rows = [helper_row(watcher, helper) for helper in watcher.fleet]
    return {
        "format": FORMAT,
        "overview": overview(watcher, connection, problems) | {"storage": _storage(rows)},
        "details": [problem._asdict() for problem in problems],
        "helpers": rows,
        "history": list(watcher.history.points),
        "traffic": list(watcher.traffic.points),
        "missed": [_missed_row(watcher, *entry) for entry in watcher.missed.most(MISSED_FILES)],
        "map": vars(watcher.map),
    }


def overview(watcher: Watcher, connection: Connection, problems: list[Problem]) -> Json:
    """Return the top line: is the fleet healthy, and what does it save?"""
    fleet, history = watcher.fleet, watcher.history
    states = Counter(map(watcher.state, fleet))
    summary = history.summary
    return {
        "site": connection.site,
        "broker": connection.broker,
        "time": int(watcher.clock()),
        "problems": kinds(problems),
        "helpers": {
            "total": len(fleet),
            **{name: states[name] for name in get_args(State)},
            "unlisted": sum(
                watcher.members[helper].beats(watcher.now)
                for helper in watcher.members.keys() - fleet
            ),
        },
        "round": summary
        and {
            "number": summary.round,
            "age_seconds": int(max(0, watcher.clock() - history.committed_at)),
            **summary.model_dump(
                include={"seconds", "period_seconds", "storage", "routing", "moved_bytes"}
            ),
            "policy": summary.policy,
            "unguided": len(summary.unguided or ()),
            "figures": summary.figures(),
        },
        **history.shares(),
        "traffic": watcher.traffic.totals(),
        "origin": _origin(watcher),
    }


def helper_row(watcher: Watcher, helper: str) -> Json:
    """Return a helper's line of the table."""
    member, bandwidth = watcher.members[helper], watcher.offer(helper, "bandwidth")
    chain = watcher.scenario.mobility if watcher.scenario else None
    outcomes, allocation, inventory = member.outcomes, member.allocation, member.inventory
    is_routed = watcher.users and not member.learns
    return {
        "id": helper,
        "state": watcher.state(helper),
        "cache": watcher.offer(helper, "cache"),
        "stored_bytes": allocation.stored_bytes if allocation else 0,
        "planned_bytes": None if member.learns else allocation and allocation.stored_bytes,
        "disk_bytes": member.disk_bytes,
        "traffic": inventory and inventory.traffic and dict(inventory.traffic),
        "whole_files": member.whole_files,
        "coded_files": len(member.holdings) - member.whole_files,
        "load": member.routed_bytes / bandwidth if bandwidth and is_routed else None,
        "presence": chain.initial.get(helper, 0) if chain else None,
        "requests": outcomes.requests,
        "served": served_share(outcomes.misses.total(), outcomes.requests),
    }


def helper_page(watcher: Watcher, helper: str, search: str = "", limit: int | None = None) -> Json:
    """Return all that is known of one helper, with up to `limit` files whose ids hold `search`."""
    member = watcher.members[helper]
    allocation, inventory = member.allocation, member.inventory
    table = member.routes if watcher.users else None  # else it is left from another scenario
    if limit is None and allocation and (allocation.bundled or allocation.learns):
        limit = LISTED_FILES
    search, pins = search.lower(), member.pins
    found = (file for file in member.holdings if search in file.lower())
    listed = {file: member.holdings[file] for file in islice(found, limit)}
    return {
        **helper_row(watcher, helper),
        "learns": member.learns,
        "round": allocation and allocation.round,
        "seconds": allocation and allocation.seconds,
        "slot_bytes": watcher.offer(helper, "slot_bytes"),
        "bandwidth": watcher.offer(helper, "bandwidth"),
        "routed_bytes": member.routed_bytes,
        "sent_bytes": member.sent_bytes,
        "misses": member.outcomes.misses,
        "store": inventory and {"address": inventory.address, "filled": inventory.filled},
        "is_cut": next(found, None) is not None,
        "holdings": [
            {
                "file": file,
                "share": share,
                "form": "pinned" if file in pins else "whole" if share >= COMPLETE else "coded",
                "bytes": round(share * watcher.sizes[file]) if file in watcher.sizes else None,
                "on_disk": inventory and inventory.held.get(file, 0),
            }
            for file, share in listed.items()
        ],
        "table": table
        and {
            "round": table.round,
            "period_seconds": table.period_seconds,
            "stale": watcher.clock() > table.expires_at,
            "routes": [
                {
                    **route.model_dump(exclude={"helper"}),
                    "bytes": route.requests * watcher.sizes.get(route.file, 0),
                }
                for route in table.routes
            ],
        },
    }


def _storage(rows: list[Json]) -> Json:
    """Add up the caches of the helpers that are up. A sum of nothing known is not known."""
    up = [row for row in rows if row["state"] in ("online", "draining")]
    known = {
        name: [row[name] for row in up if row[name] is not None]
        for name in ("cache", "stored_bytes", "planned_bytes", "disk_bytes")
    }
    return {name: sum(values) if values else None for name, values in known.items()}


def _origin(watcher: Watcher) -> Json | None:
    if (status := watcher.origin.status) is None:
        return None
    return {
        "up": watcher.origin.beats(watcher.now),
        **status.model_dump(include={"address", "upstream", "traffic"}),
        "disk_bytes": status.stored_bytes,
    }


def _missed_row(watcher: Watcher, file: str, misses: int) -> Json:
    holders = (helper for helper in watcher.fleet if file in watcher.members[helper].holdings)
    return {
        "file": file,
        "misses": misses,
        "size": watcher.sizes.get(file),
        "holders": sum(map(watcher.is_up, holders)),
    }
