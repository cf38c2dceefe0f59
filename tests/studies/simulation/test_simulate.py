import csv
import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import cellcache
from cellcache.config.errors import InputError
from cellcache.policies import POLICIES
from cellcache.studies.simulation.results import Simulation
from cellcache.studies.simulation.schedule import opening_of, period_of
from cellcache.studies.simulation.tables import tables, verdict
from tests.support.commands import cellcache as command
from tests.support.policies import MIDNIGHT, hall, log_of, ring, zipf
from tests.support.street import STREET

SAMPLE = Path(__file__).parent / "simulation-1.json"
PAGE = Path(__file__).parents[3] / "docs" / "policies.md"


def figures(simulation):
    return [(r.requests, r.served_requests, r.bytes, r.missed_bytes) for r in simulation.rows]


def test_a_worked_example_with_and_without_a_warm_up():
    log = log_of([0, 1, 0, 2, 1, 2], size=5)
    whole = cellcache.simulate(ring(1, 10), log, policies="lru")
    assert (figures(whole), whole.unavoidable_bytes) == ([(6, 2, 30, 20)], 15)
    for warm_up in (3, "3s", "0.05min", "60%"):
        later = cellcache.simulate(ring(1, 10), log, policies="lru", warm_up=warm_up)
        assert (figures(later), later.unavoidable_bytes) == ([(3, 1, 15, 10)], 5)


def test_a_log_in_no_order_gives_the_same_figures():
    log, scenario = log_of(zipf(300, 30)), ring(3, 4)
    shuffled = log.sample(fraction=1, shuffle=True, seed=0)
    runs = [cellcache.simulate(scenario, each, policies="lru,guided") for each in (log, shuffled)]
    assert figures(runs[0]) == figures(runs[1])


def test_no_policy_sees_a_request_before_its_time():
    # If what follows the first 200 requests changed their fate, the difference would show it.
    log, scenario = log_of(zipf(400, 30)), ring(3, 4, staying=0.3)
    options = {"period": 20, "policies": "qlru,guided,prefetch"}
    first = cellcache.simulate(scenario, log[:200], **options).rows
    rest = cellcache.simulate(scenario, log, warm_up=200, **options).rows
    whole = cellcache.simulate(scenario, log, **options).rows
    for one, other, both in zip(first, rest, whole, strict=True):
        assert one.missed_bytes + other.missed_bytes == both.missed_bytes
        assert one.fill_bytes + other.fill_bytes == both.fill_bytes


def test_plan_serves_what_evaluate_says_it_will():
    rng = np.random.default_rng(0)
    log = log_of([0] * 4000, size=2).with_columns(
        file=rng.choice(["news", "film"], 4000, p=[0.6, 0.4])
    )
    [row] = cellcache.simulate(STREET, log, policies="plan").rows
    expected = 1 - cellcache.plan(STREET).failure_probability
    assert (row.served_requests / 4000, row.fill_bytes) == (pytest.approx(expected, abs=0.02), 0)


def test_plan_is_left_out_or_warned_of_if_the_log_has_other_files(caplog):
    rows = cellcache.simulate(STREET, log_of([0, 0])).rows
    assert [row.policy for row in rows] == [name for name in POLICIES if name != "plan"]
    cellcache.simulate(STREET, log_of([0, 0]), policies="plan", budget=1)
    assert "none of the log's files" in caplog.text
    assert "--budget has no effect without the policy prefetch" in caplog.text


def test_walks_come_from_the_trace():
    log = log_of([0, 0], [MIDNIGHT, MIDNIGHT + 1000], user=["ann", "bob"])
    stays = [("ann", 0, "h0"), ("bob", 1000, "h2"), ("bob", 1100, "h0"), ("bob", 1200, "h0")]
    rows = [(user, MIDNIGHT + time, helper) for user, time, helper in stays]
    trace = pl.DataFrame(rows, ["user", "time", "helper"], orient="row")
    scenario, options = ring(9, 5, staying=1), {"policies": "lru"}
    assert figures(cellcache.simulate(scenario, log, trace=trace, **options)) == [(2, 1, 2, 1)]
    assert figures(cellcache.simulate(scenario, log, **options)) == [(2, 0, 2, 2)]


def test_a_crowd_s_users_are_the_log_s_clients():
    log = log_of([0, 0, 0], user=["u0", "u2", "u1"])
    simulation = cellcache.simulate(hall([[0], [1, 0], [2]], 5), log, policies="lru")
    assert figures(simulation) == [(3, 1, 3, 2)]


def test_fills_happen_only_in_their_hours_even_if_a_period_is_a_day():
    times = MIDNIGHT + np.array([0, 1, 86_400 + 3600, 86_400 + 5 * 3600])
    log = log_of([0, 0, 0, 0], times, helper=["h0", "h0", "h1", "h2"])

    def served(**options):
        [row] = cellcache.simulate(
            ring(3, 5, staying=1), log, policies="prefetch", period="1d", **options
        ).rows
        return row.served_requests

    assert [served(), served(fill_hours="2-4"), served(fill_hours="6-7")] == [3, 2, 1]
    assert served(fill_hours="6-7", time_zone="Europe/Athens") == 2


