"""`run --once --compact` on large catalogues, against the first release's on a small one.

python -m benchmarks.compact_fleet SMALL.json LARGE.json...
"""

import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

import cellcache
from benchmarks.fleet import peak_of
from cellcache.broker.tasks import allow_open_files
from tests.support.brokers import Mosquitto
from tests.support.commands import CELLCACHE
from tests.support.releases import FIRST_RELEASE, running_from, unpack

REPEATS = 3


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_megabytes: float
    published_megabytes: float
    delivered_megabytes: float
    served: float


def children_cpu():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def run_once(scenario, folder, *flags, **options):
    """Run a fleet on a fresh Mosquitto with its default limits, whose bytes in and out count."""
    out = folder / "plan.json"
    with Mosquitto(folder) as broker:
        command = [*CELLCACHE, "run", scenario, "--once", "--broker", broker.url, "--out", out]
        started, used = time.perf_counter(), children_cpu()
        peak = peak_of([*command, *flags], **options)
        seconds, cpu = time.perf_counter() - started, children_cpu() - used
        traffic = psutil.Process(broker.process.pid).io_counters()
    served = 1 - cellcache.Plan.read(out).failure_probability
    return Run(seconds, cpu, peak, traffic.read_chars / 1e6, traffic.write_chars / 1e6, served)


def main(small, *large):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = running_from(unpack(FIRST_RELEASE, folder / "release"))
        runs = {path: [] for path in (small, *large)}
        for _ in range(REPEATS):
            runs[small].append(run_once(small, folder, **release))
            for path in large:
                runs[path].append(run_once(path, folder, "--compact"))
    print("| Scenario | Serves | Time | Ratio | CPU | Ratio | Memory | Published | Delivered |")
    print("|---" * 9 + "|")
    medians = {path: Run(*map(statistics.median, zip(*r, strict=True))) for path, r in runs.items()}
    for path, run in medians.items():
        print(
            f"| {path.stem}{f', release {FIRST_RELEASE}' * (path is small)} | {run.served:.4f} "
            f"| {run.seconds:.1f} s | {run.seconds / medians[small].seconds:.2f} "
            f"| {run.cpu_seconds:.1f} s | {run.cpu_seconds / medians[small].cpu_seconds:.2f} "
            f"| {run.peak_megabytes:.0f} MB "
            f"| {run.published_megabytes:.1f} MB | {run.delivered_megabytes:.1f} MB |"
        )


if __name__ == "__main__":
    allow_open_files(2100)
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
