"""`guided` and `prefetch` against ordinary caches, and the simulator against libCacheSim.

python -m benchmarks.policies DATA SCENARIOS [ROW...]    # every row by default
python -m benchmarks.policies DATA SCENARIOS speed

DATA has movietweetings/ and bu-web/, each with requests.csv.gz, and nasa-http/1995-08-01.tsv.
SCENARIOS has austin-623.json, san-francisco-161.json and melbourne-125.json.
"""

import resource
import sys
import time
import timeit
from functools import partial
from pathlib import Path

import cellcache
from cellcache.inputs.demand.timeline import read_timeline
from cellcache.inputs.options import LogOptions
from cellcache.studies.simulation.schedule import format_seconds
from cellcache.studies.simulation.tables import best_ordinary
from cellcache.studies.simulation.workloads import workload_of
from cellcache.studies.sweeps import with_cache, with_deadline
from tests.support.policies import log_of, news, peer_misses, ring

SLOT = 15_000_000
HOUR, DAY = 3600, 86_400
ORDINARY = ["lru", "lfu", "s3fifo", "sieve", "qlru"]
PLACES = {"austin": "austin-623", "sf": "san-francisco-161", "crowd": "melbourne-125"}


def generated(_data, requests=300_000, days=7, lifetimes=(HOUR, DAY), size=SLOT):
    times, files = news(requests, days * DAY, lifetimes)
    return read_timeline([log_of(files, times, size)])


def public(name, data, **options):
    return read_timeline([data / name], LogOptions(**options))


films = partial(public, "movietweetings/requests.csv.gz", file_size=SLOT)
web = partial(public, "bu-web/requests.csv.gz", requests_columns="helper=")
nasa = partial(public, "nasa-http/1995-08-01.tsv")
short = partial(generated, requests=60_000, days=2)

# The log, the place (and the slots of a walk, if not its own 3), each cache and the period.
ROWS = {
    "films-austin": (films, "austin", 126 * SLOT, DAY),
    "films-sf": (films, "sf", 126 * SLOT, DAY),
    "web-austin": (web, "austin", 2_000_000, DAY),
    "web-sf": (web, "sf", 2_000_000, DAY),
    "news-austin": (generated, "austin", 30 * SLOT, 600),
    "news-sf": (generated, "sf", 30 * SLOT, 600),
    # Files that take several slots, and a crowd whose helpers overlap.
    "two-slots-austin": (partial(films, file_size=2 * SLOT), "austin", 60 * SLOT, 7 * DAY),
    "two-slots-sf": (partial(films, file_size=2 * SLOT), "sf", 60 * SLOT, 7 * DAY),
    "four-slots-austin": (partial(films, file_size=4 * SLOT), "austin, 6", 120 * SLOT, 7 * DAY),
    "four-slots-sf": (partial(films, file_size=4 * SLOT), "sf, 6", 120 * SLOT, 7 * DAY),
    "news-crowd": (short, "crowd", 10 * SLOT, 1800),
    "films-crowd": (films, "crowd", 30 * SLOT, 7 * DAY),
    # Other sizes, periods and rates of change.
    "tiny-caches": (short, "sf", 4 * SLOT, 1800),
    "large-caches": (short, "sf", 100 * SLOT, 1800),
    "long-period": (short, "sf", 10 * SLOT, 6 * HOUR),
    "fast-news": (partial(short, lifetimes=(300, HOUR)), "sf", 10 * SLOT, 1800),
    "slow-news": (partial(short, lifetimes=(DAY, 3 * DAY)), "sf", 10 * SLOT, 1800),
    "nasa-sf": (nasa, "sf", 1_000_000, 600),
    "nasa-alone": (nasa, "alone", 3_000_000, 600),
    "films-alone": (films, "alone", 126 * SLOT, DAY),
    "news-alone": (generated, "alone", 30 * SLOT, 600),
}


def place(scenarios, name, cache):
    if name == "alone":
        return ring(1, cache, slot_bytes=SLOT)
    name, _, slots = name.partition(", ")
    scenario = with_cache(cellcache.load(scenarios / f"{PLACES[name]}.json"), cache)
    return with_deadline(scenario, int(slots)) if slots else scenario


def compare(data, scenarios, names):
    print(
        "| Row | Unavoidable | LRU | Best ordinary | `guided` | `prefetch` | with its fills "
        "| Requests served: best ordinary, `guided`, `prefetch` | Half-life |"
    )
    print("|---" * 9 + "|")
    for name in names:
        log, where, cache, period = ROWS[name]
        result = cellcache.simulate(
            place(scenarios, where, cache),
            log(data),
            policies=[*ORDINARY, "guided", "prefetch"],
            period=period,
        )
        (lru, *_, guided, prefetch), best = result.rows, best_ordinary(result.rows)
        ours = guided.missed_bytes, prefetch.missed_bytes, prefetch.backhaul_bytes
        cells = [
            name,
            *(f"{size / lru.bytes:.3f}" for size in (result.unavoidable_bytes, lru.missed_bytes)),
            f"{best.missed_bytes / lru.bytes:.3f} `{best.policy}`",
            *(f"{size / lru.bytes:.3f} ({size / best.missed_bytes - 1:+.1%})" for size in ours),
            ", ".join(f"{r.served_requests / r.requests:.3f}" for r in (best, guided, prefetch)),
            format_seconds(guided.half_life_seconds),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


def seconds(work, runs):
    return min(timeit.repeat(work, "gc.enable()", time.process_time, repeat=runs, number=1))


def speed(data, scenarios, names):
    """Time all of `simulate` but reading the log. The peer is handed its walks."""
    scenario, log = place(scenarios, "sf", 30 * SLOT), generated(data)
    peer = partial(peer_misses, "LRU", scenario, workload_of(scenario, log, [], LogOptions(), 0))
    larger = [generated(data, requests=3_000_000, days=days) for days in (70, 7)]
    print("| Policy | Seconds | Times libCacheSim's LRU | Ten times as long | Ten times as busy |")
    print("|---" * 5 + "|")
    for name in names:
        play = partial(cellcache.simulate, scenario, policies=name, period=600)
        theirs, ours = seconds(peer, runs=3), seconds(partial(play, log), runs=3)
        runs = 3 if name in ORDINARY else 1
        growth = " | ".join(f"{seconds(partial(play, each), runs) / ours:.1f}" for each in larger)
        print(f"| `{name}` | {ours:.2f} | {ours / theirs:.1f} | {growth} |", flush=True)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    match sys.argv[1:]:
        case [data, scenarios, "speed", *names]:
            speed(Path(data), Path(scenarios), names or [*ORDINARY, "guided", "prefetch"])
        case [data, scenarios, *names] if ROWS.keys() >= set(names):
            compare(Path(data), Path(scenarios), names or ROWS)
        case _:
            sys.exit(f"{__doc__}\nThe rows are {', '.join(ROWS)}.")
