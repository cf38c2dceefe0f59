"""What a helper knows of the origin: where it is, what it serves, and what it has purged.

This is kept on disk. A helper that restarts without a broker can thus still find its files by
their ids, and pass misses on.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from aiohttp import web

from cellcache.agents.helper import HelperAgent
from cellcache.broker.shell import Shell
from cellcache.config.documents import Document
from cellcache.config.errors import CellcacheError
from cellcache.config.state import StateFile
from cellcache.delivery.cache.proxy import Proxy
from cellcache.delivery.cache.upstream import Upstream
from cellcache.delivery.http.asking import PROBE_TIMEOUT, asking
from cellcache.delivery.http.links import Links
from cellcache.delivery.protocol import Purged, PurgeInquiry

log = logging.getLogger(__name__)

RETRY_SECONDS = 2


class KnownOrigin(Document):
    """The first fields are those of `OriginStatus`."""

    address: str = ""
    upstream: bool = False
    locked: bool = False
    purged: int = 0
    """The latest purge that this helper has carried out."""
    doubted_before: float = 0
    """Unix time before which it may have missed a purge that the origin no longer knows of."""


class OriginFollower:
    """Follows the origin's status. Without a broker, it asks the origin itself for purges."""

    def __init__(
        self,
        agent: HelperAgent,
        shell: Shell,
        home: Path,
        upstream: Upstream,
        proxy: Proxy,
        links: Links,
    ) -> None:
        self.upstream = upstream
        self.on_purge: Callable[[], None] = lambda: None
        self._agent, self._shell, self._proxy, self._links = agent, shell, proxy, links
        self._file = StateFile(KnownOrigin, home / "origin")
        self.known = self._file.found or KnownOrigin()
        proxy.doubted_before = self.known.doubted_before
        if not upstream.base:
            upstream.lead_to(self.known.address, queries=self.known.upstream)

    @property
    def is_up(self) -> bool:
        """Whether a client may be sent to the origin. Its will is quicker than a probe."""
        origin = self._agent.origin
        has_left = self._shell.linked and origin is not None and not origin.online
        return self.upstream.is_up and not has_left

    def check_lock(self) -> None:
        """Refuse a client, if the origin wants signed links and this helper cannot check them."""
        if self.known.locked and self._links.key is None:
            raise web.HTTPForbidden(text="this helper lacks the fleet's CELLCACHE_LINK_KEY")

    async def run(self) -> None:
        while True:
            origin = self._agent.origin
            if origin and origin.online:
                self.upstream.lead_to(origin.address, queries=origin.upstream)
                self._keep(address=origin.address, upstream=origin.upstream, locked=origin.locked)
            is_behind = origin and origin.online and origin.purged not in (None, self.known.purged)
            if is_behind or not self._shell.linked:
                await self.catch_up()
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY_SECONDS):
                    await self._shell.until(lambda: self._agent.origin is not origin)  # noqa: B023

    async def catch_up(self) -> None:
        """Carry out the purges that were missed, if the origin answers."""
        if not self.upstream.base or self.upstream.is_silent:
            return
        after, url = self.known.purged, f"{self.upstream.base}/purges"
        inquiry = PurgeInquiry(after=after, link=self._links.sign(""))
        try:
            async with asking(self.upstream.session, url, inquiry, timeout=PROBE_TIMEOUT) as answer:
                purged = Purged.model_validate_json(await answer.read())
        except (CellcacheError, ValueError) as error:
            log.debug("helper %r cannot ask for purges: %s", self._agent.id, error)
            return
        for number, file in enumerate(purged.files, 1):
            self._proxy.purge(file)
            if number % 500 == 0:
                await asyncio.sleep(0)
        if after and not purged.known_since <= after <= purged.latest:
            self._proxy.doubted_before = time.time()
        self._keep(purged=purged.latest, doubted_before=self._proxy.doubted_before)
        if purged.latest != after:
            self.on_purge()

    def _keep(self, **news: object) -> None:
        if (known := self.known.model_copy(update=news)) != self.known:
            self.known = known
            self._file.save(known)
            self._shell.act([])  # wakes those who wait for an origin
