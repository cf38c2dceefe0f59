"""Keeping a helper's store matched to what its admission says that it is to hold.

Only files that have changed are looked at, so the work does not grow with the store. Room is
freed before anything is added. A miss that is stored as it passes needs no fetch from here.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import chain

from cellcache.agents.helper import HelperAgent
from cellcache.agents.refiller import Refiller
from cellcache.broker.messages.delivery import Trouble
from cellcache.broker.shell import Shell
from cellcache.broker.tasks import running
from cellcache.config.errors import CellcacheError
from cellcache.config.plan import COMPLETE
from cellcache.delivery.cache.shares import Share
from cellcache.delivery.cache.store import Store

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS = 0.5
LONGEST_RETRY_SECONDS = 15.0
SCRUB_SECONDS = 1
"""After a restart the store is read through: at full speed for so long, and then gently."""
_AT_A_TIME = 500  # files looked at before the event loop gets a turn


class StoreSync:
    """It is also the `Keeper` that the helper's proxy asks."""

    def __init__(self, agent: HelperAgent, shell: Shell, store: Store, refiller: Refiller) -> None:
        self.agent, self.shell, self.store = agent, shell, store
        self.is_started = False
        """The admission knows what is on disk."""
        self.troubles: list[Trouble] = []
        self.on_change: Callable[[], None] = lambda: None
        self._admission, self._refiller = agent.admission, refiller
        self._unsettled: set[str] = set()  # files whose shares may not be what they should
        self._unconfirmed: set[str] = set()  # shares that the origin is to vouch for again
        self._origin_session: int | None = None
        self._events = 0
        self._task: asyncio.Task[object] | None = None
        store.watcher = self._has_changed

    @property
    def room(self) -> int:
        cache = self.agent.settings.cache
        return max(cache - self.store.stored_bytes, cache // 8) if self._admission.learns else 0

    def offer(self, file: str, size: int) -> bool:
        is_taken = self.is_started and self._admission.offer(file, size)
        self._evict()
        return is_taken

    def forget(self, file: str) -> None:
        self._admission.forget(file)
        self._evict()

    def review(self, file: str) -> None:
        """Ask the origin about a file again."""
        self._unconfirmed.add(file)
        self._wake()

    def is_filled(self) -> bool:
        """Say whether the store has all that it is to hold."""
        self._unsettled |= self._admission.take_changes()
        pending = chain(self._unsettled, self.store.changes)
        return all(map(self._is_settled, pending))

    async def run(self) -> None:
        store, self._task = self.store, asyncio.current_task()
        await store.open()
        found = {file: (s.size, s.covers(1)) for file, s in store.shares.items()}
        self._admission.restore(found)
        self._unsettled.update(found)
        scrubbed = asyncio.Event()
        async with running(self._scrub(scrubbed)):
            await scrubbed.wait()
            self.is_started, delay = True, FIRST_RETRY_SECONDS
            while True:
                goal = self._goal()
                trouble = await self._match()
                if not (trouble or self._unsettled or self._admission.learns):
                    store.troubles = []  # the plan has come to need no more room
                self._note_trouble(trouble)
                with suppress(TimeoutError):
                    async with asyncio.timeout(delay if trouble else None):
                        await self.shell.until(lambda: self._goal() != goal)  # noqa: B023
                delay = min(2 * delay, LONGEST_RETRY_SECONDS) if trouble else FIRST_RETRY_SECONDS

    def _goal(self) -> tuple[object, ...]:
        origin, state = self.agent.origin, self.agent.state
        heard = origin and (origin.online, origin.session), self._refiller.origin.base
        return self._admission.version, state.round, state.step, self._events, heard

    def _has_changed(self, file: str) -> None:
        self._unsettled.add(file)
        self.on_change()
        if asyncio.current_task() is not self._task:  # or a failure would be tried again at once
            self._wake()

    def _wake(self) -> None:
        self._events += 1
        self.shell.act([])

    def _evict(self) -> None:
        """Free at once the room that an offer has counted on. `_match` does the rest."""
        if self.is_started and (changes := self._admission.take_changes()):
            self._unsettled |= changes
            for file in changes if len(changes) <= _AT_A_TIME else ():
                if self._is_unwanted(file):
                    self.store.drop(file)
            self._wake()

    async def _match(self) -> str | None:
        """Go through the unsettled files once. Return the first thing that went wrong."""
        admission, state, troubles = self._admission, self.agent.state, []
        self._unsettled |= admission.take_changes()
        try:
            await self._free_room()
        except (CellcacheError, OSError) as error:
            return str(error)
        finally:
            self.on_change()
        origin = self.agent.origin
        if not (origin and origin.online and self._refiller.origin.base == origin.address):
            return None
        if origin.session != self._origin_session:
            self._origin_session = origin.session
            self._unconfirmed |= self._to_confirm(upstream=origin.upstream)
        # Pins come first, since routes already lead to them.
        missing = sorted(self._unsettled, key=lambda file: not admission.is_pinned(file))
        for file in [*missing, *self._unconfirmed - self._unsettled]:
            if self.agent.state is not state:
                return None
            if trouble := await self._fill(file):
                troubles.append(trouble)
                self._note_trouble(troubles[0])
        return troubles[0] if troubles else None

    async def _free_room(self) -> None:
        store = self.store
        while store.suspects:
            await self._mend(store.shares.get(store.suspects.pop()))
        for number, file in enumerate(list(self._unsettled), 1):
            if number % _AT_A_TIME == 0:
                await asyncio.sleep(0)
            if file in store.changes:
                continue
            if self._is_unwanted(file):
                store.drop(file)
            elif self._is_over(file):
                share = store.shares[file]
                count = share.layout.symbols(self._admission.holdings[file])
                await self._refiller.shrink(share, count)
            if self._is_settled(file) and self._is_told():
                self._unsettled.discard(file)

    async def _fill(self, file: str) -> str | None:
        admission = self._admission
        fraction, is_doubted = admission.holdings.get(file, 0), file in self._unconfirmed
        self._unconfirmed.discard(file)  # first, so that no review is lost
        is_due = is_doubted or not self._is_covered(file)
        if not (fraction and is_due) or file in self.store.changes:
            return None
        try:
            await self._refiller.fill(
                file,
                admission.sizes[file],
                fraction,
                lambda: admission.holdings.get(file) == fraction,
            )
        except (CellcacheError, OSError) as error:
            if admission.learns:  # it comes back if it is asked for again
                self.forget(file)
                self.on_change()
                return None
            self._unconfirmed.add(file)
            return f"{file!r}: {error}"
        if self._is_settled(file):
            self._unsettled.discard(file)
        return None

    def _to_confirm(self, *, upstream: bool) -> set[str]:
        """A whole file is also confirmed when it is asked for, which spares a web server."""
        all_of_them = not (upstream or self._admission.learns)
        return {file for file, share in self.store.shares.items() if all_of_them or not share.whole}

    def _is_told(self) -> bool:
        """Until a helper has a plan or a policy, it keeps whatever it has found."""
        return self._admission.learns or self.agent.state.round > 0

    def _is_unwanted(self, file: str) -> bool:
        admission, share = self._admission, self.store.shares.get(file)
        if not admission.holdings.get(file):
            return self._is_told()
        return share is not None and share.size != admission.sizes[file]

    def _is_settled(self, file: str) -> bool:
        return self._is_covered(file) and not self._is_over(file)

    def _is_over(self, file: str) -> bool:
        share, fraction = self.store.shares.get(file), self._admission.holdings.get(file, 0)
        if share is None or not 0 < fraction < COMPLETE:
            return share is not None and self._is_unwanted(file)
        return share.whole or share.count > share.layout.symbols(fraction)

    def _is_covered(self, file: str) -> bool:
        share, fraction = self.store.shares.get(file), self._admission.holdings.get(file, 0)
        return share.covers(fraction) == fraction if share and fraction else not fraction

    def _note_trouble(self, trouble: str | None) -> None:
        detail = f"helper {self.agent.id!r} cannot fill its store yet: {trouble}"
        troubles = [Trouble(kind="not_filling", detail=detail)] if trouble else []
        if troubles and troubles != self.troubles:
            log.warning("%s", detail)
        self.troubles = troubles
        self.on_change()

    async def _scrub(self, hurried: asyncio.Event) -> None:
        deadline = time.monotonic() + SCRUB_SECONDS
        asyncio.get_running_loop().call_later(SCRUB_SECONDS, hurried.set)
        for file in list(self.store.shares):
            started = time.monotonic()
            await self._mend(self.store.shares.get(file))
            if started > deadline:
                await asyncio.sleep(9 * (time.monotonic() - started))
        hurried.set()

    async def _mend(self, share: Share | None) -> None:
        """Keep what is sound of a share."""
        if share and (sound := await self.store.sound_blocks(share)) < len(share.checksums):
            try:
                await self._refiller.shrink(share, 0 if share.whole else sound)
            except (CellcacheError, OSError):
                self.store.drop(share.file)
