"""`cellcache plan` for moving users on large catalogues, beside the first release.

    python -m benchmarks.large_catalogues SCENARIOS [--seed N] [--only ROW ...] [--release]

SCENARIOS holds austin-623.json and austin-nasa.json. Every figure is of a whole process, from
reading the scenario to writing a compact plan. T is the time that the first release takes for
austin-623. With --release it also plans austin-nasa, the one row that it can in reasonable time.
"""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.large_crowds import apart, cellcache
from tests.support.releases import FIRST_RELEASE, ROOT, unpack

ROWS = {
    "austin-nasa": ("austin-nasa", 1),
    "100k": ("austin-623", 1_000),
    "1m": ("austin-nasa", 577),
    "2m": ("austin-nasa", 1_156),
}


def grow(source, copies, seed, path):
    """Write a scenario in which each file has so many near copies, and caches are as much larger.

    Copies are up to 2% smaller, and share their original's popularity within 10%. Storing each as
    the small plan stores its original serves as much as that plan, which is the yardstick.
    """
    scenario, rng = json.loads(source.read_text()), np.random.default_rng(seed)
    files = scenario["files"]
    original = rng.permutation(len(files) * copies) // copies
    sizes = np.array([file["size"] for file in files])[original]
    sizes = np.ceil(sizes * rng.uniform(0.98, 1, len(sizes))).astype(int)
    luck = rng.uniform(0.9, 1.1, len(sizes))
    weights = np.array([scenario["popularity"].get(file["id"], 0) for file in files])
    weights = (weights / np.bincount(original, luck))[original] * luck
    ids = [f"/v/{number:07}.mp4" for number in range(len(sizes))]
    scenario["files"] = [{"id": i, "size": s} for i, s in zip(ids, sizes.tolist(), strict=True)]
    scenario["popularity"] = dict(zip(ids, weights.tolist(), strict=True))
    for helper in scenario["helpers"]:
        helper["cache"] *= copies
    path.write_text(json.dumps(scenario))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", type=lambda path: Path(path).resolve())
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--release", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release, plan = unpack(FIRST_RELEASE, folder / "release"), folder / "plan.json"
        austin = args.scenarios / "austin-623.json"
        runs = [cellcache(release, "plan", austin, "--out", plan) for _ in range(3)]
        cpu_unit, clock_unit = (sorted(run[column] for run in runs)[1] for column in (1, 2))
        print(f"T is {cpu_unit:.1f} s of CPU and {clock_unit:.1f} s on the clock.\n")
        print("| Catalogue | Version | Served | Proven within | CPU | Clock | Memory | Plan |")
        print("|---" * 8 + "|")
        for row in args.only:
            source, copies = ROWS[row]
            scenario, versions = args.scenarios / f"{source}.json", {"this": (ROOT, "--compact")}
            if copies > 1:
                apart(partial(grow, scenario, copies, args.seed), folder / "grown.json")
                scenario = folder / "grown.json"
            elif args.release:
                versions[FIRST_RELEASE] = (release,)
            for version, (tree, *options) in versions.items():
                output, cpu, clock, megabytes = cellcache(
                    tree, "plan", scenario, "--json", "--out", plan, *options
                )
                figures = json.loads(output)
                served, most = (1 - figures[f"failure_{x}"] for x in ("probability", "lower_bound"))
                print(
                    f"| {row} | {version} | {served:.5f} | {1 - served / most:.1%} "
                    f"| {cpu / cpu_unit:.1f} T | {clock / clock_unit:.1f} T | {megabytes:,.0f} MB "
                    f"| {plan.stat().st_size / 1e6:.1f} MB |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
