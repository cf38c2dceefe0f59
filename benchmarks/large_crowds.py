"""`cellcache plan` on crowds with a long tail of files, beside the first release.

    python -m benchmarks.large_crowds AUSTIN_623 BU_WEB_LOG [--only ROW ...] [--release]

Every figure is of a whole process, from reading the scenario to writing the plan. T is the time
that the first release takes for austin-623. With --release it also plans each crowd that it can.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.support.releases import FIRST_RELEASE, ROOT, running_from, unpack

LEARNED = {
    "bu-web": [],
    "bu-web-5-20": ["--cache", "5MB", "--bandwidth", "20MB"],
    "bu-web-5": ["--cache", "5MB"],
    "bu-web-30-80": ["--cache", "30MB", "--bandwidth", "80MB"],
}
GENERATED = "2-million"


def cellcache(tree, *arguments):
    """Return a command's output, its seconds of CPU and on the clock, and its peak in MB."""
    started = time.monotonic()
    command = [sys.executable, "-m", "cellcache", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, **running_from(tree)) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    cpu = usage.ru_utime + usage.ru_stime
    return output, cpu, time.monotonic() - started, usage.ru_maxrss * 1024 / 1e6


def generate(path):
    """Write 500,000 requests to 1,000 helpers, in a catalogue of 2 million files."""
    from tests.support.crowds import long_tail

    size = {"helpers": 1000, "files": 2_000_000, "users": 10_000, "requests": 500_000}
    crowd = long_tail(0, **size, cache=3 * 10**6, bandwidth=6 * 10**6)
    users = [
        {"id": f"u{user}", "helpers": [f"h{h}" for h in helpers], "requests": {}}
        for user, helpers in enumerate(crowd.ranges)
    ]
    for user, file, count in crowd.requests.tolist():
        users[user]["requests"][f"f{file}"] = count
    limits = zip(crowd.cache_bytes.tolist(), crowd.bandwidth_bytes.tolist(), strict=True)
    scenario = {
        "files": [{"id": f"f{i}", "size": s} for i, s in enumerate(crowd.file_bytes.tolist())],
        "helpers": [{"id": f"h{h}", "cache": c, "bandwidth": b} for h, (c, b) in enumerate(limits)],
        "users": users,
    }
    path.write_text(json.dumps({"format": 1} | scenario))


def asked_bytes(path):
    scenario = json.loads(path.read_text())
    size = {file["id"]: file["size"] for file in scenario["files"]}
    return sum(size[f] * n for user in scenario["users"] for f, n in user["requests"].items())


def apart(function, path):
    """Call a function in another process, since children inherit this one's peak of memory."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, path).result()


def main():
    rows = [*LEARNED, GENERATED]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("austin", type=lambda path: Path(path).resolve())
    parser.add_argument("log", type=lambda path: Path(path).resolve())
    parser.add_argument("--only", nargs="+", choices=rows, default=rows)
    parser.add_argument("--release", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release, plan = unpack(FIRST_RELEASE, folder / "release"), folder / "plan.json"
        runs = [cellcache(release, "plan", args.austin, "--out", plan) for _ in range(3)]
        cpu_unit, clock_unit = (sorted(run[column] for run in runs)[1] for column in (1, 2))
        print(f"T is {cpu_unit:.1f} s of CPU and {clock_unit:.1f} s on the clock.\n")
        print("| Crowd | Version | Bytes served | Proven within | CPU | Clock | Memory |")
        print("|---|---|---|---|---|---|---|")
        for row in args.only:
            scenario, trees = folder / f"{row}.json", {"this": ROOT}
            if row == GENERATED:
                apart(generate, scenario)
            else:
                cellcache(ROOT, "learn", "--requests", args.log, *LEARNED[row], "--out", scenario)
                trees |= {FIRST_RELEASE: release} if args.release else {}
            asked = apart(asked_bytes, scenario)
            for version, tree in trees.items():
                output, cpu, clock, peak = cellcache(
                    tree, "plan", scenario, "--out", plan, "--json"
                )
                figures = json.loads(output)
                served = asked - figures["macro_bytes"]
                gap = (asked - figures["macro_bytes_lower_bound"]) / served - 1
                print(
                    f"| {row} | {version} | {served / asked:.2%} | {gap:.2%} | "
                    f"{cpu / cpu_unit:.1f} T | {clock / clock_unit:.1f} T | {peak:.0f} MB |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
