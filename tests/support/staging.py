"""The messages of a fleet that has committed a plan, for tests that need no agents."""

import time

from cellcache.broker.messages.rounds import Allocation, CurrentScenario, Routes, Summary
from cellcache.broker.messages.statuses import CoordinatorStatus, HelperStatus
from cellcache.dashboard.watcher import Watcher

NEVER_LATE = 3600  # a heartbeat so slow that nobody needs to send one


def status(helper, **changes):
    offer = helper.model_dump(exclude={"id", "popularity"})
    usual = {"online": True, "session": 1, "heartbeat_seconds": NEVER_LATE}
    return HelperStatus(helper=helper.id, **(offer | usual | changes))


def coordinator_status(**changes):
    usual = {"online": True, "session": 1, "heartbeat_seconds": NEVER_LATE}
    return CoordinatorStatus(**(usual | changes))


def summary(**changes):
    usual = {"round": 1, "session": 1, "committed_at": time.time(), "seconds": 0.5}
    usual |= {"period_seconds": 60, "storage": "aca", "routing": "facility"}
    return Summary(helpers_online=0, helpers_total=0, **(usual | changes))


def committed(scenario, plan, **changes):
    """Return all that such a fleet has retained."""
    sizes = {file.id: file.size for file in scenario.files}
    routes = {helper.id: [] for helper in scenario.helpers}
    for route in plan.routes or ():
        routes[route.helper].append(route)
    messages = [coordinator_status()]
    for helper in scenario.helpers:
        heading = {"helper": helper.id, "round": 1, "session": 1}
        held = plan.allocation.get(helper.id, {})
        stored = round(sum(sizes[file] * share for file, share in held.items()))
        messages += [status(helper), Allocation(**heading, allocation=held, stored_bytes=stored)]
        if scenario.users:
            lifetime = {"period_seconds": 60, "expires_at": time.time() + 180}
            messages.append(Routes(**heading, routes=routes[helper.id], **lifetime))
    demand = sum(sizes[f] * n for user in scenario.users or () for f, n in user.requests.items())
    figures = plan.figures() | {"demand_bytes": demand} | changes
    return [*messages, CurrentScenario(round=1, scenario=scenario), summary(**figures)]


def watching(messages, *, retained=False, **options):
    """Return a watcher that has heard messages at time 0, and has drawn its map."""
    watcher = Watcher(**options)
    for message in messages:
        assert watcher.receive(message, 0, retained=retained) == []
    for job in watcher.tick(0):
        job.then(job.work(), 0)
    return watcher
