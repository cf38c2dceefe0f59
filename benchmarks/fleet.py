"""A round against a bare MQTT exchange of the same messages, and the memory that it takes.

python -m benchmarks.fleet SCENARIOS    # a folder with austin-623.json
"""

import asyncio
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from socket import IPPROTO_TCP, TCP_NODELAY
from unittest.mock import patch

import aiomqtt
import psutil

import cellcache
from cellcache.broker.codec import Codec
from cellcache.broker.embedded import embedded_broker
from cellcache.broker.messages.base import HelperMessage
from cellcache.broker.messages.rounds import Statistics, Summary
from cellcache.broker.messages.statuses import Status
from cellcache.broker.tasks import allow_open_files, running
from cellcache.cli.serving import serve
from cellcache.config.settings import Connection, Operation
from cellcache.fleet.city import generate_city
from cellcache.fleet.local import local_fleet
from cellcache.planning.planner import Options
from tests.support.brokers import Mosquitto, listening, service
from tests.support.commands import CELLCACHE

REPEATS = 3


def walking_city(rows, columns):
    """Return a grid of helpers with moving users only, in the thesis's setting."""
    return generate_city(rows, columns, files=100).model_copy(update={"users": None})


@asynccontextmanager
async def fresh_broker(kind):
    if kind == "embedded":
        async with embedded_broker() as url:
            yield url
    else:
        with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
            yield broker.url


async def real_round(scenario, url, storage="aca"):
    """Return the seconds from a round's start until it is published, and its packets by step."""
    sent, encode = [], Codec.encode

    def recording(codec, message):
        packets = encode(codec, message)
        if message.round and not isinstance(message, Status):
            helper = message.helper if isinstance(message, HelperMessage) else None
            sent.append((message.step, helper, isinstance(message, Statistics), packets))
        return packets

    connection = Connection(broker=url)
    with patch.object(Codec, "encode", recording):
        options = Options(storage=storage)
        async with local_fleet(scenario, options, connection, Operation(), once=True) as fleet:
            _, summary = await fleet.coordinator.next_round()
            return summary.seconds + time.time() - summary.committed_at, sent


async def bare_round(sent, url):
    """Return the seconds that plain clients take to pass the same packets, step by step."""
    questions, replies, closing = defaultdict(list), defaultdict(list), []
    for step, helper, is_question, packets in sent:
        if is_question:
            questions[step] += packets
        else:
            (replies[helper] if helper else closing).append(packets)
    expected = {
        step: len({p.topic.split("/")[4] for p in asked}) for step, asked in questions.items()
    }

    async def publish(client, packets):
        for topic, payload, retain in packets:
            await client.publish(topic, payload, qos=int(retain), retain=retain)

    async def answer(client, answers):
        async for message in client.messages:
            if message.topic.value.endswith("statistics"):
                await publish(client, answers.pop(0))

    async with AsyncExitStack() as stack:

        async def client(*filters):
            options = [(IPPROTO_TCP, TCP_NODELAY, 1)]
            made = aiomqtt.Client(
                *Connection(broker=url).address, socket_options=options, timeout=60
            )
            await stack.enter_async_context(made)
            await made.subscribe([(wanted, 0) for wanted in filters])
            return made

        prefix = "cellcache/v1/default/helpers"
        coordinator = await client(f"{prefix}/+/proposal", f"{prefix}/+/allocation")
        helpers = [answer(await client(f"{prefix}/{h}/statistics/#"), replies[h]) for h in replies]
        async with running(*helpers):
            await asyncio.sleep(0)
            started = time.perf_counter()
            for step, packets in questions.items():
                await publish(coordinator, packets)
                for _ in range(expected[step]):
                    await anext(coordinator.messages)
            await publish(coordinator, [packet for packets in closing for packet in packets])
            return time.perf_counter() - started


async def rounds(austin):
    print("| Fleet | Broker | Round | Bare exchange | Ratio |\n|---|---|---|---|---|")
    for name, scenario, kind in [
        ("austin-623", austin, "embedded"),
        ("austin-623", austin, "Mosquitto"),
        ("grid of 2,000", walking_city(40, 50), "Mosquitto"),
    ]:
        real, bare = [], []
        for _ in range(REPEATS):
            async with fresh_broker(kind) as url:
                seconds, sent = await real_round(scenario, url)
                real.append(seconds)
            async with fresh_broker(kind) as url:
                bare.append(await bare_round(sent, url))
        real, bare = statistics.median(real), statistics.median(bare)
        print(f"| {name} | {kind} | {real:.2f} s | {bare:.2f} s | {real / bare:.1f} |", flush=True)


def peak_megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


async def memory(path):
    print("\n| Process | Peak memory |\n|---|---|")
    for storage in ("aca", "cooperative"):
        command = [*CELLCACHE, "run", path, "--once", "--storage", storage]
        peak = await asyncio.to_thread(peak_of, command)
        print(f"| `run --once --storage {storage}`, with its broker | {peak:.0f} MB |")
    lone, *others = (helper.id for helper in cellcache.load(path).helpers)
    async with fresh_broker("Mosquitto") as url, listening(url) as watcher:
        with (
            service("helper", path, f"--id={lone}", "--broker", url) as alone,
            service("helper", path, *(f"--id={helper}" for helper in others), "--broker", url),
            service("coordinator", path, "--broker", url),
        ):
            await watcher.next(Summary, lambda summary: not summary.offline)
            print(
                f"| A lone helper, after a `cooperative` round | {peak_megabytes(alone):.0f} MB |"
            )


def peak_of(command, **options):
    """Poll for the peak: a child's `ru_maxrss` starts at this process's, which has held fleets."""
    process, peak = psutil.Popen(command, stdout=subprocess.DEVNULL, **options), 0
    while process.poll() is None:
        with suppress(IndexError):  # it has just ended
            peak = peak_megabytes(process)
        time.sleep(0.02)
    assert process.returncode == 0
    return peak


if __name__ == "__main__":
    austin = Path(sys.argv[1]) / "austin-623.json"
    allow_open_files(4200)
    serve(rounds(cellcache.load(austin)))
    serve(memory(austin))
