"""Keeping a helper's store matched to its allocation, by moving only the difference."""

import asyncio
import logging
import time
import zlib
from contextlib import suppress
from typing import BinaryIO

import aiohttp

from cellcache.agents.helper import HelperAgent
from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.shell import Shell
from cellcache.config.errors import CellcacheError, InputError
from cellcache.config.plan import COMPLETE
from cellcache.delivery.protocol import CHECKSUM_BYTES, Edition, Inquiry, Order, Unavailable
from cellcache.delivery.store import Share, Store
from cellcache.delivery.web import asking, inquire

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS = 0.5
LONGEST_RETRY_SECONDS = 15.0
ANNOUNCE_SECONDS = 5.0


class StoreSync:
    """The one task that changes a store. It frees room first, and only then fills."""

    def __init__(
        self,
        agent: HelperAgent,
        shell: Shell,
        store: Store,
        address: str,
        session: aiohttp.ClientSession,
        turns: asyncio.Semaphore,
    ) -> None:
        self.agent, self.shell, self.store = agent, shell, store
        self._address = address
        self._session = session
        self._turns = turns
        self._state = agent.state  # the one that is being matched
        self._suspects = set(store.shares)  # what was found on disk is read through once
        self._confirmed: dict[str, int] = {}  # by file, the origin's session that vouched for it
        self._reviews = 0
        self._inventory: Inventory | None = None
        self._announced_at = 0.0

    async def run(self) -> None:
        delay, complaint = FIRST_RETRY_SECONDS, None
        while True:
            goal, self._state = self._goal(), self.agent.state
            trouble = await self._match()
            if trouble and trouble != complaint:
                log.warning("helper %r cannot fill its store yet: %s", self.agent.id, trouble)
            complaint = trouble
            with suppress(TimeoutError):
                async with asyncio.timeout(delay if trouble else None):
                    await self.shell.until(lambda: self._goal() != goal)  # noqa: B023 - used at once
            delay = min(2 * delay, LONGEST_RETRY_SECONDS) if trouble else FIRST_RETRY_SECONDS

    def review(self, file: str, *, damaged: bool = False) -> None:
        """Ask the origin about a file again and, if its share seems damaged, read it through."""
        self._confirmed.pop(file, None)
        if damaged:
            self._suspects.add(file)
        self._reviews += 1
        self.shell.act([])  # wakes `run`

    def _goal(self) -> tuple[object, ...]:
        origin = self.agent.origin
        return self.agent.state, self._reviews, origin and (origin.online, origin.session)

    async def _match(self) -> str | None:
        """Go through the files once. Return the first thing that went wrong."""
        state = self._state
        planned = {file: share for file, share in state.allocation.items() if share}
        try:
            await self._free_room(planned, state.sizes)
        except (CellcacheError, OSError) as error:
            return str(error)
        finally:
            self._announce()
        origin, troubles = self.agent.origin, []
        if origin is None or not origin.online:
            return None
        pins = set(state.pins)  # first, since routes already lead to them
        for file, fraction in sorted(planned.items(), key=lambda item: item[0] not in pins):
            if self.agent.state is not state:
                return None
            share = self.store.shares.get(file)
            is_current = self._confirmed.get(file) == origin.session
            if share and is_current and share.covers(fraction) == fraction:
                continue
            try:
                async with self._turns:
                    self._confirmed[file] = origin.session  # before, so that no review is lost
                    await self._fill(origin.address, file, state.sizes[file], fraction)
            except (CellcacheError, OSError) as error:
                self._confirmed.pop(file, None)
                troubles.append(f"{file!r}: {error}")
            if time.monotonic() - self._announced_at > ANNOUNCE_SECONDS:
                self._announce()
        self._announce()
        return troubles[0] if troubles else None

    async def _free_room(self, planned: dict[str, float], sizes: dict[str, int]) -> None:
        for file, share in list(self.store.shares.items()):
            if file not in planned or share.edition.size != sizes[file]:
                await asyncio.to_thread(self.store.drop, share)
        while self._suspects:
            async with self._turns:
                await asyncio.to_thread(self.store.mend, self._suspects.pop())
        for file, share in list(self.store.shares.items()):
            count = share.edition.layout.symbols(planned[file])
            if planned[file] < COMPLETE and (share.whole or share.count > count):
                async with self._turns:
                    await asyncio.to_thread(self.store.cut, share, count)

    async def _fill(self, origin: str, file: str, size: int, fraction: float) -> None:
        share = await self._current_share(origin, file, size)
        layout = share.edition.layout
        if share.covers(fraction) == fraction:
            return
        if fraction < COMPLETE:
            symbols = layout.coded(share.range_number)[: layout.symbols(fraction)]
        elif share.count:  # the rest of its range costs less than the plain file, and decodes
            symbols = layout.coded(share.range_number)
        else:
            symbols = range(layout.sources)
        with self.store.growing(share) as data:
            await self._order(origin, share.edition, symbols, share.count, data)
            if fraction < COMPLETE:
                await asyncio.to_thread(self.store.record_symbols, share, data, len(symbols))
            else:
                await asyncio.to_thread(self.store.record_whole, share, data, symbols)

    async def _current_share(self, origin: str, file: str, size: int) -> Share:
        """Return what the store has of a file as it is now. Anything outdated is dropped."""
        helper = self.agent.id
        try:
            about = await inquire(self._session, origin, Inquiry(file=file, helpers=[helper]))
        except InputError:
            await self._drop(file)
            raise
        edition, number = about.edition, about.helpers[helper].range_number
        held = self.store.shares.get(file)
        if held and (held.edition, held.range_number) == (edition, number):
            return held
        await self._drop(file)
        if edition.size != size:
            raise Unavailable(f"it has {edition.size:,} bytes, and was planned with {size:,}")
        return Share(edition=edition, range_number=number)

    async def _drop(self, file: str) -> None:
        if share := self.store.shares.get(file):
            await asyncio.to_thread(self.store.drop, share)
            self._announce()

    async def _order(
        self, origin: str, edition: Edition, symbols: range, held: int, data: BinaryIO
    ) -> None:
        """Write all but the first `held` of some symbols into their slots."""
        layout, slots, checksum = edition.layout, range(held, len(symbols)), 0
        order = Order(edition=edition, start=symbols[held], stop=symbols.stop)
        async with asking(self._session, f"{origin}/symbols", order) as answer:
            for stripe in layout.stripes(symbols.stop):
                pieces = await answer.content.readexactly(len(slots) * len(stripe))
                checksum = zlib.crc32(pieces, checksum)
                await asyncio.to_thread(layout.write, data, stripe, slots, pieces)
            if await answer.content.readexactly(CHECKSUM_BYTES) != checksum.to_bytes(
                CHECKSUM_BYTES
            ):
                raise Unavailable("its symbols were damaged on the way")

    def _announce(self) -> None:
        state = self._state
        shares, planned = self.store.shares, state.allocation
        held = {
            file: shares[file].covers(share) for file, share in planned.items() if file in shares
        }
        inventory = Inventory(
            helper=self.agent.id,
            session=self.agent.claim.session,
            round=state.round,
            step=state.step,
            address=self._address,
            held=held,
            pins=[file for file in state.pins if held.get(file, 0) >= COMPLETE],
            filled=all(held.get(file, 0) == share for file, share in planned.items()),
        )
        if inventory != self._inventory:
            self._inventory, self._announced_at = inventory, time.monotonic()
            self.shell.act(self.agent.stock(inventory))
