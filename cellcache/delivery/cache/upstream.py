"""The server that misses go to: the origin for a helper, and the web server for the origin."""

import asyncio
import logging
import time
from contextlib import suppress

import aiohttp
from multidict import CIMultiDict, MultiMapping
from yarl import URL

from cellcache.broker.messages.delivery import Trouble
from cellcache.delivery.http.asking import PROBE_TIMEOUT, cause_of
from cellcache.delivery.http.heads import HOP_BY_HOP
from cellcache.delivery.http.links import Links
from cellcache.delivery.http.targets import FILES, Target, file_url, parse_target, reference_to
from cellcache.delivery.protocol import UNREACHABLE_HEADER, Unreachable

log = logging.getLogger(__name__)

PROBE_SECONDS = 1
WEB_SERVER_PATIENCE = 15
ORIGIN_PATIENCE = 300  # it may hash a huge file; if it is frozen, the probe ends the wait

_NOT_FORWARDED = HOP_BY_HOP | {"host", "accept-encoding", "origin", "content-length", "expect"}
_NOT_FORWARDED_STARTS = (
    *("if-", "range", "cellcache-", "proxy"),
    # With these, a client could make some servers answer for another host, path or method.
    *("forwarded", "x-forwarded-", "x-original-", "x-rewrite-", "x-host", "x-real-ip"),
    *("x-http-", "x-method-"),
)


class Upstream:
    """Every request goes below its base URL, and no redirect is followed.

    For a helper it is an `origin`, whose address is learned later and may change.
    """

    def __init__(
        self, session: aiohttp.ClientSession, base: str = "", *, origin: Links | None = None
    ) -> None:
        self.base = base
        self.queries = origin is None
        """The files come from a web server, so that a query is a part of an id."""
        self.troubles: list[Trouble] = []
        """Why it does not answer, while it does not."""
        self.is_silent = False
        """It does not even refuse, so that a request would only wait."""
        self.session = session
        self._links = origin
        self._name = "the origin" if origin else "the web server"
        self._waits: set[asyncio.Timeout] = set()
        self._is_doubted = False
        self._heard_at = time.monotonic()

    @property
    def is_up(self) -> bool:
        return bool(self.base) and not self.troubles

    def lead_to(self, origin: str, *, queries: bool) -> None:
        """Take the origin's address."""
        if origin != self.base:
            self.troubles, self.is_silent = [], False
        self.base, self.queries = origin, queries

    async def ask(
        self, method: str, file: str, headers: CIMultiDict[str]
    ) -> aiohttp.ClientResponse:
        """Return the head of its answer, or raise `Unreachable`."""
        if not self.base:
            raise Unreachable("no origin has been heard of yet")
        if self._links:
            url = file_url(self.base, Target(file, link=self._links.sign(file)), self.queries)
        else:
            url = URL(f"{self.base}/{reference_to(file, queries=True)}", encoded=True)
        patience = ORIGIN_PATIENCE if self._links else WEB_SERVER_PATIENCE
        limits = aiohttp.ClientTimeout(sock_connect=5, sock_read=patience)
        try:
            async with asyncio.timeout(3 if self.is_silent else patience) as wait:
                self._waits.add(wait)
                response = await self.session.request(
                    method,
                    url,
                    headers=headers,
                    allow_redirects=False,
                    timeout=limits,
                    read_bufsize=2**16,
                )
        except (aiohttp.ClientError, TimeoutError, ValueError) as error:
            self._is_doubted = True
            message = f"{self._name} does not answer: {cause_of(error)}"
            raise Unreachable(message, is_timeout=isinstance(error, TimeoutError)) from None
        finally:
            self._waits.discard(wait)
        self._heard_at = time.monotonic()
        if self._links and UNREACHABLE_HEADER in response.headers:
            response.release()
            raise Unreachable("the web server does not answer", is_timeout=response.status == 504)
        return response

    def destination(self, response: aiohttp.ClientResponse) -> tuple[str | None, str | None]:
        """Return where a redirect leads: an absolute URL, and its id if it is one of our files."""
        try:
            url = response.url.join(URL(response.headers["Location"], encoded=True))
            base = URL(self.base + (FILES if self._links else "/"))
            is_ours = (url.scheme, url.host, url.port) == (base.scheme, base.host, base.port)
        except (KeyError, ValueError):
            return None, None
        if not (is_ours and url.raw_path.startswith(base.raw_path)):
            return str(url), None
        reference = url.raw_path_qs.removeprefix(base.raw_path)
        is_empty = not reference.partition("?")[0]
        return str(url), None if is_empty else parse_target(FILES + reference, self.queries).file

    async def watch(self, rest: float = PROBE_SECONDS) -> None:
        """Keep `troubles` true. A server that seems well is probed after `rest` seconds idle."""
        while True:
            await asyncio.sleep(min(rest, PROBE_SECONDS))
            is_doubted, self._is_doubted = self._is_doubted or bool(self.troubles), False
            if (base := self.base) and (is_doubted or time.monotonic() - self._heard_at >= rest):
                error = await self._probe(thoroughly=is_doubted or self._links is not None)
                if base == self.base:
                    self._note(error)

    async def _probe(self, *, thoroughly: bool) -> Exception | None:
        """A web server that seems well is only connected to, which leaves no line in its log."""
        url, self._heard_at = (
            URL(self.base + ("/healthz" if self._links else "/")),
            time.monotonic(),
        )
        if not thoroughly:
            with suppress(OSError, TimeoutError):
                async with asyncio.timeout(PROBE_TIMEOUT.total):
                    (await asyncio.open_connection(url.host, url.port))[1].close()
                return None
        try:
            async with self.session.head(url, allow_redirects=False, timeout=PROBE_TIMEOUT):
                return None
        except (aiohttp.ClientError, TimeoutError) as error:
            return error

    def _note(self, error: Exception | None) -> None:
        self.is_silent = isinstance(error, TimeoutError)
        if error is None:
            self.troubles = []
            return
        detail = f"{self._name} at {self.base} does not answer: {cause_of(error)}"
        if not self.troubles:
            log.warning("%s", detail)
            self.troubles = [Trouble(kind="upstream", detail=detail)]
            for wait in self._waits if self.is_silent and self._links else ():
                if not wait.expired():
                    wait.reschedule(0)


def forwarded(request: MultiMapping[str]) -> CIMultiDict[str]:
    """Return the fields of a client's request that go upstream. Ranges and conditions do not."""
    listed = ",".join(request.getall("Connection", ())).lower().replace(" ", "").split(",")
    headers = CIMultiDict(
        (name, value)
        for name, value in request.items()
        if (plain := name.lower().replace("_", "-")) not in _NOT_FORWARDED
        and plain not in listed
        and not plain.startswith(_NOT_FORWARDED_STARTS)
    )
    headers.add("Via", "1.1 cellcache")
    return headers
