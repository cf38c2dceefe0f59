"""Whether a service is really at work, as others see it.

Each check listens to the broker for a moment, and has the dashboard's code judge what it heard.
A frozen service leaves a retained status that says it is online, so a check waits for a heartbeat.
"""

import asyncio
import json
import ssl
from base64 import b64encode
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any

from cellcache.broker.check import BrokerFault, check_retaining
from cellcache.broker.link import connect
from cellcache.broker.messages.base import Message
from cellcache.broker.messages.delivery import Inventory, OriginStatus
from cellcache.broker.messages.rounds import CurrentScenario, Summary
from cellcache.broker.messages.statuses import CoordinatorStatus, HelperStatus, ReplayStatus
from cellcache.broker.tasks import task_group
from cellcache.broker.topics import Subscription
from cellcache.config.errors import CellcacheError
from cellcache.config.settings import Connection
from cellcache.dashboard.members import Pulse
from cellcache.dashboard.problems import Problem, absence, diagnose
from cellcache.dashboard.watcher import Watcher
from cellcache.delivery.settings import Serving

SLOWEST_HEARTBEAT_SECONDS = 60
"""A slower one is not waited for, and the retained status is believed."""

# What bears on each service. Its own status is last, and so it is retained last.
_TOPICS: dict[str, list[type[Message]]] = {
    "coordinator": [CoordinatorStatus],
    "replay": [ReplayStatus],
    "origin": [HelperStatus, Inventory, OriginStatus],
    "helper": [OriginStatus, Inventory, HelperStatus],
    "fleet": [CurrentScenario, Summary, Inventory, HelperStatus, OriginStatus, CoordinatorStatus],
}
_AT_ONCE = 20
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Unhealthy(CellcacheError):
    """The service is not at work."""


async def check_fleet(connection: Connection, *, wait: float) -> list[Problem]:
    """Return all that the dashboard would find wrong."""
    fault = None
    try:
        await check_retaining(connection, patience=wait)
    except BrokerFault as found:
        fault = found

    def pulses(watcher: Watcher) -> list[Pulse[Any]]:
        return [watcher.coordinator, watcher.origin, *watcher.members.values()]

    def has_heard_all(watcher: Watcher) -> bool:  # retained messages come before any live one
        return any(pulse.heard_live for pulse in pulses(watcher))

    wanted = [Subscription(kind) for kind in _TOPICS["fleet"]]
    return diagnose(await _listen(connection, wanted, wait, pulses, has_heard_all), fault=fault)


async def check_status(
    connection: Connection,
    role: str,
    helper: str | None = None,
    *,
    wait: float,
    trusting: bool = False,
) -> None:
    """Raise `Unhealthy` if a service is down, or has a problem of its own.

    A `trusting` check does not wait for a heartbeat.
    """
    name = f"helper {helper!r}" if helper else f"the {role}"

    def own(watcher: Watcher) -> Pulse[Any]:
        return watcher.members.get(helper, Pulse()) if helper else getattr(watcher, role)

    wanted = [Subscription(kind, helper, optional=kind is Inventory) for kind in _TOPICS[role]]
    watcher = await _listen(
        connection,
        wanted,
        wait,
        lambda watcher: [] if trusting else [own(watcher)],
        lambda watcher: own(watcher).status is not None,
    )
    if own(watcher).status is None:
        site = connection.site
        raise Unhealthy(f"{name} has no status on site {site!r} that this login can read")
    if not own(watcher).beats(watcher.now):
        raise Unhealthy(absence(name, own(watcher)))
    found = [problem.detail for problem in diagnose(watcher) if problem.service == role]
    if found and role != "coordinator":  # one that still waits for its helpers is at work
        more = f"; and {len(found) - 3} more" if found[3:] else ""
        raise Unhealthy("; ".join(found[:3]) + more)


async def check_helpers(
    connection: Connection, helpers: list[str], *, wait: float, one_process: bool = False
) -> None:
    """Check each helper with its own login, which can read no other's status.

    Helpers in `one_process` freeze together, so only the first few heartbeats are waited for.
    """
    waiting = enumerate(zip(connection.for_helpers(helpers), helpers, strict=True))

    async def work() -> None:
        for number, (own, helper) in waiting:
            trusting = one_process and number >= _AT_ONCE
            await check_status(own, "helper", helper, wait=wait, trusting=trusting)

    async with task_group() as tasks:
        for _ in range(_AT_ONCE):
            tasks.create_task(work())


def check_server(host: str, port: int, *, wait: float, password: bytes | None = None) -> list[str]:
    """Ask a server for `/healthz`, past any proxy in the environment. Return what it finds wrong.

    The dashboard's `password` brings details. It is sent over loopback only.
    """
    host, headers = _LOOPBACK.get(host, host), {}
    if password and host in ("localhost", *_LOOPBACK.values()):
        headers["Authorization"] = f"Basic {b64encode(b'health:' + password).decode()}"
    try:
        with closing(_connection(host, port, wait)) as server:
            server.request("GET", "/healthz", headers=headers)
            response = server.getresponse()
            problems = _problems_in(response.read())
    except (OSError, HTTPException) as error:
        raise Unhealthy(f"{host}:{port} does not answer: {error}") from None
    if response.status != 200:
        verdict = f"{host}:{port} answers /healthz with {response.status}"
        raise Unhealthy(": ".join([verdict, *problems]))
    return problems


async def _listen(
    connection: Connection,
    subscriptions: Sequence[Subscription],
    wait: float,
    pulses: Callable[[Watcher], list[Pulse[Any]]],
    has_heard_all: Callable[[Watcher], bool],
) -> Watcher:
    """Listen until what is retained has come, and each pulse has beaten or counts as silent."""
    watcher, clock = Watcher(), asyncio.get_running_loop().time
    async with connect(connection, subscriptions, timeout=wait) as link:
        patience = clock() + wait
        with suppress(TimeoutError):
            async with asyncio.timeout_at(patience) as limit:
                async for message, retained in link.receive():
                    watcher.receive(message, clock(), retained=retained)
                    deadlines = [end for pulse in pulses(watcher) if (end := _doubt_ends(pulse))]
                    if not deadlines and has_heard_all(watcher):
                        break
                    limit.reschedule(max(deadlines, default=patience))
        watcher.now = clock()
    return watcher


def _doubt_ends(pulse: Pulse[Any]) -> float | None:
    """Return when a service that is online only by its retained status will count as silent."""
    status = pulse.status
    if pulse.heard_live or not (status and status.online):
        return None
    is_slow = status.heartbeat_seconds > SLOWEST_HEARTBEAT_SECONDS
    return None if is_slow else pulse.heard_at + status.lifetime + 0.01


def _problems_in(page: bytes) -> list[str]:
    """Read the dashboard's `/healthz`. The origin's says only `ok`."""
    try:
        answer = json.loads(page)
        details = [
            f"{problem['kind']}: {problem['detail']}" for problem in answer.get("details", ())
        ]
        return details or [str(kind) for kind in answer["problems"]]
    except (ValueError, TypeError, KeyError, AttributeError):
        return []


def _connection(host: str, port: int, wait: float) -> HTTPConnection:
    """With the service's own settings, a certificate means that it serves HTTPS."""
    if Serving.given().tls_cert is None:
        return HTTPConnection(host, port, timeout=wait)
    # The certificate names the public address, not this one.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return HTTPSConnection(host, port, timeout=wait, context=context)
