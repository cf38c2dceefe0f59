"""An operator's side of a purge: giving the order, and waiting until all have carried it out.

The order goes to the origin alone, which numbers it. Helpers see that number in the origin's
status, ask it for the files over HTTP, and put the number in their inventories. Since the origin
goes first, no helper can fetch the old bytes again.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from cellcache.broker.agent import Actions, Agent
from cellcache.broker.messages.base import Message
from cellcache.broker.messages.delivery import Inventory, OriginStatus, Purge
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.broker.shell import Shell
from cellcache.broker.tasks import running
from cellcache.broker.topics import Subscription
from cellcache.config.errors import CellcacheError, InputError
from cellcache.config.settings import Connection

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 10


class _Purger(Agent):
    """Repeats an order until the origin confirms it, and follows the helpers."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.subscriptions = [Subscription(k) for k in (HelperStatus, Inventory, OriginStatus)]
        self.origin: OriginStatus | None = None
        self.number: int | None = None
        self.inventories: dict[str, Inventory] = {}
        self._order = Purge(ticket=secrets.token_hex(8), paths=list(paths))
        self._online_until: dict[str, float] = {}

    def connected(self, now: float) -> Actions:
        return self.tick(now)

    def tick(self, now: float) -> Actions:
        return [self._order] if self.number is None else []

    def receive(self, message: Message, now: float, *, retained: bool = False) -> Actions:
        match message:
            case OriginStatus():
                self.origin = message
                if self.number is None and self._order.ticket in message.purge_tickets:
                    self.number = message.purged
            case HelperStatus(helper=helper):
                self._online_until[helper] = now + message.lifetime if message.online else 0
            case Inventory(helper=helper):
                self.inventories[helper] = message
        return []

    def behind(self) -> list[str]:
        """Return the helpers that have a store, and have not yet purged it."""
        number = self.number or 0
        return sorted(h for h, i in self.inventories.items() if (i.purged or 0) < number)

    def awaited(self) -> list[str]:
        """Return those of them that are online."""
        return [h for h in self.behind() if self._online_until.get(h, 0) > time.monotonic()]

    def released(self) -> list[str]:
        """Return those of them that know no purges."""
        return [h for h in self.awaited() if self.inventories[h].purged is None]


async def purge(
    paths: Sequence[str], connection: Connection, wait: float
) -> tuple[list[str], list[str]]:
    """Purge files. Return the helpers that have dropped them, and those that are offline."""
    for path in paths:
        if path in ("", "/") or "://" in path.partition("?")[0] or not path.isprintable():
            raise InputError(f"{path!r}: give a file's path below the content, such as a/b.mp4")
    purger = _Purger(paths)
    shell = Shell(purger, connection, give_up_after=PATIENCE_SECONDS)

    async def until(condition: Callable[[], object], seconds: float) -> object:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await shell.until(condition)
        return condition()

    def is_done() -> bool:
        return purger.awaited() == purger.released()

    async with running(shell.run()):
        await shell.until(lambda: shell.linked)
        if not await until(lambda: purger.number, min(wait, PATIENCE_SECONDS)):
            raise CellcacheError(f"nothing was purged: {_why_unconfirmed(purger.origin)}")
        if not await until(is_done, 1):
            log.info("waiting for helpers: %s", ", ".join(purger.awaited()))
            await until(is_done, wait - 1)
    if late := purger.awaited():
        cure = "upgrade them" if is_done() else "can they reach the origin?"
        raise CellcacheError(f"these helpers have not purged: {', '.join(late)}; {cure}")
    return sorted(purger.inventories.keys() - purger.behind()), purger.behind()


def _why_unconfirmed(origin: OriginStatus | None) -> str:
    if origin is None or not origin.online:
        return "no origin is online; run the fleet with --content, or start `cellcache origin`"
    if origin.purged is None:
        return "the origin is of the first release, which knows no purges; upgrade it"
    return (
        "the origin does not confirm the order; either it is frozen, or this login may not write "
        "origin/purge: log in as the operator, and run `cellcache deploy` again to rewrite the ACLs"
    )
