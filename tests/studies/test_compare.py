import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from cellcache.config.errors import InputError
from cellcache.planning.mobility import solvers as storage_solvers
from cellcache.planning.mobility.exchange import StorageResult
from cellcache.planning.planner import plan
from cellcache.planning.routing import solvers as routing_solvers
from cellcache.studies.compare import compare
from cellcache.studies.results import Comparison
from cellcache.studies.tables import tables
from tests.support.cases import CASES, EXPECTED, case
from tests.support.commands import cellcache
from tests.support.street import STREET, write_days

SAMPLE = Path(__file__).parent / "comparison-1.json"


def column(comparison, field):
    return [getattr(row, field) for row in comparison.rows]


def add_storage_solver(monkeypatch, name, fraction):
    def steps(problem, *, seed, time_limit):
        yield from ()
        return StorageResult(np.full(problem.pinned.shape, fraction))

    monkeypatch.setitem(storage_solvers.SOLVERS, name, storage_solvers.StorageSolver("mine", steps))


def test_every_row_of_the_table_runs_a_new_one_included(monkeypatch):
    add_storage_solver(monkeypatch, "nothing", 0.0)
    rows = {row.solver: row.failure_probability for row in compare(STREET).rows}
    assert rows == pytest.approx(
        {"hua": 0.4, "aca": 0.1, "oca": 0.1, "cooperative": 0.1, "nothing": 1}
    )


def test_an_invalid_plan_never_gets_a_figure(monkeypatch):
    add_storage_solver(monkeypatch, "everything", 1.0)
    with pytest.raises(RuntimeError, match="overfills"):
        compare(STREET, storage="everything")


def test_the_thesis_example_gives_the_thesis_figures():
    rows = {row.solver: row for row in compare(case("thesis-example")).rows}
    assert list(rows) == list(routing_solvers.SOLVERS)
    assert (rows["exact"].macro_requests, rows["greedy"].macro_requests) == (2, 6)
    repair = rows["location-rounding"].repair
    assert repair.macro_bytes_with_extra_bandwidth <= rows["location-rounding"].macro_bytes


def test_a_refusal_does_not_stop_the_rest():
    comparison = compare(case("crowd-uneven"), routing=["location-rounding", "popular"])
    refused, ran = comparison.rows
    assert "differ in size" in refused.refused
    assert refused.figures() == {}
    assert ran.macro_bytes >= EXPECTED["crowd-uneven"]["macro_bytes_optimum"]
    [table] = tables(comparison)
    assert table.rows[0][-1] == "refused"
    assert "differ in size" in table.notes[0]


def test_with_both_kinds_of_user_the_figures_are_those_of_plan():
    scenario = case("both")
    moving, crowd = compare(scenario, storage="aca", routing="greedy").rows
    assert moving.failure_probability == plan(scenario, storage="aca").failure_probability
    assert crowd.macro_bytes == plan(scenario, storage="aca", routing="greedy").macro_bytes


def test_sweeps_vary_one_thing_at_a_time():
    told = []
    comparison = compare(
        STREET,
        storage="hua",
        sweeps={"cache": ["100%", "0%", "50%"], "zipf": [0, 2], "deadline": [1, 2]},
        zipf_shift=0,
        progress=lambda *state: told.append(state),
    )
    assert column(comparison, "failure_probability") == pytest.approx([1, 0.4, 0, 0.5, 0.2, 1, 0.4])
    assert [done for done, _, _ in told] == list(range(7))
    assert told[1] == (1, 7, "hua at cache 50%")


def test_routing_sweeps_give_the_figures_worked_out_by_hand():
    sweeps = {"bandwidth": [0], "cache": [0], "load": [0, 1]}
    comparison = compare(case("thesis-example"), routing="exact", sweeps=sweeps)
    assert column(comparison, "macro_share") == pytest.approx([1, 1, 0, 2 / 13])


def test_a_trace_is_cut_into_walks_of_each_deadline(tmp_path, monkeypatch):
    add_storage_solver(monkeypatch, "halves", 0.5)
    sweeps = {"deadline": [2, 4]}
    comparison = compare(STREET, storage="halves", sweeps=sweeps, trace=write_days(tmp_path)[1])
    # Halves fail those who stay: aa, aa and aa but not ab; then aaaa but not aaab.
    assert column(comparison, "trace_failure_probability") == pytest.approx([3 / 4, 1 / 2])


def test_figure_3_varies_cache_and_shape_about_the_thesis_setting():
    scenario = case("moving-fast")
    rows = compare(scenario, storage="hua", figure_3=True).rows
    failure = {(row.sweep, row.value): row.failure_probability for row in rows}
    weights = 1 / (np.arange(1, len(scenario.files) + 1) + 10)
    assert failure["cache", 10] == pytest.approx(
        1 - weights[: len(weights) // 10].sum() / weights.sum()
    )
    assert failure["cache", 5] == failure["zipf", 1]


def test_a_slow_solver_that_nobody_named_runs_out_of_time_only_once(monkeypatch):
    monkeypatch.setattr("cellcache.studies.compare.USUAL_SECONDS", 1e-9)
    sweeps = {"cache": [2, 4]}
    first, second = (row for row in compare(STREET, sweeps=sweeps).rows if row.solver == "oca")
    assert first.timed_out
    assert "ran out of time at cache 2 B" in second.refused
    assert column(compare(STREET, storage="oca", sweeps=sweeps), "refused") == [None, None]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"storage": "best"}, "no storage solver 'best'"),
        ({"routing": "exact"}, "needs a scenario with users"),
        ({"sweeps": {"load": None}}, "sweep of load needs a scenario with users"),
        ({"time_limit": 0}, "time limit"),
        ({"zipf_shift": -1}, "shift"),
    ],
)
def test_bad_options_are_refused_before_any_solver_runs(options, cause):
    with pytest.raises(InputError, match=cause):
        compare(STREET, progress=pytest.fail, **options)


def test_format_1_is_still_read_and_shows_each_helpers_extra_bandwidth(tmp_path):
    comparison = Comparison.read(SAMPLE)
    assert list(tables(comparison))[-1].rows == [["'h2'", "3 B"], ["'h1'", "1 B"]]
    comparison.save_plot(tmp_path / "bars.PNG")
    assert (tmp_path / "bars.PNG").read_bytes().startswith(b"\x89PNG")


def test_the_command_prints_json_and_writes_a_csv_and_a_plot(tmp_path):
    STREET.save(tmp_path / "street.json")
    done = cellcache(
        *("compare", "street.json", "--storage", "hua,aca", "--storage", "cooperative"),
        *("--sweep", "deadline=1,2", "--trace", *write_days(tmp_path), "--json"),
        *("--csv", "rows.csv", "--plot", "plot.svg"),
        cwd=tmp_path,
    )
    printed = [row["failure_probability"] for row in json.loads(done.stdout)["rows"]]
    assert printed == pytest.approx([1, 1, 1, 0.4, 0.1, 0.1])
    written = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert [float(row["failure_probability"]) for row in written] == printed
    words = set(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    assert {"hua", "aca", "lower bound", "Deadline in slots", "(b) On the trace"} <= words
    assert done.stderr.count("too large to download") == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [(("--plot", "plot.gif"), "must end in .png"), (("--csv", "s.json"), "also an input")],
)
def test_the_command_refuses_a_bad_output_file_and_loses_nothing(tmp_path, options, cause):
    text = (CASES / "thesis-example.json").read_text()
    (tmp_path / "s.json").write_text(text)
    assert cause in cellcache("compare", "s.json", *options, cwd=tmp_path, exits=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]
