"""Learning from a large trace, against pandas reading and sorting the same file.

python -m benchmarks.learning [ROWS]    # 10 million by default
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

RUNS = 5
HELPERS = 623
ROWS_PER_USER = 720  # ten million rows are then about the thesis's 13,888 users
START = 1_761_436_800
YEAR = 365 * 86_400


def write_trace(path, rows, kind, pause=0):
    """Write users who wander among neighbouring helpers, in time order, as a controller logs.

    Half way through, everyone departs and comes back `pause` seconds later.
    """
    rng = np.random.default_rng(0)
    shape = (max(rows // ROWS_PER_USER, 1), ROWS_PER_USER)
    seconds = START + rng.integers(10, 400, shape).cumsum(axis=1)
    seconds[:, ROWS_PER_USER // 2 :] += pause
    steps = rng.integers(-3, 4, shape).cumsum(axis=1)
    helper = (rng.integers(HELPERS, size=(shape[0], 1)) + steps) % HELPERS
    columns = {
        "user": pl.Series([f"card{n}" for n in range(shape[0])])[
            np.arange(shape[0]).repeat(shape[1])
        ],
        "time": seconds.ravel(),
    }
    if kind == "positions":
        sites = rng.uniform((30.1, -97.9), (30.4, -97.6), (HELPERS, 2))
        ids = [f"ap{n}" for n in range(HELPERS)]
        frame = pl.DataFrame({"id": ids, "lat": sites[:, 0], "lon": sites[:, 1]})
        frame.write_csv(Path(path).with_name("sites.csv"))
        places = sites[helper.ravel()] + rng.normal(0, 0.004, (helper.size, 2))
        columns |= {"lat": places[:, 0], "lon": places[:, 1]}
    else:
        if kind != "sessions":
            helper[:, [ROWS_PER_USER // 2 - 1, -1]] = HELPERS
        columns["helper"] = pl.Series([*(f"ap{n}" for n in range(HELPERS)), "OFF"])[helper.ravel()]
    frame = pl.DataFrame(columns).sort("time")
    if kind == "dates":
        frame = frame.with_columns(pl.from_epoch("time"))
    elif kind == "sessions":
        frame = frame.with_columns(end=pl.col("time") + rng.integers(10, 400, frame.height))
    frame.write_csv(path, float_precision=6, datetime_format="%Y-%m-%d %H:%M:%S")


def measure(job, path, kind):
    """Do one job, and print its seconds and the process's peak memory. Imports are not timed."""
    if job == "pandas":
        import pandas as pd

        def work():
            dates = ["time"] if kind == "dates" else None
            pd.read_csv(path, parse_dates=dates).sort_values(["user", "time"], kind="stable")
    else:
        from cellcache import learn

        def work():
            learn(path, sites=Path(path).with_name("sites.csv") if kind == "positions" else None)

    wall, cpu = time.perf_counter(), time.process_time()
    work()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(json.dumps([wall, cpu, peak / 1e9]))


def in_a_fresh_process(function, *args):
    call = f"from benchmarks.learning import *; {function.__name__}(*{args!r})"
    output = subprocess.check_output([sys.executable, "-c", call], text=True)
    return json.loads(output or "null")


def main(rows):
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "trace.csv"))
        print(f"| {rows:,} rows | learn | pandas | Ratio | CPU ratio | Memory: learn | pandas |")
        print("|---|--:|--:|--:|--:|--:|--:|")
        for kind, title in {
            "events": "Events, Unix times",
            "dates": "Events, dates as text",
            "sessions": "Sessions",
            "positions": "Positions",
        }.items():
            in_a_fresh_process(write_trace, path, rows, kind)
            runs = [
                [in_a_fresh_process(measure, job, path, kind) for job in ("learn", "pandas")]
                for _ in range(RUNS)
            ]
            ours, theirs = np.median(runs, axis=0)
            print(
                f"| {title} | {ours[0]:.1f} s | {theirs[0]:.1f} s | {ours[0] / theirs[0]:.2f} | "
                f"{ours[1] / theirs[1]:.2f} | {ours[2]:.2f} GB | {theirs[2]:.2f} GB |",
                flush=True,
            )
        print("\n| Rows | Time span | learn, CPU | Memory |\n|--:|--:|--:|--:|")
        for pause, span in {0: "2 days", 20 * YEAR: "20 years"}.items():
            in_a_fresh_process(write_trace, path, rows // 5, "events", pause)
            _, cpu, peak = in_a_fresh_process(measure, "learn", path, "events")
            print(f"| {rows // 5:,} | {span} | {cpu:.2f} s | {peak:.2f} GB |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000_000)
