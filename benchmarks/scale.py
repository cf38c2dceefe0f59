"""Where a fleet stops scaling, how fast it heals, and whether it leaks.

python -m benchmarks.scale
"""

import asyncio
import math
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from subprocess import DEVNULL

import psutil

from benchmarks.fleet import walking_city
from cellcache.broker.codec import Codec
from cellcache.broker.link import connect
from cellcache.broker.messages.rounds import Statistics, Summary
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.broker.tasks import allow_open_files
from cellcache.broker.topics import Subscription
from cellcache.cli.serving import serve
from cellcache.config.settings import Connection
from cellcache.fleet.city import generate_city
from cellcache.planning.mobility.problem import storage_problem
from cellcache.planning.mobility.solvers import SOLVERS, answer_locally
from tests.support.brokers import Mosquitto, service

HELPERS_IN_A_PROCESS = 2500


@contextmanager
def deployed(scenario, *options):
    """Run Mosquitto with its default limits, the helpers and the coordinator, as processes."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        path = Path(folder, "scenario.json")
        scenario.save(path)
        broker = stack.enter_context(Mosquitto(Path(folder)))

        def start(*args):
            running = service(*args, "--broker", broker.url, stdout=DEVNULL, stderr=DEVNULL)
            return psutil.Process(stack.enter_context(running).pid)

        ids = [f"--id={helper.id}" for helper in scenario.helpers]
        count = math.ceil(len(ids) / HELPERS_IN_A_PROCESS)
        hosts = [start("helper", path, *ids[first::count]) for first in range(count)]
        yield broker, start("coordinator", path, *options), hosts, start


async def summaries(broker):
    """Yield the rounds that have every helper."""
    async with connect(Connection(broker=broker.url), [Subscription(Summary)]) as link:
        async for summary, _ in link.receive():
            if not summary.offline:
                yield summary


def cpu_seconds(*processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def megabytes(*processes):
    return sum(process.memory_info().rss for process in processes) / 1e6


async def growth():
    print(
        "| Helpers | Processes | First whole round | CPU: coordinator, helpers, broker | Memory |"
    )
    print("|---|---|---|---|---|")
    for rows, columns in [(40, 50), (50, 100), (100, 100)]:
        scenario = walking_city(rows, columns)
        with deployed(scenario, "--storage", "aca") as (broker, coordinator, hosts, _):
            started = time.monotonic()
            summary = await asyncio.wait_for(anext(summaries(broker)), 240)
            used = (
                cpu_seconds(coordinator),
                cpu_seconds(*hosts),
                cpu_seconds(psutil.Process(broker.process.pid)),
            )
            print(
                f"| {rows * columns:,} | {len(hosts)} | {summary.seconds:.1f} s, ending "
                f"{time.monotonic() - started:.0f} s after the start "
                f"| {used[0]:.0f} s, {used[1]:.0f} s, {used[2]:.0f} s "
                f"| {megabytes(coordinator, *hosts):.0f} MB |",
                flush=True,
            )


def bytes_to_a_helper():
    print("\n| Helpers | Largest question, bytes: `aca` | `cooperative` |\n|---|---|---|")
    for side in (10, 30, 60):
        scenario = walking_city(side, side)
        aca, cooperative = (largest_question(scenario, name) for name in ("aca", "cooperative"))
        print(f"| {side**2:,} | {aca:,} | {cooperative:,} |", flush=True)


def largest_question(scenario, name):
    problem, codec, largest = storage_problem(scenario), Codec("default"), 0

    def measured(steps):
        nonlocal largest
        answers = None
        while True:
            try:
                questions = steps.send(answers)
            except StopIteration as end:
                return end.value
            for question in questions.values():
                packets = codec.encode(Statistics(helper="h", session=1, question=question))
                largest = max(largest, sum(len(packet.payload) for packet in packets))
            answers = yield questions

    answer_locally(measured(SOLVERS[name].steps(problem, seed=0, time_limit=None)), problem)
    return largest


async def healing():
    with deployed(walking_city(7, 89), "--storage", "aca") as (broker, *_):
        await anext(summaries(broker))
        broker.kill()
        await asyncio.sleep(10)  # long enough for the longest back-off
        broker.start()
        started, online, summary = time.monotonic(), set(), None
        wanted = [Subscription(HelperStatus), Subscription(Summary)]
        async with connect(Connection(broker=broker.url), wanted) as link:
            async for message, _ in link.receive():
                if isinstance(message, Summary):
                    summary = message
                elif message.online:
                    online.add(message.helper)
                if len(online) == 623 and summary and not summary.offline:
                    break
        seconds = time.monotonic() - started
        print(f"623 helpers and the summary are back {seconds:.1f} s after the broker.")


async def leaks():
    print("\n| Round | Coordinator | Helpers |\n|---|---|---|")
    options = ("--storage", "aca", "--routing", "popular", "--period", 0.01)
    with deployed(generate_city(3, 4), *options) as (broker, coordinator, hosts, start):
        start("replay", "--speed", 1000, "--downloads", 50, "--shift-every", 50)
        marks = [100, 500, 1000, 1500]
        async for summary in summaries(broker):
            if summary.round >= marks[0]:
                sizes = megabytes(coordinator), megabytes(*hosts)
                print(f"| {marks.pop(0):,} | {sizes[0]:.1f} MB | {sizes[1]:.1f} MB |")
            if not marks:
                return


if __name__ == "__main__":
    allow_open_files(10_100)  # Mosquitto inherits the limit
    serve(healing())
    serve(leaks())
    bytes_to_a_helper()
    serve(growth())
