"""The speed of a coded download, and the memory and pauses of delivering a large file.

python -m benchmarks.delivery
"""

import asyncio
import filecmp
import io
import multiprocessing
import os
import resource
import statistics
import tempfile
import time
from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp
import numpy as np
import raptorq
from aiohttp import web

from cellcache.agents.host import host_helpers
from cellcache.agents.http_server import serving
from cellcache.broker.embedded import embedded_broker
from cellcache.broker.link import connect
from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.rounds import Statistics
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.broker.tasks import running
from cellcache.broker.topics import Subscription
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Connection, Operation
from cellcache.delivery.client import download
from cellcache.delivery.coding import SymbolLayout, encode
from cellcache.delivery.listener import listening
from cellcache.delivery.origin import origin

SIZES = {"small": 30_000_000, "large": 1_000_000_000}
HELPERS = ["a", "b"]
REPEATS = 15
SCENARIO = Scenario(
    files=[{"id": file, "size": size} for file, size in SIZES.items()],
    popularity=dict.fromkeys(SIZES, 1.0),
    helpers=[{"id": helper, "cache": "1 GB", "slot_bytes": "1 GB"} for helper in HELPERS],
    mobility={
        "deadline_slots": 2,
        "initial": {"a": 1.0},
        "transitions": {"a": {"b": 1.0}, "b": {"b": 1.0}},
    },
)


@asynccontextmanager
async def as_origin(folder, connection):
    async with origin(SCENARIO, folder / "content", connection):
        yield


@asynccontextmanager
async def as_helpers(folder, connection):
    async with (
        serving(state=folder / "state") as companion,
        running(host_helpers(SCENARIO.helpers, connection, Operation(), companion=companion)),
    ):
        yield


@asynccontextmanager
async def as_user(folder, connection):
    yield await download("large", connection, via=HELPERS, out=folder / "large")


@asynccontextmanager
async def as_plain_server(folder, _connection):
    app = web.Application()
    app.router.add_static("/", folder / "content")
    async with listening(app, "127.0.0.1", 0) as runner:
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"


def play(role, folder, broker, pipe):
    """Run a role until told to stop; send what it yields, then its peak memory and pause."""
    pauses = [0.0]

    async def watch():
        while True:
            started = time.perf_counter()
            await asyncio.sleep(0.01)
            pauses.append(time.perf_counter() - started - 0.01)

    async def main():
        async with running(watch()), role(folder, Connection(broker=broker)) as result:
            pipe.send(result)
            await asyncio.to_thread(pipe.recv)

    asyncio.run(main())
    pipe.send((resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, max(pauses)))


@asynccontextmanager
async def process(role, folder, broker, rows):
    ours, theirs = multiprocessing.Pipe()
    # A fork server, because a child of this process would inherit its peak memory.
    child = multiprocessing.get_context("forkserver").Process(
        target=play, args=(role, folder, broker, theirs), daemon=True
    )
    child.start()
    theirs.close()
    try:
        yield await asyncio.to_thread(ours.recv)
    finally:
        ours.send("stop")
        rows[role.__name__.removeprefix("as_")] = await asyncio.to_thread(ours.recv)
        child.join()


async def allocate(link, number, allocation):
    """Play the coordinator, and return the seconds until the stores are filled."""
    started, waiting = time.perf_counter(), set(allocation)
    heading = {"round": number, "step": 1, "session": 1, "sizes": SIZES, "slot_bytes": 10**9}
    await link.send(Statistics(helper=h, adopt=held, **heading) for h, held in allocation.items())
    async for message, _ in link.receive():
        if isinstance(message, Inventory) and message.filled and message.round == number:
            waiting.discard(message.helper)
            if not waiting:
                break
    return time.perf_counter() - started


def bare_decoding(path):
    """Return a function that decodes the same symbols from memory, with the library alone."""
    layout, slots, numbers = SymbolLayout(path.stat().st_size), io.BytesIO(), []
    with path.open("rb") as file:
        for number in range(len(HELPERS)):
            symbols = layout.coded(number)[: layout.symbols(0.5)]
            for stripe, pieces in encode(file, layout, symbols):
                layout.write(
                    slots, stripe, range(len(numbers), len(numbers) + len(symbols)), pieces
                )
            numbers += [symbol.to_bytes(4) for symbol in symbols]
    stripes = [
        list(map(bytes.__add__, numbers, layout.read(slots, stripe, len(numbers))))
        for stripe in layout.stripes(len(numbers))
    ]

    async def decode():
        for packets in stripes:
            width = len(packets[0]) - 4
            decoder = raptorq.Decoder.with_defaults(layout.sources * width, width)
            assert any(map(decoder.decode, packets))

    return decode


