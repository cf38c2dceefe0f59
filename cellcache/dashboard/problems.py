"""What is wrong with a fleet. The page, `/healthz`, the metrics and `health` all ask here."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, get_args

from cellcache.dashboard.members import Pulse, S
from cellcache.dashboard.watcher import Watcher

STALE_PERIODS = 3

Kind = Literal[
    "no_broker",
    "broker_fault",
    "origin_down",
    "upstream_down",
    "no_coordinator",
    "origin_unreachable",
    "origin_disk_full",
    "helper_disk_full",
    "helper_unreachable",
    "origin_not_filling",
    "helper_not_filling",
    "no_round",
    "stale",
    "helpers_down",
    "other",
]
KINDS: tuple[Kind, ...] = get_args(Kind)
"""The gravest first."""

# What each kind of `Trouble` means, and whose it is, by who reports it.
_FROM_ORIGIN: dict[str, tuple[Kind, str]] = {
    "upstream": ("upstream_down", "origin"),
    "disk_full": ("origin_disk_full", "origin"),
    "not_filling": ("origin_not_filling", "origin"),
    "address": ("helper_unreachable", "helper"),
}
_FROM_HELPER: dict[str, tuple[Kind, str]] = {
    "upstream": ("origin_unreachable", "origin"),
    "disk_full": ("helper_disk_full", "helper"),
    "not_filling": ("helper_not_filling", "helper"),
}


class Problem(NamedTuple):
    """One thing that is wrong now."""

    kind: Kind
    service: str
    """Whose it is: `broker`, `coordinator`, `origin` or `helper`."""
    detail: str
    """The service and the cause, in words."""
    helper: str | None = None
    """The helper that has it, or that cannot reach the origin."""


def diagnose(watcher: Watcher, *, linked: bool = True, fault: object = None) -> list[Problem]:
    """Return what is wrong, the gravest first. `fault` is what the check of the broker found."""
    found = [Problem("broker_fault", "broker", str(fault))] if fault else []
    if not linked:  # all else would be hearsay
        return [Problem("no_broker", "broker", "the broker is not connected"), *found]
    found += [*_of_coordinator(watcher), *_of_origin(watcher)]
    for helper in watcher.fleet:
        found += _of_helper(watcher, helper)
    return sorted(found, key=lambda problem: KINDS.index(problem.kind))


def kinds(problems: Iterable[Problem]) -> list[Kind]:
    """Return each kind once."""
    return list(dict.fromkeys(problem.kind for problem in problems))


def absence(name: str, pulse: Pulse[S]) -> str:
    """Say how a service came to be missing."""
    if pulse.status is None:
        return f"{name} has no status: it has never connected to this site"
    if not pulse.status.online:
        return f"{name} is offline: it has stopped, or has lost the broker"
    return f"{name} is silent: it has missed three heartbeats, so it is frozen or cut off"


def _of_coordinator(watcher: Watcher) -> Iterator[Problem]:
    if not watcher.coordinator.beats(watcher.now):
        detail = absence("the coordinator", watcher.coordinator)
        yield Problem("no_coordinator", "coordinator", detail)
    if (summary := watcher.history.summary) is None:
        yield Problem("no_round", "coordinator", "the coordinator has committed no round yet")
        return
    lifetime = STALE_PERIODS * max(summary.period_seconds, summary.seconds)
    if watcher.clock() - watcher.history.committed_at > lifetime:
        detail = f"the coordinator has committed nothing since round {summary.round}"
        yield Problem("stale", "coordinator", detail)


def _of_origin(watcher: Watcher) -> Iterator[Problem]:
    status = watcher.origin.status
    if status is None or not watcher.origin.beats(watcher.now):
        if status or any(map(watcher.store, watcher.fleet)):  # else the fleet has no real files
            yield Problem("origin_down", "origin", absence("the origin", watcher.origin))
        return
    for trouble in status.troubles:
        kind, service = _FROM_ORIGIN.get(trouble.kind, ("other", "origin"))
        if trouble.helper is None:
            yield Problem(kind, service, f"the origin: {trouble.detail}")
        elif trouble.helper in watcher.members and watcher.is_up(trouble.helper):
            yield Problem(kind, service, trouble.detail, trouble.helper)


def _of_helper(watcher: Watcher, helper: str) -> Iterator[Problem]:
    name = f"helper {helper!r}"
    if not watcher.is_up(helper):
        yield Problem("helpers_down", "helper", absence(name, watcher.members[helper]), helper)
    store = watcher.store(helper)
    for trouble in store.troubles if store else ():
        kind, service = _FROM_HELPER.get(trouble.kind, ("other", "helper"))
        if service == "origin" and not watcher.origin.beats(watcher.now):
            continue  # one dead origin is one problem, however many helpers miss it
        detail = trouble.detail if trouble.detail.startswith(name) else f"{name}: {trouble.detail}"
        yield Problem(kind, service, detail, helper)
