"""A helper beside one nginx worker, and a helper under strain. It needs nginx and wrk.

python -m benchmarks.serving [rates] [slow] [miss] [restart]

Every server is a process of its own, on loopback. The helper writes its access log, and so does
nginx.
"""

import asyncio
import hashlib
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
import zlib
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import aiohttp
import psutil

from cellcache.agents.state import HelperState, helper_folder
from cellcache.broker.embedded import embedded_broker
from cellcache.broker.link import connect
from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.broker.tasks import allow_open_files, running
from cellcache.broker.topics import Subscription
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection
from cellcache.delivery.coding import SymbolLayout
from tests.support.brokers import free_port

SECONDS, REPEATS = 3, 3
HEARTBEAT = 0.5
MANY = [f"many/{number}" for number in range(200)]
SIZES = {"small": 10_000, "large": 1_000_000, "film": 200_000_000, **dict.fromkeys(MANY, 1_000_000)}
NGINX = """
worker_processes 1; daemon off; master_process off; pid {folder}/nginx.pid;
events {{ worker_connections 4096; }}
http {{
  access_log {folder}/nginx.log; sendfile on; keepalive_requests 1000000; expires 1h;
  client_body_temp_path {folder}; proxy_temp_path {folder}; fastcgi_temp_path {folder};
  uwsgi_temp_path {folder}; scgi_temp_path {folder};
  server {{ listen 127.0.0.1:{port}; root {folder}/content; }}
}}
"""
IN_TURN = """
local n, base = 0, nil
function request()
  base = base or wrk.path
  n = (n + 1) % 200
  return wrk.format(nil, base .. n)
end
"""


@contextmanager
def process(*command):
    with psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as started:
        try:
            yield started
        finally:
            started.kill()


def cellcache(*args):
    return process(sys.executable, "-m", "cellcache", *args)


def plan(state, sizes):
    """Give the helper an allocation, as if a round had, so that no coordinator need run."""
    (home := helper_folder(state, "a")).mkdir(parents=True, exist_ok=True)
    whole = dict.fromkeys(sizes, 1.0)
    HelperState(round=1, allocation=whole, pins=list(sizes), sizes=sizes).save(home / "state.json")


class Bench:
    """A broker, nginx, and a record of the helper's heartbeats."""

    def __init__(self, folder, broker, nginx, nginx_url):
        self.folder, self.broker, self.nginx, self.nginx_url = folder, broker, nginx, nginx_url
        self.beats, self.inventory = [], None

    async def listen(self):
        subscriptions = [Subscription(HelperStatus), Subscription(Inventory)]
        async with connect(Connection(broker=self.broker), subscriptions) as link:
            async for message, _ in link.receive():
                if isinstance(message, Inventory):
                    self.inventory = message
                else:
                    self.beats.append(time.monotonic())

    def start_helper(self, state, port):
        pace = ["--broker", self.broker, "--heartbeat", HEARTBEAT, "--state", state]
        return cellcache(
            "helper", "--id", "a", "--cache", "5 GB", "--serve", f"127.0.0.1:{port}", *pace
        )

    @asynccontextmanager
    async def fleet(self, content, name, is_ready):
        """Yield the helper's process and the URL of its files."""
        state, scenario, self.inventory = self.folder / name, self.folder / "scenario.json", None
        options = ["--content", content, "--port", 0, "--broker", self.broker, "--state", state]
        with (
            cellcache("origin", scenario, *options),
            self.start_helper(state, free_port()) as helper,
        ):
            while not (self.inventory and is_ready(self.inventory)):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
            yield helper, self.inventory.address + "/files"

    @asynccontextmanager
    async def strain(self, work, helper):
        """Print the helper's peak memory, and its latest heartbeat, during the block."""
        self.beats.clear()
        yield
        await asyncio.sleep(2 * HEARTBEAT)
        status = await asyncio.to_thread(Path(f"/proc/{helper.pid}/status").read_text)
        peak = int(re.search(r"VmHWM:\s+(\d+)", status)[1]) * 1024
        late = max(b - a for a, b in pairwise(self.beats)) - HEARTBEAT
        print(f"{work}: peak {peak / 1e6:.0f} MB, and a heartbeat at most {late:.2f} s late")


async def wrk(server, url, *options):
    """Return the requests in a second of the clock, and in a second of the server's CPU time."""
    command = ["wrk", "-t1", "-c16", f"-d{SECONDS}s", *map(str, options), url]
    before = sum(server.cpu_times()[:2])
    done = await asyncio.to_thread(
        subprocess.run, command, capture_output=True, text=True, check=True
    )
    assert "Non-2xx" not in done.stdout, done.stdout
    requests = int(re.search(r"(\d+) requests in", done.stdout)[1])
    rate = float(re.search(r"Requests/sec:\s+(\S+)", done.stdout)[1])
    return rate, requests / (sum(server.cpu_times()[:2]) - before)


