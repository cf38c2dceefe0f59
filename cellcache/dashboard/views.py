"""What the watcher knows, as the JSON that the page, scripts and `/metrics` are made from."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

from cellcache.config.plan import COMPLETE
from cellcache.config.settings import Connection
from cellcache.dashboard.history import Json, served_share
from cellcache.dashboard.watcher import State, Watcher

FORMAT = 1
STALE_PERIODS = 3


def state(watcher: Watcher, connection: Connection, *, linked: bool) -> Json:
    """Return the whole state."""
    return {
        "format": FORMAT,
        "overview": overview(watcher, connection, linked=linked),
        "helpers": [helper_row(watcher, helper) for helper in watcher.fleet],
        "history": list(watcher.history.history),
        "map": vars(watcher.map),
    }


def overview(watcher: Watcher, connection: Connection, *, linked: bool) -> Json:
    """Return the top line: is the fleet healthy, and what does it save?"""
    fleet, history = watcher.fleet, watcher.history
    states = Counter(map(watcher.state, fleet))
    summary = history.summary
    return {
        "site": connection.site,
        "broker": connection.broker,
        "time": int(watcher.clock()),
        "problems": list(_problems(watcher, states, linked=linked)),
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
            "figures": summary.figures(),
        },
        **history.shares(),
    }


def helper_row(watcher: Watcher, helper: str) -> Json:
    """Return a helper's line of the table."""
    member, bandwidth = watcher.members[helper], watcher.offer(helper, "bandwidth")
    chain = watcher.scenario.mobility if watcher.scenario else None
    outcomes = member.outcomes
    return {
        "id": helper,
        "state": watcher.state(helper),
        "cache": watcher.offer(helper, "cache"),
        "stored_bytes": member.allocation.stored_bytes if member.allocation else 0,
        "whole_files": member.whole_files,
        "coded_files": len(member.holdings) - member.whole_files,
        "load": member.routed_bytes / bandwidth if bandwidth and watcher.users else None,
        "presence": chain.initial.get(helper, 0) if chain else None,
        "requests": outcomes.requests,
        "served": served_share(outcomes.misses.total(), outcomes.requests),
    }


def helper_page(watcher: Watcher, helper: str) -> Json:
    """Return all that is known of one helper."""
    member = watcher.members[helper]
    allocation, inventory = member.allocation, member.inventory
    table = member.routes if watcher.users else None  # else it is left from another scenario
    pins = set(allocation.pins if allocation else ())
    return {
        **helper_row(watcher, helper),
        "round": allocation and allocation.round,
        "seconds": allocation and allocation.seconds,
        "slot_bytes": watcher.offer(helper, "slot_bytes"),
        "bandwidth": watcher.offer(helper, "bandwidth"),
        "routed_bytes": member.routed_bytes,
        "sent_bytes": member.sent_bytes,
        "misses": member.outcomes.misses,
        "store": inventory and {"address": inventory.address, "filled": inventory.filled},
        "holdings": [
            {
                "file": file,
                "share": share,
                "form": "pinned" if file in pins else "whole" if share >= COMPLETE else "coded",
                "bytes": round(share * watcher.sizes[file]) if file in watcher.sizes else None,
                "on_disk": inventory and inventory.held.get(file, 0),
            }
            for file, share in member.holdings.items()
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


def _problems(watcher: Watcher, states: Counter[State], *, linked: bool) -> Iterator[str]:
    """Yield what is wrong, the gravest first."""
    if not linked:
        yield "no_broker"
        return  # all else is hearsay
    if not watcher.coordinator.beats(watcher.now):
        yield "no_coordinator"
    if (summary := watcher.history.summary) is None:
        yield "no_round"
    else:
        lifetime = STALE_PERIODS * max(summary.period_seconds, summary.seconds)
        if watcher.clock() - watcher.history.committed_at > lifetime:
            yield "stale"
    if states["offline"] or states["silent"]:
        yield "helpers_down"
