"""The dashboard's answers on large catalogues, against those on the first scenario.

python -m benchmarks.dashboard_files SMALL.json LARGE.json...
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import urlopen

import psutil

from tests.support.brokers import Mosquitto, service

REPEATS = 9


def get(url, path, **query):
    with urlopen(f"{url}{path}?{urlencode(query)}") as response:
        return response.read()


def timed(url, path, **query):
    """Return the median milliseconds of an answer, and its kilobytes."""
    times = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        page = get(url, path, **query)
        times.append(time.perf_counter() - started)
    return 1000 * statistics.median(times), len(page) / 1000


def measure(scenario, folder):
    """Start a dashboard late, on a live compact fleet that has committed its first round."""
    quiet = {"stderr": subprocess.DEVNULL}
    with Mosquitto(folder) as broker:
        shared = ["--broker", broker.url, "--port", 0]
        with service("run", scenario, "--compact", "--period", 3600, *shared, **quiet) as fleet:
            fleet.stdout.readline()
            with service("dashboard", *shared, **quiet) as dashboard:
                url = dashboard.stdout.readline().strip()
                while not (example := json.loads(get(url, "api/suggestions"))["example"]):
                    time.sleep(0.2)
                (user, file), process = example, psutil.Process(dashboard.pid)
                get(url, "api/lookup", user=user, file=file)
                cpu = sum(process.cpu_times()[:2])
                rows = json.loads(get(url, "api/state"))["helpers"]
                fullest = max(rows, key=lambda row: row["whole_files"] + row["coded_files"])["id"]
                answers = [
                    timed(url, "api/state"),
                    timed(url, "api/lookup", user=user, file=file),
                    timed(url, "api/helper", id=fullest),
                    timed(url, "api/helper", id=fullest, search="no such file"),
                    timed(url, "api/suggestions", file="no such file"),
                ]
                return cpu, process.memory_info().rss / 1e6, answers


def main(*scenarios):
    print("| Scenario | CPU to start | Memory | State | Lookup | Helper | Search | Suggestions |")
    print("|---" * 8 + "|")
    first = None
    for scenario in map(Path, scenarios):
        with tempfile.TemporaryDirectory() as folder:
            cpu, megabytes, answers = measure(scenario, Path(folder))
        first = first or answers
        cells = [
            f"{ms:.1f} ms (x{ms / usual:.1f}), {kilobytes:.1f} kB"
            for (ms, kilobytes), (usual, _) in zip(answers, first, strict=True)
        ]
        print(f"| {scenario.stem} | {cpu:.1f} s | {megabytes:.0f} MB | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
