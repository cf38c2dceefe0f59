"""Asking each helper's server, about once a second, whether it really answers at its address.

A heartbeat cannot tell: it comes over another connection, it says nothing of `--address`, and it
stops when the broker does.
"""

import asyncio
import json
from collections import defaultdict

import aiohttp
from yarl import URL

from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.shell import Shell
from cellcache.broker.tasks import task_group
from cellcache.delivery.http.asking import PROBE_TIMEOUT, cause_of
from cellcache.delivery.origin.agent import OriginAgent
from cellcache.delivery.protocol import HELPERS

PROBE_SECONDS = 0.5
_LONGEST_ANSWER = 2**22


async def probe_helpers(agent: OriginAgent, shell: Shell, session: aiohttp.ClientSession) -> None:
    """Tell the agent how each helper answers. Helpers that share a server share a probe."""
    under_way: set[str] = set()

    async def probe(server: str, inventories: list[Inventory]) -> None:
        for inventory, fault in zip(
            inventories, await _faults(session, server, inventories), strict=True
        ):
            shell.act(agent.probed(inventory, fault))
        await asyncio.sleep(PROBE_SECONDS)
        under_way.remove(server)

    async with task_group() as tasks:
        while True:
            servers = defaultdict(list)
            for inventory in agent.inventories.values():
                servers[inventory.address.rpartition(HELPERS)[0]].append(inventory)
            for server in servers.keys() - under_way:
                under_way.add(server)
                tasks.create_task(probe(server, servers[server]))
            await asyncio.sleep(PROBE_SECONDS / 2)


async def _faults(
    session: aiohttp.ClientSession, server: str, inventories: list[Inventory]
) -> list[str | None]:
    """A server lists its helpers. One of the first release says only `ok`."""
    page = bytearray()
    try:
        async with session.get(
            URL(f"{server}/healthz", encoded=True),
            headers={"Accept": "application/json"},
            allow_redirects=False,
            timeout=PROBE_TIMEOUT,
        ) as answer:
            while len(page) < _LONGEST_ANSWER and (piece := await answer.content.readany()):
                page += piece
    except (aiohttp.ClientError, TimeoutError, ValueError) as error:
        return [cause_of(error)] * len(inventories)
    try:
        there = set(json.loads(page)["helpers"])
    except (ValueError, TypeError, KeyError, RecursionError):
        there = {i.helper for i in inventories if i.traffic is None and page == b"ok\n"}
    return [None if i.helper in there else "another server answers there" for i in inventories]