async def time_downloads(folder, connection, plain_url):
    out = folder / "small"

    async def plain(sync):
        async with aiohttp.request("GET", f"{plain_url}/small", read_bufsize=2**20) as response:
            with out.open("wb") as file:
                async for chunk in response.content.iter_any():
                    file.write(chunk)
                if sync:
                    file.flush()
                    os.fsync(file.fileno())

    async def coded():
        assert (await download("small", connection, via=HELPERS, out=out)).macro_bytes == 0

    runs = {
        "plain": lambda: plain(sync=True),
        "unsynced": lambda: plain(sync=False),
        "decoding": bare_decoding(folder / "content" / "small"),
        "coded": coded,
    }
    times = {name: [] for name in runs}
    for _ in range(REPEATS):
        for name, run in runs.items():
            out.unlink(missing_ok=True)
            started = time.perf_counter()
            await run()
            times[name].append(time.perf_counter() - started)
    assert filecmp.cmp(out, folder / "content" / "small", shallow=False)
    ms = {name: 1000 * statistics.median(seconds) for name, seconds in times.items()}
    print("| 30 MB, to a file | Plain HTTP | Bare decoding | Coded download | Ratio to the sum |")
    print("|---|---|---|---|---|")
    for label, name in [
        ("Both synced to disk", "plain"),
        ("Only the coded one synced", "unsynced"),
    ]:
        figures = " | ".join(f"{ms[key]:.0f} ms" for key in (name, "decoding", "coded"))
        print(f"| {label} | {figures} | {ms['coded'] / (ms[name] + ms['decoding']):.2f} |")


def write_content(folder, name):
    rng = np.random.default_rng(0)
    with (folder / "content" / name).open("wb") as file:
        file.writelines(rng.bytes(10**6) for _ in range(SIZES[name] // 10**6))


async def main(folder):
    (folder / "content").mkdir()
    write_content(folder, "small")
    with (folder / "content" / "large").open("wb") as file:
        file.truncate(SIZES["large"])  # written later, or the disk would be busy during the timing
    rows, seconds = {}, {}
    subscriptions = [Subscription(HelperStatus), Subscription(Inventory)]
    async with (
        embedded_broker() as broker,
        connect(connection := Connection(broker=broker), subscriptions) as link,
        process(as_origin, folder, broker, rows),
        process(as_helpers, folder, broker, rows),
    ):
        waiting = set(HELPERS)
        async for message, _ in link.receive():
            if not (waiting := waiting - {isinstance(message, HelperStatus) and message.helper}):
                break
        await allocate(link, 1, {helper: {"small": 0.5} for helper in HELPERS})
        async with process(as_plain_server, folder, broker, {}) as url:
            await time_downloads(folder, connection, url)
        await asyncio.to_thread(write_content, folder, "large")
        halves = {helper: {"large": 0.5} for helper in HELPERS}
        seconds["Fill two halves"] = await allocate(link, 2, halves)
        started = time.perf_counter()
        async with process(as_user, folder, broker, rows) as done:
            seconds["Fetch from them"] = time.perf_counter() - started
        assert done.macro_bytes == 0
        assert await asyncio.to_thread(
            filecmp.cmp, folder / "large", folder / "content" / "large", shallow=False
        )
        seconds["Half to whole"] = await allocate(link, 3, {"a": {"large": 1}})
        seconds["Whole to half"] = await allocate(link, 4, {"a": {"large": 0.5}})
    print("\n| 1 GB | Time |\n|---|---|")
    for step, took in seconds.items():
        print(f"| {step} | {took:.1f} s |")
    print("\n| Process | Peak memory | Longest pause of the event loop |\n|---|---|---|")
    for role, (peak, pause) in reversed(rows.items()):
        print(f"| {role} | {peak / 1e6:.0f} MB | {1000 * pause:.0f} ms |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch)))
