"""Learning from a large request log, against pandas only reading the same file.

python -m benchmarks.logs [LINES [RUNS]]    # 10 million lines and one run by default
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

FILES, CLIENTS = 200_000, 50_000
START = 1_761_436_800
CHUNK = 250_000
AGENT = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/141.0"
TRACE = pl.DataFrame({"user": "ann", "time": [0, 100], "helper": ["a", "b"]})


def write_log(path, lines, kind):
    """Write requests for files of Zipf popularity, 100 a second, with a usual mix of statuses."""
    rng = np.random.default_rng(0)
    weights = np.arange(1, FILES + 1) ** -0.9
    with Path(path).open("wb") as out:
        for first in range(0, lines, CHUNK):
            count = min(CHUNK, lines - first)
            drawn = pl.DataFrame(
                {
                    "second": START + (first + np.arange(count)) // 100,
                    "client": rng.integers(CLIENTS, size=count),
                    "file": rng.choice(FILES, count, p=weights / weights.sum()),
                    "status": rng.choice([200, 206, 304, 404], count, p=[0.8, 0.1, 0.07, 0.03]),
                }
            )
            client, file = pl.col("client"), pl.col("file")
            log = drawn.select(
                time_local=pl.from_epoch("second").dt.to_string("%d/%b/%Y:%H:%M:%S +0000"),
                remote_addr=pl.format("10.0.{}.{}", client // 256, client % 256),
                request_method=pl.lit("GET"),
                request_uri=pl.format("/videos/clip-{}.mp4", file),
                status="status",
                body_bytes_sent=pl.when(status=200).then(10_000 + 37 * file).otherwise(512),
                http_referer=pl.format("https://example.org/page/{}", file % 1000),
                http_user_agent=pl.lit(AGENT),
            )
            if kind == "json":
                log.write_ndjson(out)
                continue
            fields = ["remote_addr", "time_local", *log.columns[2:]]
            entries = log.select(pl.format('{} - - [{}] "{} {} HTTP/1.1" {} {} "{}" "{}"', *fields))
            entries.write_csv(out, include_header=False, quote_style="never")


def measure(job, path, kind):
    """Do one job, and print its seconds and the process's peak memory. Imports are not timed."""
    import pandas as pd

    from cellcache import learn

    def read():
        # In chunks that are dropped at once: whole, the file would not fit in memory.
        if kind == "json":
            return sum(map(len, pd.read_json(path, lines=True, chunksize=CHUNK)))
        return sum(map(len, pd.read_csv(path, sep=" ", header=None, chunksize=CHUNK)))

    work = {
        "pandas": read,
        "with a trace": lambda: learn(TRACE, requests=path),
        "as a crowd": lambda: learn(requests=path),
    }[job]
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    unit = 1 if sys.platform == "darwin" else 1024
    print(json.dumps([wall, cpu, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9]))


def in_a_fresh_process(function, *args):
    call = f"from benchmarks.logs import *; {function.__name__}(*{args!r})"
    output = subprocess.check_output([sys.executable, "-c", call], text=True)
    return json.loads(output or "null")


def main(lines=10_000_000, runs=1):
    print(f"| {lines:,} lines | learn | pandas | Ratio | CPU ratio | Memory of learn |")
    print("|---|--:|--:|--:|--:|--:|")
    jobs = ("pandas", "with a trace", "as a crowd")
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "access.log"))
        for kind, title in {"combined": "Combined Log Format", "json": "JSON lines"}.items():
            in_a_fresh_process(write_log, path, lines, kind)
            found = [
                [in_a_fresh_process(measure, j, path, kind) for j in jobs] for _ in range(runs)
            ]
            theirs, *others = np.median(found, axis=0)
            for job, ours in zip(jobs[1:], others, strict=True):
                print(
                    f"| {title}, {job} | {ours[0]:.1f} s | {theirs[0]:.1f} s | "
                    f"{ours[0] / theirs[0]:.2f} | {ours[1] / theirs[1]:.2f} | {ours[2]:.2f} GB |",
                    flush=True,
                )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
