"""What a server has done: its counters, its page for Prometheus and its access log."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from json.encoder import encode_basestring_ascii as quoted
from pathlib import Path

from aiohttp import web
from prometheus_client import Metric, generate_latest

from cellcache.broker.messages.delivery import Traffic, Trouble
from cellcache.config.errors import InputError

log = logging.getLogger(__name__)

FLUSH_SECONDS = 0.5
ROTATE_BYTES = 64 * 2**20
TROUBLES = ("upstream", "disk_full", "not_filling", "address")

_METRICS = {
    "responses_total": "Answers to requests for files, by status.",
    "hits_total": "Requests answered from this server's disk. A viewing is one request.",
    "misses_total": "Requests passed through, or sent on to the origin.",
    "hit_bytes_total": "Bytes sent to clients from this server's disk.",
    "miss_bytes_total": "Bytes passed through to clients.",
    "fills_total": "Files and coded parts stored.",
    "fill_bytes_total": "Bytes fetched ahead.",
    "upstream_bytes_total": "Bytes fetched from the origin or, at the origin, the web server.",
    "stored_bytes": "Bytes of files and coded parts on disk.",
    "troubles": "Things that are wrong now, by kind.",
}


class AccessLog:
    """JSON lines, written twice a second. The file is opened each time, so it may be moved."""

    def __init__(self, path: Path, *, rotates: bool) -> None:
        self.lines: list[str] = []
        self._path, self._rotates, self._failing = path, rotates, False

    @classmethod
    def chosen(cls, setting: str | None, folder: Path | None) -> "AccessLog | None":
        """Return the log that the setting names, or else one in a service's state folder."""
        if setting is None:
            return cls(folder / "access.log", rotates=True) if folder else None
        if setting == "off":
            return None
        try:
            Path(setting).open("a").close()
        except OSError as error:
            raise InputError(f"{setting}: cannot write the access log: {error.strerror}") from None
        return cls(Path(setting), rotates=False)

    async def run(self) -> None:
        try:
            while True:
                await asyncio.sleep(FLUSH_SECONDS)
                if self.lines:
                    lines, self.lines = self.lines, []
                    await asyncio.to_thread(self._write, lines)
        finally:
            if self.lines:
                self._write(self.lines)

    def _write(self, lines: list[str]) -> None:
        try:
            with self._path.open("ab") as file:
                file.write("".join(lines).encode())  # at once, since servers may share a file
                is_full = file.tell() > ROTATE_BYTES
            if is_full and self._rotates:
                self._path.replace(self._path.with_suffix(".1.log"))
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("%s: lines of the access log are lost: %s", self._path, error.strerror)
            self._failing = True


class Meter:
    """The counters of the origin, or of one helper."""

    def __init__(self, helper: str | None, access_log: AccessLog | None) -> None:
        self.helper = helper
        self.counts: Counter[str] = Counter()
        """By the fields of `Traffic`."""
        self.statuses: Counter[int] = Counter()
        self.stored_bytes: Callable[[], int | None] = lambda: None
        self.troubles: Callable[[], list[Trouble]] = list
        self._log = access_log
        self._helper = "null" if helper is None else quoted(helper)

    @property
    def traffic(self) -> Traffic:
        return Traffic(**self.counts)

    def count(self, requests: int, sent: int, *, held: bool) -> None:
        """Count clients' requests, and the bytes that they got."""
        self.counts["hits" if held else "misses"] += requests
        self.counts["hit_bytes" if held else "miss_bytes"] += sent

    def record(
        self,
        now: float,
        client: str,
        method: str,
        file: str,
        status: int,
        size: int | None,
        sent: int,
        requests: int,
        cache_status: str,
    ) -> None:
        """Note any answer about a file."""
        self.statuses[status] += 1
        if self._log:  # by hand, since `json.dumps` would be a tenth of a hit's time
            self._log.lines.append(
                f'{{"time":"{_second(int(now))}.{int(now % 1 * 1000):03}Z",'
                f'"client":{quoted(client)},"helper":{self._helper},"method":{quoted(method)},'
                f'"file":{quoted(file)},"status":{status},'
                f'"size":{"null" if size is None else size},"sent":{sent},'
                f'"requests":{requests},"cache":"{cache_status}"}}\n'
            )

    def samples(self) -> Iterator[tuple[str, dict[str, str], int | None]]:
        for status, count in sorted(self.statuses.items()):
            yield "responses_total", {"status": str(status)}, count
        for name, count in self.traffic:
            yield f"{name}_total", {}, count
        yield "stored_bytes", {}, self.stored_bytes()
        kinds = Counter(trouble.kind for trouble in self.troubles())
        for kind in TROUBLES:
            yield "troubles", {"kind": kind}, kinds[kind]


def metrics_page(meters: Iterable[Meter]) -> web.Response:
    """Return `/metrics`. A helper's samples have the label `helper`, and the origin's do not."""
    families = {
        name: Metric(
            "cellcache_server_" + name.removesuffix("_total"),
            meaning,
            "counter" if name.endswith("_total") else "gauge",
        )
        for name, meaning in _METRICS.items()
    }
    for meter in meters:
        own = {"helper": meter.helper} if meter.helper else {}
        for name, labels, value in meter.samples():
            if value is not None:
                families[name].add_sample("cellcache_server_" + name, own | labels, value)
    page = generate_latest(_Collected(list(families.values())))
    return web.Response(body=page, headers={"Content-Type": "text/plain; version=0.0.4"})


@dataclass
class _Collected:
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


@lru_cache(maxsize=4)
def _second(time: int) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S")
