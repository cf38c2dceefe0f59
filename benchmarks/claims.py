"""The thesis's claims about HUA, ACA and OCA, measured on two public traces.

    python -m benchmarks.claims AUSTIN_FOLDER SAN_FRANCISCO_FOLDER

The first holds 2015-03-07.csv, 2015-09-06.csv and sites.csv; the second events.csv and cells.csv.
"""

import argparse
import logging
from pathlib import Path

from cellcache.inputs.learning import learn
from cellcache.studies.compare import compare
from cellcache.studies.rows import best_bounds
from cellcache.studies.sweeps import format_value
from tests.support.cases import EXPECTED, MOVING, case

SOLVERS = ["hua", "aca", "cooperative"]
SWEEPS = {"cache": ["1%", "5%", "10%"], "zipf": [0.5, 2], "deadline": [2, 5]}
SUMMER, MIDDAY = "2015-06-01", "2008-05-31T20:00:00"  # between the buses' days; amid the taxis'
BY_TIME = {
    "Austin": {
        "March / September": ({"until": SUMMER}, {"since": SUMMER}),
        "September / March": ({"since": SUMMER}, {"until": SUMMER}),
    },
    "San Francisco": {"first 12 h / last 12 h": ({"until": MIDDAY}, {"since": MIDDAY})},
}
BY_USERS = {
    "80% of users / the rest": ({"except_fold": "1/5"}, {"fold": "1/5"}),
    "2% of users / the rest": ({"fold": "1/50"}, {"except_fold": "1/50"}),
}


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.4f}" if isinstance(cell, float) else cell for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def gain(share, baseline):
    return f"{share / baseline - 1:+.1%}"


def on_the_model(cities):
    for city, (traces, options) in cities.items():
        rows = compare(learn(*traces, **options), storage=SOLVERS, sweeps=SWEEPS).rows
        for start in range(0, len(rows), len(SOLVERS)):
            point = rows[start : start + len(SOLVERS)]
            hua, aca, cooperative = (1 - row.failure_probability for row in point)
            [bound] = best_bounds(point).values()
            setting = f"{point[0].sweep} {format_value(point[0].value, point[0].unit)}"
            gains = gain(aca, hua), gain(1 - aca, 1 - hua)
            closeness = f"{aca / (1 - bound):.1%} to {aca / cooperative:.1%}"
            yield city, setting, hua, aca, cooperative, 1 - bound, *gains, closeness


def served(scenario, traces, **options):
    """Return what HUA serves on the traces, then ACA and cooperative on the model and there."""
    hua, *coded = compare(scenario, storage=SOLVERS, trace=traces, **options).rows
    pairs = [(row.failure_probability, row.trace_failure_probability) for row in coded]
    return 1 - hua.trace_failure_probability, *(1 - share for pair in pairs for share in pair)


def held_out(cities):
    for city, (traces, options) in cities.items():
        for split, (learning, judging) in (BY_TIME[city] | BY_USERS).items():
            for smoothing in (0, 5):
                scenario = learn(*traces, smoothing=smoothing, **options, **learning)
                yield city, split, str(smoothing), *served(scenario, traces, **judging)


def by_estimator(cities):
    for city, (traces, options) in cities.items():
        for estimator in ("sampled", "encounters"):
            scenario = learn(*traces, estimator=estimator, **options)
            chain = scenario.mobility
            stay = sum(p * chain.transitions[h].get(h, 0) for h, p in chain.initial.items() if p)
            yield city, estimator, f"{stay:.2f}", *served(scenario, traces)


def against_the_optimum():
    for name in MOVING:
        rows = compare(case(name), storage=SOLVERS).rows
        hua, aca, cooperative = (1 - row.failure_probability for row in rows)
        optimum = 1 - EXPECTED[name]["failure_oca"]
        yield name, hua, aca, cooperative, optimum, f"{aca / optimum:.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("austin", type=Path)
    parser.add_argument("san_francisco", type=Path)
    folders = parser.parse_args()
    logging.getLogger("cellcache").setLevel(logging.ERROR)  # sparse traces are the point here
    days = [folders.austin / "2015-03-07.csv", folders.austin / "2015-09-06.csv"]
    cities = {
        "Austin": (days, {"sites": folders.austin / "sites.csv"}),
        "San Francisco": (
            [folders.san_francisco / "events.csv"],
            {"sites": folders.san_francisco / "cells.csv"},
        ),
    }
    solvers = ["HUA", "ACA", "Cooperative"]
    gains = ["ACA's gain in served", "Its change in failures", "ACA / OCA"]
    judged = ["HUA", "ACA, model", "ACA, trace", "Cooperative, model", "Cooperative, trace"]
    table(
        "On the model",
        ["City", "Setting", *solvers, "No plan passes", *gains],
        on_the_model(cities),
    )
    table("Small cases", ["Case", *solvers, "OCA", "ACA / OCA"], against_the_optimum())
    table("By estimator", ["City", "Estimator", "Chance to stay", *judged], by_estimator(cities))
    table("Held out", ["City", "Learned on / judged on", "Smoothing", *judged], held_out(cities))


if __name__ == "__main__":
    main()
