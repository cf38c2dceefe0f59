"""`cellcache drain`."""

import asyncio
from contextlib import suppress
from typing import Annotated

import typer

from cellcache.broker.check import check_retaining
from cellcache.broker.link import connect
from cellcache.broker.messages.rounds import CurrentScenario, Summary
from cellcache.broker.messages.statuses import Drain
from cellcache.broker.topics import Subscription
from cellcache.cli import options as opt
from cellcache.cli.console import out
from cellcache.cli.serving import serve
from cellcache.config.errors import CellcacheError, InputError
from cellcache.config.settings import Connection


def command(
    helper: Annotated[str, typer.Argument(help="The helper's id.")],
    undo: Annotated[bool, typer.Option("--undo", help="Put it back into the plan.")] = False,
    wait: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="How long to wait for the round.")
    ] = 120,
    broker: opt.Broker = None,
    site: opt.Site = None,
) -> None:
    """Take a helper out of the plan for maintenance, and wait until a round has done so."""
    summary = serve(_drain(Connection.given(broker=broker, site=site), helper, not undo, wait))
    state = "back in the plan" if undo else "out of the plan, and safe to stop"
    if helper in summary.offline:
        state = "offline; the request waits for it"
    out.print(f"Round {summary.round}: helper {helper!r} is {state}.", soft_wrap=True)


async def _drain(connection: Connection, helper: str, draining: bool, wait: float) -> Summary:
    subscriptions = [Subscription(CurrentScenario), Subscription(Summary)]
    request = [Drain(helper=helper, draining=draining)]
    await check_retaining(connection, patience=10)
    async with connect(connection, subscriptions, timeout=10) as link:
        with suppress(TimeoutError):
            async with asyncio.timeout(wait):
                async for message, _ in link.receive():
                    if isinstance(message, CurrentScenario) and request:
                        if all(listed.id != helper for listed in message.scenario.helpers):
                            raise InputError(f"the fleet has no helper {helper!r}")
                        await link.send(request)
                        request = []
                    elif isinstance(message, Summary) and not request:
                        is_done = (helper in message.drained) == draining
                        if is_done or helper in message.offline:
                            return message
    raise CellcacheError(f"no round confirmed it within {wait:g} s: is the coordinator running?")
