import json

import polars as pl
import pytest

from cellcache.config.errors import InputError
from cellcache.config.plan import Plan
from cellcache.planning.planner import plan
from cellcache.studies.evaluate import evaluate
from cellcache.studies.explanation import theory_tables
from cellcache.studies.sweeps import with_deadline
from tests.support.cases import EXPECTED, case
from tests.support.commands import cellcache
from tests.support.street import HALVES, STREET, write_days


@pytest.fixture
def saved(tmp_path):
    STREET.save(tmp_path / "street.json")
    HALVES.save(tmp_path / "halves.json")
    return tmp_path / "street.json", tmp_path / "halves.json"


def notes(scenario, made):
    tables = theory_tables(evaluate(scenario, made), made)
    return "\n".join(note for table in tables for note in table.notes)


def test_figures_are_worked_out_and_not_copied_from_the_plan():
    boast = HALVES.model_copy(update={"failure_probability": 0.0, "failure_lower_bound": 0.0})
    assert evaluate(STREET, boast).figures() == {"failure_probability": pytest.approx(0.1)}


def test_the_figure_of_a_case_is_the_known_one():
    scenario = case("moving-uneven")
    judged = evaluate(scenario, plan(scenario, storage="aca"))
    assert judged.failure_probability == pytest.approx(EXPECTED["moving-uneven"]["failure_aca"])


def test_a_trace_is_judged_on_every_run_of_moments(tmp_path):
    judged = evaluate(STREET, HALVES, trace=write_days(tmp_path))
    assert (judged.trace_walks, judged.trace_failure_probability) == (6, pytest.approx(3 / 6))


def test_a_day_can_be_held_out_of_a_data_frame(tmp_path):
    frame = pl.concat(map(pl.read_csv, write_days(tmp_path)))
    judged = evaluate(STREET, HALVES, trace=frame, since="2023-11-16")
    assert judged.trace_failure_probability == pytest.approx(3 / 4)


def test_a_helper_that_the_scenario_lacks_holds_nothing(caplog):
    frame = pl.DataFrame({"user": ["u"] * 4, "time": [0, 100, 200, 300], "helper": list("zaaz")})
    news = Plan(allocation={"a": {"news": 1}})
    judged = evaluate(with_deadline(STREET, 3), news, trace=frame)
    assert (judged.trace_walks, judged.trace_failure_probability) == (2, pytest.approx(0.4))
    assert evaluate(STREET, news, trace=frame).trace_failure_probability == pytest.approx(0.8)
    assert "'z'" in caplog.text


def test_the_bound_does_not_apply_to_small_downloads():
    analysis = evaluate(STREET, HALVES, alpha=0.25).analysis
    assert analysis.mu == pytest.approx((0.9 + 0.1 / 2) * 0.25 / (1 + 0.25 * 2))
    assert analysis.bound is None
    assert "at least 1" in notes(STREET, HALVES)


def test_the_bound_grows_with_its_constant_where_it_applies():
    scenario = with_deadline(STREET, 12)
    whole = Plan(allocation={"a": {"news": 1}, "b": {"news": 1}})
    once, twice = (evaluate(scenario, whole, alpha=0.9, c=c).analysis.bound for c in (1, 2))
    assert twice == pytest.approx(2 * once)


def test_an_empty_plan_leaves_the_whole_crowd_to_the_macro_station():
    judged = evaluate(case("crowd-12"), Plan(allocation={}))
    assert judged.macro_bytes == EXPECTED["crowd-12"]["total_bytes"]
    assert sum(traffic.bytes for traffic in judged.macro_causes.values()) == judged.macro_bytes
    assert judged.macro_causes["out_of_bandwidth"].requests == 0


@pytest.mark.parametrize("name", ["thesis-example", "crowd-8", "crowd-12", "crowd-edges"])
def test_the_measured_ratio_is_never_below_the_true_one(name):
    judged = evaluate(case(name), plan(case(name), routing="greedy"))
    true_ratio = judged.macro_bytes / EXPECTED[name]["macro_bytes_optimum"]
    assert judged.macro_ratio_at_most is None or judged.macro_ratio_at_most >= true_ratio
    assert [each.row for each in judged.guarantees] == list(range(1, 9))


def test_table_i_says_where_it_does_not_apply():
    assert "Every row: does not apply" in notes(case("crowd-uneven"), Plan(allocation={}))


def test_a_stated_bound_counts_only_if_the_plans_figure_is_reproduced():
    scenario = case("thesis-example")
    made = plan(scenario, routing="exact")
    assert "at most 1.000, by the lower bound that it states" in notes(scenario, made)
    assert "states" not in notes(scenario, made.model_copy(update={"routes": []}))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"alpha": 1}, "alpha"),
        ({"epsilon": 0}, "epsilon"),
        ({"seed": -1}, "seed"),
        ({"fold": "1/5"}, "'fold' is for a trace"),
        ({"sinse": "2023"}, "sinse: there is no such field"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(STREET, HALVES, **options)


def test_a_crowd_cannot_be_judged_on_a_trace(tmp_path):
    with pytest.raises(InputError, match="no mobility"):
        evaluate(case("thesis-example"), Plan(allocation={}), trace=write_days(tmp_path))


def test_the_command_takes_a_glob_and_a_repeated_trace(saved, tmp_path):
    first, second = write_days(tmp_path)
    globbed = json.loads(cellcache("evaluate", *saved, "--trace", first, second, "--json").stdout)
    assert globbed["failure_probability"] == pytest.approx(0.1)
    assert globbed["trace_failure_probability"] == pytest.approx(0.5)
    assert "macro_bytes" not in globbed
    shown = cellcache("evaluate", *saved, "--trace", first, "--trace", second).stdout
    assert "on the trace's 6 walks 50.00%" in " ".join(shown.split())
    assert "This plan 90.00%" in " ".join(shown.split())
    assert "Chain E" not in shown
    assert "does not apply" in cellcache("evaluate", *saved, "--theory").stdout


def test_the_command_refuses_a_plan_that_breaks_the_scenario(saved):
    Plan(allocation={"a": {"news": 1, "film": 1}}).save(saved[1])
    error = cellcache("evaluate", *saved, exits=2).stderr
    assert "halves.json" in error
    assert "'a' overfills its cache" in error


def test_the_command_refuses_a_stray_argument(saved):
    assert "put --trace first" in cellcache("evaluate", *saved, "day.csv", exits=2).stderr
