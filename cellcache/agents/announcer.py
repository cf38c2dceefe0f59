"""Publishing a helper's inventory: what is really on disk, what it has served, what is wrong."""

import asyncio

from cellcache.agents.origin_follower import OriginFollower
from cellcache.agents.store_sync import StoreSync
from cellcache.broker.messages.delivery import Inventory, Trouble
from cellcache.config.plan import COMPLETE
from cellcache.delivery.http.meter import Meter
from cellcache.delivery.pacing import Paced

FILES_A_SECOND = 2000
"""An inventory lists its files, so a larger one is published less often."""
LONGEST_REST_SECONDS = 20
LEARNERS_REST_SECONDS = 0.25
"""Any miss may change a learner's store, and heartbeats must not queue behind its inventories."""


class Announcer:
    """It announces after each change of the store or of a trouble, and each busy heartbeat."""

    def __init__(
        self, sync: StoreSync, follower: OriginFollower, meter: Meter, address: str
    ) -> None:
        self._sync, self._follower, self._meter, self._address = sync, follower, meter, address
        self._paced = Paced(self._announce, 0)
        self._inventory: Inventory | None = None
        sync.on_change, follower.on_purge = self._paced.soon, self._paced.now
        meter.troubles, meter.stored_bytes = self._troubles, lambda: sync.store.stored_bytes

    async def run(self) -> None:
        heartbeat = self._sync.agent.tick_seconds
        try:
            while True:
                for _ in range(looks := max(1, round(heartbeat))):
                    await asyncio.sleep(heartbeat / looks)
                    if self._inventory and self._inventory.troubles != self._troubles():
                        self._paced.now()
                if self._inventory and self._inventory.traffic != self._meter.traffic:
                    self._paced.soon()
        finally:
            self._paced.cancel()

    def _troubles(self) -> list[Trouble]:
        """A store that cannot be written, or an origin that is away, is why nothing fills."""
        causes = [*self._sync.store.troubles, *self._follower.upstream.troubles]
        return causes or self._sync.troubles

    def _announce(self) -> None:
        sync = self._sync
        if not sync.is_started:
            return
        agent, store, admission = sync.agent, sync.store, sync.agent.admission
        is_filled, holdings = sync.is_filled(), admission.holdings
        held = {
            file: share.covers(planned)
            for file, share in store.shares.items()
            if (planned := holdings.get(file))
        }
        inventory = Inventory(
            helper=agent.id,
            session=agent.claim.session,
            round=agent.state.round,
            step=agent.state.step,
            address=self._address,
            held=held,
            pins=[f for f, share in held.items() if share >= COMPLETE and admission.is_pinned(f)],
            filled=is_filled,
            learns=admission.learns,
            stored_bytes=store.stored_bytes,
            stored_files=len(store.shares),
            traffic=self._meter.traffic,
            troubles=self._troubles(),
            purged=self._follower.known.purged,
        )
        rest = min(len(held) / FILES_A_SECOND, LONGEST_REST_SECONDS)
        self._paced.seconds = max(rest, LEARNERS_REST_SECONDS) if admission.learns else rest
        if inventory != self._inventory:
            self._inventory = inventory
            sync.shell.act(agent.stock(inventory))