def test_the_hours_follow_a_change_of_the_clocks():
    eve = 1_761_429_600  # 22:00 UTC, before Athens went from UTC+3 to UTC+2
    assert opening_of("6-7", "Europe/Athens")(eve) == eve + 6 * 3600


def test_the_default_period_suits_the_log():
    assert [period_of(None, days * 86_400) for days in (0, 7, 30, 9000)] == [60, 600, 3600, 86_400]


def test_a_sweep_takes_shares_of_the_log_s_files():
    log = log_of(list(range(10)) * 3, size=10)
    swept = cellcache.simulate(ring(1, 1), log, policies="lru", sweeps={"cache": ["100%", "90%"]})
    assert [(row.value, row.served_requests) for row in swept.rows] == [(90, 0), (100, 20)]
    assert figures(cellcache.simulate(ring(1, 1), log, policies="lru", cache=100)) == [
        figures(swept)[1]
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policies": "lru,arc"}, "no policy 'arc': choose from lru"),
        ({"period": 0}, "--period 0"),
        ({"period": "nan"}, "give seconds"),
        ({"warm_up": "1d"}, "leaves no request to count: the log spans 2 s"),
        ({"warm_up": -1}, "give seconds"),
        ({"budget": "lots"}, "budget"),
        ({"fill_hours": "night"}, "not a range of hours"),
        ({"q": 2}, "q"),
        ({"sweeps": {"zipf": None}}, "only the cache"),
        ({"requests": log_of([0]).drop("time")}, "time"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        cellcache.simulate(ring(1, 1), **{"requests": log_of([0, 1, 2])} | options)


@pytest.mark.parametrize(
    ("traffic", "sentence"),
    [
        ([(50, 0), (40, 0)], "guided wins, with 20.0% less backhaul than lru, the best ordinary"),
        ([(40, 0), (50, 0)], "lru, an ordinary cache, wins, with 20.0% less backhaul than guided."),
        ([(40, 0), (40, 0)], "lru and guided tie for the least backhaul."),
        ([(40, 0), (10, 90)], "; guided misses 75.0% less than lru, but fetches 90 B ahead."),
        ([(40, 0)], "Only lru was played"),
    ],
)
def test_one_sentence_says_who_won(traffic, sentence):
    rows = [
        row.model_copy(update={"missed_bytes": missed, "fill_bytes": fetched})
        for row, (missed, fetched) in zip(Simulation.read(SAMPLE).rows, traffic, strict=False)
    ]
    assert sentence in verdict(rows)


def test_the_table_puts_each_figure_beside_the_best_ordinary_cache():
    [table] = tables(Simulation.read(SAMPLE))
    assert [" ".join(line).split() for line in table.rows] == [
        ["lru", "*", "50.0%", "50.0%", "0.0%", "50.0%"],
        ["guided", "60.0%", "(+20%)", "40.0%", "(-20%)", "5.0%", "45.0%", "(-10%)"],
    ]


def test_the_page_s_own_policy_runs(monkeypatch, capsys):
    monkeypatch.setitem(POLICIES, "fifo", None)  # so that it is removed afterwards
    monkeypatch.chdir(PAGE.parents[1])
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1], {})
    result = cellcache.simulate(ring(1, 2), log_of([0, 1, 0, 2, 0]), policies=["fifo", "lru"])
    assert [row.served_requests for row in result.rows] == [1, 2]


def test_the_command_reads_several_logs_and_writes_its_files(tmp_path):
    ring(3, 4).save(tmp_path / "ring.json")
    log = log_of(zipf(400, 30)).drop("size")
    log[200:].write_csv(tmp_path / "b.csv")
    log[:200].write_csv(tmp_path / "a.csv")
    line = "simulate ring.json --requests b.csv a.csv --file-size 1 --policy lru,prefetch"
    done = command(*line.split(), "--json", "--csv", "out.csv", "--plot", "out.svg", cwd=tmp_path)
    printed = json.loads(done.stdout)
    expected = cellcache.simulate(ring(3, 4), log, file_size=1, policies=["lru", "prefetch"])
    assert printed == expected.model_dump(exclude_none=True)
    with (tmp_path / "out.csv").open() as file:
        backhaul = [int(row["backhaul_bytes"]) for row in csv.DictReader(file)]
    assert backhaul == [row["missed_bytes"] + row["fill_bytes"] for row in printed["rows"]]
    assert "since the first request" in (tmp_path / "out.svg").read_text()
    shown = command(*line.split(), "--sweep", "cache=2,8", "--plot", "out.svg", cwd=tmp_path).stdout
    assert shown.count(" wins, with ") == 2
    assert "Cache size" in (tmp_path / "out.svg").read_text()