async def rates(bench):
    (script := bench.folder / "in-turn.lua").write_text(IN_TURN)
    rows = {"10 kB": ["small"], "1 MB": ["large"], "200 of 1 MB, in turn": ["many/", "-s", script]}
    plan(bench.folder / "rates", {file: size for file, size in SIZES.items() if file != "film"})
    async with bench.fleet(bench.folder / "content", "rates", lambda i: i.filled) as (helper, url):
        print(
            "| Files | nginx, a second | Helper | Ratio | Ratio for the CPU time |\n"
            + "|---" * 5
            + "|"
        )
        servers = [(bench.nginx, bench.nginx_url), (helper, url)]
        for name, (path, *options) in rows.items():
            runs = [
                [await wrk(server, f"{base}/{path}", *options) for server, base in servers]
                for _ in range(REPEATS)
            ]
            theirs, ours = (statistics.median(run[side][0] for run in runs) for side in (0, 1))
            clock, cpu = (statistics.median(b[k] / a[k] for a, b in runs) for k in (0, 1))
            print(f"| {name} | {theirs:,.0f} | {ours:,.0f} | {clock:.2f} | {cpu:.2f} |")


async def slow(bench):
    """Each client reads 20 kB a second, from a place of its own in one film."""

    async def client(url, start):
        async with session.get(url, headers={"Range": f"bytes={start}-"}) as answer:
            assert answer.headers["Cache-Status"].endswith("hit")
            for _ in range(15):
                await answer.content.readexactly(20_000)
                await asyncio.sleep(1)

    allow_open_files(1000)
    plan(bench.folder / "slow", {"film": SIZES["film"]})
    async with (
        bench.fleet(bench.folder / "content", "slow", lambda i: i.filled) as (helper, url),
        aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session,
        bench.strain("1,000 slow clients", helper),
    ):
        await asyncio.gather(*(client(f"{url}/film", n * 150_000) for n in range(1000)))


async def miss(bench):
    with (bench.folder / "content" / "huge").open("wb") as file:
        file.truncate(10**9)
    async with (
        bench.fleet(bench.nginx_url, "miss", lambda i: i.learns) as (helper, url),
        bench.strain("A miss on 1 GB", helper),
        aiohttp.request("GET", f"{url}/huge") as answer,
    ):
        started, received = time.perf_counter(), 0
        async for piece in answer.content.iter_any():
            received += len(piece)
        assert received == 10**9
        print(
            f"It passed through the origin and the helper in {time.perf_counter() - started:.1f} s."
        )
    assert bench.inventory.stored_bytes == 10**9


def write_released_store(folder, sizes, data):
    """The first release's records are the slowest to read: each has 256 checksums."""
    folder.mkdir()
    step, sha256 = SymbolLayout(len(data)).symbol_bytes, hashlib.sha256(data).hexdigest()
    checksums = [zlib.crc32(data[start : start + step]) for start in range(0, len(data), step)]
    for file, size in sizes.items():
        edition = {"file": file, "size": size, "sha256": sha256}
        record = {"format": 1, "edition": edition, "range_number": 0, "whole": True}
        stem = folder / hashlib.sha256(file.encode()).hexdigest()
        stem.with_suffix(".data").write_bytes(data)
        stem.with_suffix(".json").write_text(json.dumps({**record, "checksums": checksums}))


async def restart(bench):
    data, state, port = os.urandom(1024), bench.folder / "restart", free_port()
    sizes = {f"files/{number}": len(data) for number in range(100_000)}
    plan(state, sizes)
    write_released_store(helper_folder(state, "a") / "store", sizes, data)
    started, bench.inventory, served = time.perf_counter(), None, None
    with bench.start_helper(state, port) as helper:
        while served != data:
            await asyncio.sleep(0.05)
            with suppress(aiohttp.ClientError):
                async with aiohttp.request(
                    "GET", f"http://127.0.0.1:{port}/files/files/77777"
                ) as answer:
                    served = await answer.read()
        print(f"100,000 files: the first hit after {time.perf_counter() - started:.1f} s")
        async with bench.strain("Opening them", helper):
            while not (bench.inventory and bench.inventory.stored_files == len(sizes)):  # noqa: ASYNC110
                await asyncio.sleep(0.05)
            print(f"All in the inventory after {time.perf_counter() - started:.1f} s")


async def main(folder, parts):
    (folder / "content" / "many").mkdir(parents=True)
    for file, size in SIZES.items():
        (folder / "content" / file).write_bytes(os.urandom(size))
    Scenario(
        files=[{"id": "small", "size": SIZES["small"]}],
        popularity={"small": 1},
        helpers=[{"id": "a", "cache": "5 GB", "bandwidth": "1 TB"}],
        users=[{"id": "u", "helpers": ["a"], "requests": {}}],
    ).save(folder / "scenario.json")
    (folder / "nginx.conf").write_text(NGINX.format(folder=folder, port=(port := free_port())))
    for part in parts:
        with ExitStack() as stack:
            nginx = stack.enter_context(
                process("nginx", "-e", "stderr", "-c", folder / "nginx.conf")
            )
            async with embedded_broker() as broker:
                bench = Bench(folder, broker, nginx, f"http://127.0.0.1:{port}")
                async with running(bench.listen()), asyncio.timeout(600):
                    await part(bench)


if __name__ == "__main__":
    known = {part.__name__: part for part in (rates, slow, miss, restart)}
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch), [known[name] for name in sys.argv[1:] or known]))
