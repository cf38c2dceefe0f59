"""Where does this user get this file, and why?"""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

from cellcache.config.errors import InputError
from cellcache.config.plan import COMPLETE
from cellcache.config.scenario import Mobility, User
from cellcache.config.units import format_size
from cellcache.dashboard.history import Json
from cellcache.dashboard.watcher import Watcher

SUGGESTIONS = 20


def look_up(watcher: Watcher, user: str, file: str) -> Json:
    """Answer for a user of the crowd, or for a moving user, given as the helpers on the way."""
    if watcher.scenario is None:
        raise InputError("The coordinator has not published its scenario yet.")
    if file not in watcher.sizes and not _learns(watcher):
        raise InputError(f"There is no file “{file}”.")
    if user in watcher.users:
        return _stationary(watcher, watcher.users[user], file)
    if (chain := watcher.scenario.mobility) is None:
        raise InputError(f"There is no user “{user}”.")
    walk = [user] if user in watcher.listed else [helper.strip() for helper in user.split(",")]
    for helper in walk:
        if helper not in watcher.listed:
            raise InputError(f"There is no user or helper “{helper}”.")
    if file not in watcher.sizes:
        raise InputError(f"The size of “{file}” is not known until it is asked for again.")
    return _moving(watcher, _completed(walk, chain), file)


def suggest(watcher: Watcher, user: str, file: str) -> Json:
    """Return some users and files whose ids start with what has been typed, and an example."""
    moving = watcher.listed if watcher.scenario and watcher.scenario.mobility else ()
    users = (name for names in (watcher.users, moving) for name in names if name.startswith(user))
    files = (name for name in watcher.sizes if name.startswith(file))
    return {
        "users": list(islice(users, SUGGESTIONS)),
        "files": list(islice(files, SUGGESTIONS)),
        "example": next(_examples(watcher), None),
    }


def _examples(watcher: Watcher) -> Iterator[tuple[str, str]]:
    """Yield users and files that a helper has something to do with."""
    for helper in watcher.listed:
        member = watcher.members[helper]
        if not watcher.users:
            yield from ((helper, file) for file in member.holdings if file in watcher.sizes)
        elif member.learns:
            near = (user.id for user in watcher.users.values() if helper in user.helpers)
            yield from zip(near, member.holdings, strict=False)
        elif member.routes:
            yield from ((route.user, route.file) for route in member.routes.routes)


def _stationary(watcher: Watcher, user: User, file: str) -> Json:
    steps = [_in_range(watcher, helper, user.id, file) for helper in dict.fromkeys(user.helpers)]
    serving = [step for step in steps if step["gives"]]
    wanted, routed = user.requests.get(file, 0), sum(step["gives"] for step in serving)
    causes = {step["cause"] for step in steps}
    sources = [step["helper"] for step in serving]
    if serving and routed >= wanted:
        why = f"All its requests in a period ({routed:,}) are routed to a whole copy in range."
    elif not serving and "spare" in causes:
        sources = [next(step["helper"] for step in steps if step["cause"] == "spare")]
        lead = "A" if _learns(watcher) else "It has no route, but a"
        why = f"{lead} whole copy in range serves it while spare bandwidth lasts."
    elif serving:
        sources.append("the macro station")
        why = f"Of its {wanted:,} requests in a period, the plan routes {routed:,} to helpers."
    else:
        sources = ["the macro station"]
        if not steps:
            why = "No helper is in range."
        elif "bandwidth" in causes:
            why = "Every helper in range that holds the file has given its bandwidth to others."
        elif "offline" in causes:
            why = "The helpers in range that held the file are offline."
        else:
            why = "No helper in range holds the whole file."
    if _learns(watcher):
        if "not_cached" in causes and sources == ["the macro station"]:
            why += " A helper may keep it when the miss passes through."
    elif not wanted:
        why += " This user is not expected to ask for the file."
    return {"moving": False, "where": f"From {_listed(sources)}", "why": why, "steps": steps}


def _in_range(watcher: Watcher, helper: str, user: str, file: str) -> Json:
    member = watcher.members[helper]
    held = member.holdings.get(file, 0)
    routes = member.routes.routes if member.routes else ()
    routed = sum(route.requests for route in routes if (route.user, route.file) == (user, file))
    spare = max(0, (watcher.offer(helper, "bandwidth") or 0) - member.routed_bytes)
    if not watcher.is_up(helper):
        cause, note = "offline" if held >= COMPLETE else "not_cached", "is offline"
    elif held < COMPLETE:
        cause = "not_cached"
        note = f"holds only {held:.0%}, coded" if held else "does not hold the file"
    elif (store := watcher.store(helper)) and store.held.get(file, 0) < COMPLETE:
        cause, note = "not_cached", "is to hold the file, but does not have it on disk"
    elif routed:
        cause, note = "routed", f"holds the file, and serves {routed:,} in a period"
    elif spare < watcher.sizes.get(file, 0):
        cause, note = "bandwidth", f"holds the file, but has only {format_size(spare)} to spare"
    else:
        cause, note = "spare", f"holds the file, and has {format_size(spare)} to spare"
    return {"helper": helper, "cause": cause, "note": note, "gives": routed * (cause == "routed")}


def _completed(walk: list[str], chain: Mobility) -> list[str]:
    """Cut a walk at the deadline, or go on to it by the likeliest step each time."""
    walk = walk[: chain.deadline_slots]
    while len(walk) < chain.deadline_slots:
        row = chain.transitions.get(walk[-1], {})
        walk.append(max(row, key=row.__getitem__, default=walk[-1]))
    return walk


def _moving(watcher: Watcher, walk: list[str], file: str) -> Json:
    """Follow a download slot by slot: u^k of eq. (2)."""
    steps: list[Json] = []
    collected = 0.0
    contacts: Counter[str] = Counter()
    for helper in walk:
        held = watcher.members[helper].holdings.get(file, 0)
        if store := watcher.store(helper):
            held = min(held, store.held.get(file, 0))
        per_slot = (watcher.offer(helper, "slot_bytes") or 0) / watcher.sizes[file]
        unseen = held - contacts[helper] * per_slot
        gives = 0.0
        if collected >= COMPLETE:
            cause, note = "complete", "is not needed"
        elif not watcher.is_up(helper):
            cause, note = "offline", "is offline"
        elif not held:
            cause, note = "not_cached", "does not hold the file"
        elif unseen < 1 - COMPLETE:
            cause, note = "exhausted", f"has already given the {held:.0%} that it holds"
        else:
            gives = min(unseen, per_slot, 1 - collected)
            cause, note = "given", f"holds {held:.0%}, and gives {gives:.0%} in this slot"
        collected += gives
        contacts[helper] += 1
        steps.append({"helper": helper, "cause": cause, "note": note, "gives": gives})
    if collected >= COMPLETE:
        sources = list(dict.fromkeys(step["helper"] for step in steps if step["gives"]))
        why = "On this walk, the coded parts add up to the whole file by the deadline."
    else:
        sources = ["the macro station"]
        why = f"On this walk, helpers give only {min(collected, 0.99):.0%} by the deadline."
    return {"moving": True, "where": f"From {_listed(sources)}", "why": why, "steps": steps}


def _learns(watcher: Watcher) -> bool:
    """Under a policy that learns, a file need not be in the scenario."""
    summary = watcher.history.summary
    return summary is not None and summary.policy != "plan"


def _listed(names: list[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]] if names[1:] else names)
