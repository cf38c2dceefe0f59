"""Whole commands on two real chains: what is served, and how time and memory grow.

python -m benchmarks.mobility_cities SCENARIOS  # holds austin-623.json, san-francisco-161.json
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.mobility_cases import zipf
from tests.support.commands import CELLCACHE


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    plan: dict


def measured(scenario, *command):
    """Run a command on a scenario, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "scenario.json"), Path(folder, "plan.json")
        source.write_text(json.dumps(scenario))
        started = time.perf_counter()
        child = subprocess.Popen(
            [*CELLCACHE, *command, source, "--out", out], stdout=subprocess.DEVNULL
        )
        _, child.returncode, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - started
        assert child.returncode == 0
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
        return Run(seconds, usage.ru_utime + usage.ru_stime, megabytes, json.loads(out.read_text()))


def median_of_three(scenario, *command):
    return sorted((measured(scenario, *command) for _ in range(3)), key=lambda run: run.seconds)[1]


def tenfold(scenario):
    """Return ten copies of a city, with ten times the files, and caches of the same share."""
    mobility, copies = scenario["mobility"], range(10)
    popularity = zipf(10 * len(scenario["files"]), shift=10)

    def renamed(by_helper, copy):
        return {f"{helper}-{copy}": value for helper, value in by_helper.items()}

    initial, transitions, helpers = {}, {}, []
    for copy in copies:
        initial |= renamed({h: share / 10 for h, share in mobility["initial"].items()}, copy)
        transitions |= renamed(
            {h: renamed(r, copy) for h, r in mobility["transitions"].items()}, copy
        )
        helpers += [
            h | {"id": f"{h['id']}-{copy}", "cache": 10 * h["cache"]} for h in scenario["helpers"]
        ]
    return {
        "files": [{"id": file, "size": scenario["files"][0]["size"]} for file in popularity],
        "popularity": popularity,
        "helpers": helpers,
        "mobility": mobility | {"initial": initial, "transitions": transitions},
    }


def served(run):
    share = f"{1 - run.plan['failure_probability']:.5f}"
    low, high = run.plan.get("failure_interval", (0, 0))
    return f"{share} ± {(high - low) / 2:.4f}" if high else share


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", type=Path)
    folder = parser.parse_args().scenarios
    austin = json.loads((folder / "austin-623.json").read_text())
    cities = {
        "Austin": austin,
        "San Francisco": json.loads((folder / "san-francisco-161.json").read_text()),
        "Austin, 30 slots": austin | {"mobility": austin["mobility"] | {"deadline_slots": 30}},
        "Austin, tenfold": tenfold(austin),
    }
    print("| Share served | `hua` | `aca` | `cooperative` | At most |\n|---|---|---|---|---|")
    runs = {}
    for name, city in cities.items():
        measure = median_of_three if city is austin else measured
        runs[name] = [measure(city, "plan", "--storage", s) for s in ("hua", "aca", "cooperative")]
        most = 1 - runs[name][-1].plan["failure_lower_bound"]
        print(f"| {name} | {' | '.join(map(served, runs[name]))} | {most:.5f} |", flush=True)

    _, aca, usual = runs["Austin"]
    fleet = [measured(austin, "run", "--once", "--storage", s) for s in ("cooperative", "aca")]
    assert fleet[0].plan == usual.plan
    print("\n| `cooperative` | Time | Against | Time | Ratio | in CPU time | Peak memory |")
    print("|---" * 7 + "|")
    for name, run, peer_name, peer in [
        ("`plan`", usual, "`aca`", aca),
        ("`run --once`", fleet[0], "`aca`", fleet[1]),
        ("`plan`, 30 slots", runs["Austin, 30 slots"][-1], "3 slots", usual),
        ("`plan`, tenfold", runs["Austin, tenfold"][-1], "Austin", usual),
    ]:
        print(
            f"| {name} | {run.seconds:.1f} s | {peer_name} | {peer.seconds:.1f} s "
            f"| {run.seconds / peer.seconds:.1f} | {run.cpu_seconds / peer.cpu_seconds:.1f} "
            f"| {run.megabytes:.0f} MB |"
        )


if __name__ == "__main__":
    main()
