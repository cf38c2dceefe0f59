"""`docker compose up` without an engine: each service's own command, as a plain process.

A container's file system becomes a folder with a link at each mount point, its host names become
loopback, and its ports become free ones. Libraries that the image omits cannot be imported.
"""

import os
import re
import socket
import subprocess
from collections import defaultdict
from contextlib import ExitStack

import yaml

from cellcache.deploy.image import TEMPLATES
from tests.support.brokers import system_program, wait_for_port
from tests.support.commands import CELLCACHE


def read_services(path, environment=None):
    """Return a compose file's services, with variables filled in as the specification says."""

    def fill(value):
        if isinstance(value, dict):
            return {key: fill(item) for key, item in value.items()}
        if isinstance(value, list):
            return [fill(item) for item in value]
        if isinstance(value, str):
            return re.sub(r"\$(?:\$|\{(\w+):-(.*?)\}|(.?))", variable, value)
        return value

    def variable(match):
        assert match[3] is None, f"a bare $ in {match.string!r}"
        return ((environment or {}).get(match[1]) or match[2]) if match[1] else "$"

    return fill(yaml.safe_load(path.read_text())["services"])


class Project(ExitStack):
    """Starts every service that has no profile, and kills them at the end."""

    def __init__(self, compose_file, scratch, **environment):
        super().__init__()
        self.services = read_services(compose_file, environment)
        self.ports = defaultdict(self._reserve_port)
        self.processes = {}
        self._folder = compose_file.parent
        self._scratch = scratch
        self._omit_libraries()
        for name, service in self.services.items():
            for mount in service["volumes"]:
                self._mount(name, mount)

    def up(self):
        self.callback(lambda: print(self.logs()))  # pytest shows it if the test fails
        for name, service in self.services.items():
            if name == "init":
                self.run(name, service["command"])
            elif "profiles" not in service:
                log = self.enter_context((self._scratch / f"{name}.log").open("w"))
                process = self.enter_context(self._start(name, service["command"], log))
                self.callback(process.kill)
                self.processes[name] = process
        wait_for_port(self.ports[1883])

    def run(self, name, command, exits=0):
        """Run a command in a service's container, and return its output."""
        with self._start(name, command, subprocess.PIPE) as process:
            output, _ = process.communicate(timeout=120)
        assert process.returncode == exits, f"{name}: {output}"
        return output

    def check_health(self, name, exits=0):
        form, *command = self.services[name]["healthcheck"]["test"]
        assert form == "CMD"
        return self.run(name, command, exits)

    def logs(self):
        return "".join(f"{log.stem}:\n{log.read_text()}" for log in self._scratch.glob("*.log"))

    def file(self, name, path):
        """Return where a path in a service's container really is."""
        return self._scratch / "containers" / name / path.lstrip("/")

    def _reserve_port(self):
        # Bound but not listening: the service can take it, and no outgoing connection will.
        holder = self.enter_context(socket.socket())
        holder.bind(("127.0.0.1", 0))
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        return holder.getsockname()[1]

    def _omit_libraries(self):
        [omitted] = re.findall('ARG OMIT="(.*)"', (TEMPLATES / "Dockerfile").read_text())
        (self._scratch / "omitted").mkdir()
        for name in omitted.split():
            (self._scratch / "omitted" / f"{name}.py").write_text("raise ModuleNotFoundError")

    def _mount(self, name, mount):
        if isinstance(mount, str):
            mount = dict(zip(("source", "target"), mount.split(":"), strict=False))
        if mount["source"].startswith((".", "/")):
            source = (self._folder / mount["source"]).resolve(strict=True)
        else:
            source = self._scratch / "volumes" / mount["source"]
            source.mkdir(parents=True, exist_ok=True)
        point = self.file(name, mount["target"])
        point.parent.mkdir(parents=True, exist_ok=True)
        point.symlink_to(source)

    def _start(self, name, command, output):
        program, *arguments = (self._outside(name, word) for word in command)
        settings = self.services[name].get("environment", {})
        environment = {key: self._outside(name, value) for key, value in settings.items()}
        environment["PYTHONPATH"] = str(self._scratch / "omitted")
        if program == "mosquitto":
            arguments[-1] = self._mosquitto_conf(name, command[-1])
        start = CELLCACHE if program == "cellcache" else [system_program(program)]
        return subprocess.Popen(
            [*start, *arguments],
            env={"PATH": os.environ["PATH"], "OPENBLAS_NUM_THREADS": "1", **environment},
            cwd=self._scratch,
            stdout=output,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def _outside(self, name, word):
        """Translate a path, an address or a port."""
        if word.startswith("/"):
            return str(self.file(name, word))
        word = re.sub(r"(?<=://)(broker|[\w-]+\.localhost)(?=:)|^0\.0\.0\.0", "127.0.0.1", word)
        return re.sub(r"(^|(?<=\.1:))\d{4}$", lambda port: str(self.ports[int(port[0])]), word)

    def _mosquitto_conf(self, name, path):
        lines = ["user root"]
        for line in self.file(name, path).read_text().splitlines():
            words = [self._outside(name, word) for word in line.split()]
            lines.append(" ".join(words + ["127.0.0.1"] * line.startswith("listener")))
        config = self._scratch / "mosquitto.conf"
        config.write_text("\n".join(lines) + "\n")
        return config
