"""Compose projects on a real engine, handled as an operator does: by commands, and over HTTP."""

import json
import os
import re
import secrets
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from urllib.parse import quote

from tests.support.brokers import free_port

PATIENCE_SECONDS = 240
"""For anything but a build. It is there to end a hang, and says nothing about speed."""


def run(*command, **options):
    """Run a command to its end, and return its standard output."""
    command = list(map(str, command))
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, **options
    )
    if done.returncode:
        raise AssertionError(f"{command}: {done.stdout[-1500:]}\n{done.stderr[-1500:]}")
    return done.stdout


def docker(*arguments):
    return run("docker", *arguments)


def eventually(check, *arguments):
    """Call a function until none of its assertions fails, and return its result."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(AssertionError):
            return check(*arguments)
        time.sleep(0.5)
    return check(*arguments)


def free_ports(count):
    """Return the first of some free ports in a row."""
    while True:
        first = free_port()
        with ExitStack() as probes, suppress(OSError):
            for port in range(first, first + count):
                probes.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first


def curl(*arguments):
    """Run curl, which takes every name under `localhost` for loopback."""
    return run("curl", "--silent", "--show-error", "--noproxy", "*", "--max-time", 20, *arguments)


@cache
def _compose_command():
    has_plugin = subprocess.run(["docker", "compose", "version"], capture_output=True)
    return ["docker-compose"] if has_plugin.returncode else ["docker", "compose"]


class ComposeProject:
    """The project in a folder, under a name of its own and with ports that are free."""

    def __init__(self, folder, images, first_port):
        self.folder = folder
        self.name = f"cellcache-test-{secrets.token_hex(4)}"
        self.dashboard_url = f"http://localhost:{first_port}"
        self.trust = []
        """Options that make curl trust the project's certificate."""
        self.settings = images.settings | {
            "COMPOSE_PROJECT_NAME": self.name,
            "COMPOSE_HTTP_TIMEOUT": str(PATIENCE_SECONDS),
            "CELLCACHE_DASHBOARD_PORT": str(first_port),
            "CELLCACHE_BROKER_PORT": str(first_port + 1),
            "CELLCACHE_HEARTBEAT": "3",
            "CELLCACHE_PERIOD": "5",
        }

    def compose(self, *arguments):
        return run(*_compose_command(), *arguments, cwd=self.folder, env=os.environ | self.settings)

    def operate(self, *arguments):
        """Run a cellcache command with the operator's login."""
        return self.compose("run", "--rm", "-T", "operator", "cellcache", *arguments)

    def containers(self):
        """Return what the engine knows of each service's container."""
        ids = docker("ps", "--all", "--quiet", "--filter", self._filter).split()
        found = json.loads(docker("inspect", *ids)) if ids else []
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def container(self, service):
        return self.containers()[service]["Id"]

    def starts(self):
        """Return when each service's process began."""
        return {name: each["State"]["StartedAt"] for name, each in self.containers().items()}

    def check_health(self, service):
        """Run a container's own health check, without waiting for the engine to."""
        container = self.containers()[service]
        docker("exec", container["Id"], *container["Config"]["Healthcheck"]["Test"][1:])

    @property
    def password(self):
        """The dashboard's, if it has one."""
        dotenv = self.folder / ".env"
        text = dotenv.read_text() if dotenv.exists() else ""
        found = re.search("^CELLCACHE_DASHBOARD_PASSWORD=(.+)", text, re.MULTILINE)
        return found and found[1]

    def dashboard(self, path):
        login = ["--user", f"anyone:{self.password}"] if self.password else []
        return json.loads(curl("--fail", *login, *self.trust, self.dashboard_url + path))

    def states(self):
        """Return the state in which the dashboard sees each helper."""
        return {row["id"]: row["state"] for row in self.dashboard("/api/state")["helpers"]}

    def helper_page(self, helper):
        return self.dashboard(f"/api/helper?id={quote(helper)}")

    def wait_for_rounds(self, count):
        """Wait until the coordinator has committed so many more rounds."""

        def latest(least=0):
            summary = self.dashboard("/api/state")["overview"]["round"]
            assert summary
            assert summary["number"] >= least
            return summary["number"]

        eventually(latest, eventually(latest) + count)

    def logs(self):
        return self.compose("logs", "--no-color")

    def remove(self):
        """Remove its containers, network and volumes. Its images go with the stand-ins."""
        for kind, listing, removal in [
            ("container", ["--all"], ["--force", "--volumes"]),
            ("network", [], []),
            ("volume", [], []),
        ]:
            if ids := docker(kind, "ls", *listing, "--quiet", "--filter", self._filter).split():
                docker(kind, "rm", *removal, *ids)

    @property
    def _filter(self):
        return f"label=com.docker.compose.project={self.name}"


@contextmanager
def compose_project(folder, images, first_port):
    """Yield a project, check its logs for crashes, and remove it. It takes two ports."""
    project = ComposeProject(folder, images, first_port)
    try:
        yield project
        assert "Traceback" not in project.logs()
    finally:
        with suppress(AssertionError):
            print(project.compose("logs", "--no-color", "--tail=40"))  # shown if a test fails
        project.remove()
