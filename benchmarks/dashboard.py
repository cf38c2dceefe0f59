"""The dashboard with 2,000 helpers, against bare clients of the same broker and server.

python -m benchmarks.dashboard
"""

import asyncio
import itertools
import random
import socket
import statistics
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp
import aiomqtt
import psutil

import cellcache
from cellcache.broker.agent import Agent
from cellcache.broker.codec import Codec
from cellcache.broker.messages.requests import Observations, Outcomes
from cellcache.broker.shell import Shell
from cellcache.broker.tasks import running
from cellcache.config.settings import Connection
from cellcache.fleet.city import generate_city
from tests.support.brokers import Mosquitto, service
from tests.support.browsers import chromium, tab
from tests.support.staging import committed, status

VIEWS = 3
CHANGES = 11
STALLED_TABS = 10
FLOODS = 10  # of about 400 kB each, which is past the most that Linux buffers for a socket
HEARTBEAT_SECONDS = 10
LARGE_FLEET = "allow_anonymous true\nmax_queued_messages 100000"
SCREEN = {"viewport": {"width": 1440, "height": 900}}


class StandIn:
    """Publishes what a fleet would, so that the cores are left to the dashboard and the browser."""

    def __init__(self, url, city):
        self.shell = Shell(Agent(), Connection(broker=url))
        self.helpers = city.helpers
        self.draining = 0
        self.requests = 0

    async def publish(self, messages):
        await self.shell.until(lambda: self.shell.linked)
        self.shell.act(messages)
        await self.shell.flushed()

    def report(self, helper):
        self.requests += 1
        moving = Outcomes(requests=1)
        return Observations(helper=helper.id, session=1, sequence=self.requests, moving=moving)

    async def chatter(self):
        """Send each helper's heartbeat and report at the default pace."""
        numbers = itertools.cycle(range(len(self.helpers)))
        while True:
            for number in itertools.islice(numbers, len(self.helpers) // HEARTBEAT_SECONDS // 10):
                helper = self.helpers[number]
                self.shell.act([status(helper, draining=number < self.draining)])
                self.shell.act([self.report(helper)])
            await asyncio.sleep(0.1)

    def drain_one_more(self):
        self.shell.act([status(self.helpers[self.draining], draining=True)])
        self.draining += 1


async def timed(work):
    started = time.perf_counter()
    await work
    return time.perf_counter() - started


async def bare_subscriber(port, packets):
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("cellcache/#")
        for _ in range(packets):
            await anext(client.messages)


async def until_known(url, helpers, condition=lambda _: True):
    """Wait until the dashboard has drawn its map, and its state meets a condition."""
    async with aiohttp.ClientSession() as session:
        while True:
            state = await (await session.get(f"{url}api/state")).json()
            if len(state["map"]["ids"]) == helpers and condition(state):
                return
            await asyncio.sleep(0.2)


async def view(browser, url, drawn):
    """Return the seconds until a new tab, with an empty cache, has painted what `drawn` finds."""
    async with tab(browser, url, **SCREEN) as page:
        await page.locator(drawn).first.wait_for()
        painted = "new Promise(r => requestAnimationFrame(() => setTimeout(r)))"
        return await page.evaluate(f"{painted}.then(() => performance.now() / 1000)")


async def changes(page, fleet):
    """Return the seconds from each of some changes of state until the page shows it."""
    shown = """text => new Promise(done => {
        const check = () => document.querySelector("#online").textContent.includes(text)
            ? setTimeout(done) : requestAnimationFrame(check);
        requestAnimationFrame(check);
    })"""
    seconds = []
    for _ in range(CHANGES):
        await asyncio.sleep(random.uniform(0, 0.25))  # at any moment between two batches
        fleet.drain_one_more()
        seconds.append(await timed(page.evaluate(shown, f"{fleet.draining} draining")))
    return seconds


def stalled_tab(url):
    """Return a connection that has asked for the events, and never reads them."""
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.connect(("127.0.0.1", urlsplit(url).port))
    connection.sendall(b"GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
    return connection


async def flood(fleet, url):
    """Change every row many times over, so that the stalled tabs' buffers fill."""
    for _ in range(FLOODS):
        await fleet.publish([fleet.report(helper) for helper in fleet.helpers])
        await until_known(
            url,
            len(fleet.helpers),
            lambda s, sent=fleet.requests: s["overview"]["requests"] >= sent,
        )


def print_row(name, seconds, peer, peer_seconds):
    median, other = statistics.median(seconds), statistics.median(peer_seconds)
    figures = f"{median:.2f} s | {max(seconds):.2f} s | {peer} | {other:.2f} s"
    print(f"| {name} | {figures} | {median / other:.1f} |", flush=True)


async def main():
    city = generate_city(40, 50)
    helpers = len(city.helpers)
    messages = committed(city, cellcache.plan(city, storage="aca", routing="popular"))
    packets = sum(len(Codec("default").encode(message)) for message in messages)
    print("| With 2,000 helpers | Median | Worst | Peer | Its median | Ratio |")
    print("|---|---|---|---|---|---|")

    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder, LARGE_FLEET))
        fleet = StandIn(broker.url, city)
        await stack.enter_async_context(running(fleet.shell.run()))
        await fleet.publish(messages)

        bare = await timed(bare_subscriber(broker.port, packets))
        process = stack.enter_context(service("dashboard", "--broker", broker.url, "--port", 0))
        url = (await asyncio.to_thread(process.stdout.readline)).strip()
        whole = await timed(until_known(url, helpers, lambda s: not s["overview"]["problems"]))
        print_row("Started late, to the whole state", [whole], "A bare subscriber", [bare])

        await stack.enter_async_context(running(fleet.chatter()))
        browser = await stack.enter_async_context(chromium())
        first = [await view(browser, url, f"[data-drawn='{helpers}']") for _ in range(VIEWS)]
        raw = [await view(browser, f"{url}api/state", "pre") for _ in range(VIEWS)]
        print_row("First view drawn", first, "The state shown as raw JSON", raw)

        page = await stack.enter_async_context(tab(browser, url, **SCREEN))
        await page.locator("[data-drawn]").wait_for()
        alone = await changes(page, fleet)
        print_row("A change shown", alone, "The state shown as raw JSON", raw)

        server = psutil.Process(process.pid)
        before = server.memory_info().rss
        for _ in range(STALLED_TABS):
            stack.enter_context(stalled_tab(url))
        await flood(fleet, url)
        name = f"A change shown, beside {STALLED_TABS} stalled tabs"
        print_row(name, await changes(page, fleet), "With none", alone)
        after = server.memory_info().rss
        print(f"\nThe server took {before / 1e6:.0f} MB, and {after / 1e6:.0f} MB with those tabs.")


if __name__ == "__main__":
    asyncio.run(main())
