"""Real brokers and services for tests, all on loopback."""

import asyncio
import os
import secrets
import shutil
import signal
import socket
import subprocess
import time
from collections import defaultdict
from contextlib import asynccontextmanager, contextmanager, suppress

import pytest

from cellcache.broker.agent import Agent
from cellcache.broker.shell import Shell
from cellcache.broker.tasks import running
from cellcache.broker.topics import KINDS, Subscription
from cellcache.config.settings import Connection
from tests.support.commands import CELLCACHE


def system_program(name):
    """Return a program's path. Without it a test skips, or in CI fails."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def free_port():
    """Return a port below the range of outgoing connections, so that none takes it meanwhile."""
    while True:
        port = 10_000 + secrets.randbelow(20_000)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def wait_for_port(port):
    deadline = time.monotonic() + 60
    while True:
        try:
            socket.create_connection(("127.0.0.1", port)).close()
        except ConnectionRefusedError:
            assert time.monotonic() < deadline, f"nothing listens on port {port}"
            time.sleep(0.02)
        else:
            return


class Mosquitto:
    """Mosquitto with its default limits. It can be killed, and started again on the same port."""

    def __init__(self, folder, config="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / "mosquitto.conf"
        self._config.write_text(
            f"user root\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{config}\n"
        )
        self.process = None

    def start(self):
        command = [system_program("mosquitto"), "-c", self._config]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for_port(self.port)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


@contextmanager
def service(*args, **options):
    """Run a command in the background. Its output is piped, and it is killed at the end."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*CELLCACHE, *map(str, args)], **(pipes | options)) as process:
        try:
            yield process
        finally:
            process.kill()


def stop(process, how=signal.SIGTERM, exits=0):
    """Stop a service, check that it ended cleanly, and return its standard error."""
    if how:
        process.send_signal(how)
    _, errors = process.communicate(timeout=60)
    assert "Traceback" not in errors, errors
    assert process.returncode == exits, errors
    return errors


class Listener(Agent):
    """Keeps every message of a site."""

    subscriptions = tuple(Subscription(kind) for kind in KINDS)

    def __init__(self):
        self.heard = defaultdict(list)

    def receive(self, message, now, *, retained=False):
        self.heard[type(message)].append(message)
        return []

    def latest(self, kind):
        """Return the latest message of a kind, by helper."""
        return {message.helper: message for message in self.heard[kind]}

    async def until(self, condition):
        await asyncio.wait_for(self.shell.until(condition), 90)

    async def next(self, kind, condition=lambda _: True):
        """Wait until the latest message of a kind meets a condition, and return it."""
        await self.until(lambda: self.heard[kind] and condition(self.heard[kind][-1]))
        return self.heard[kind][-1]


@asynccontextmanager
async def listening(url, **settings):
    """Yield a `Listener`. It reconnects by itself; publish with `listener.shell.act([message])`."""
    listener = Listener()
    listener.shell = Shell(listener, Connection(broker=url, **settings), quiet=True)
    async with running(listener.shell.run()):
        await listener.until(lambda: listener.shell.linked)
        yield listener
