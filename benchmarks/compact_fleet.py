"""`run --once --compact` on large catalogues, against the first release's on a small one.

python -m benchmarks.compact_fleet SCENARIOS [--only ROW ...] [--repeats N] [--seed N]

SCENARIOS holds austin-623.json and austin-nasa.json. Every figure is a median, of whole processes.
"""

import argparse
import resource
import statistics
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

import cellcache
from benchmarks.fleet import peak_of
from benchmarks.large_catalogues import ROWS, grow
from cellcache.broker.tasks import allow_open_files
from tests.support.brokers import Mosquitto
from tests.support.commands import CELLCACHE
from tests.support.releases import FIRST_RELEASE, running_from, unpack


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", type=lambda path: Path(path).resolve())
    parser.add_argument("--only", nargs="+", choices=ROWS, default=["100k", "1m"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    small = args.scenarios / "austin-623.json"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = running_from(unpack(FIRST_RELEASE, folder / "release"))
        large = [folder / f"{row}.json" for row in args.only]
        for path in large:
            source, copies = ROWS[path.stem]
            grow(args.scenarios / f"{source}.json", copies, args.seed, path)
        runs = {path: [] for path in (small, *large)}
        for _ in range(args.repeats):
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
    main()
