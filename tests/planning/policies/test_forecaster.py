from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.planning.policies import fleet_demand
from cellcache.planning.policies.allowances import allowances
from cellcache.planning.policies.exchange import PREDICTORS, DemandReport, Stock, key_of
from cellcache.planning.policies.forecaster import Forecaster, ForecasterState
from tests.support.policies import news, ring, zipf


def report(files=(), held=None):
    requests = {f"f{file}": (1, count) for file, count in Counter(files).items()}
    return DemandReport(requests=requests, stock=Stock.of(held or {}), blend=[0.1] * PREDICTORS)


def fed(forecaster, periods, first=1):
    for number, files in enumerate(periods, first):
        forecaster.take("h0", report(files))
        forecast = forecaster.close(number * 60)
    return forecast


def changing(periods, every):
    """Requests whose ranking is drawn anew every so many periods."""
    rng = np.random.default_rng(0)
    for period in range(periods):
        if period % every == 0:
            files = rng.permutation(300)
        yield files[zipf(100, 300, period)].tolist()


def test_the_half_life_follows_the_rate_of_change():
    found = []
    for lifetime in (120, 900, 6000):
        times, files = news(20_000, 12_000, (lifetime, lifetime))
        periods = np.split(files, np.flatnonzero(np.diff(times // 60)) + 1)
        found.append(fed(Forecaster(60), map(list, periods)).half_life_seconds)
        assert found[-1] < lifetime
    assert 2 * found[0] < found[1] < found[2] / 2


def test_steady_demand_is_forecast_as_it_is():
    forecast = fed(Forecaster(60), (zipf(200, 20, seed).tolist() for seed in range(60)))
    weights = np.arange(1, 21) ** -0.9
    shares = [forecast.share_of[f"f{file}"] for file in range(20)]
    assert shares == pytest.approx(weights / weights.sum(), abs=0.012)


def test_a_lull_loses_nothing_and_a_purge_loses_one_file():
    forecaster = Forecaster(60)
    before = fed(forecaster, [[1, 1, 2]])
    assert forecaster.close(10**9).share_of == before.share_of
    forecaster.forget("f1")
    assert forecaster.close(10**9 + 60).files == ["f2"]


def test_memory_is_bounded_and_keeps_what_is_popular(monkeypatch):
    monkeypatch.setattr(fleet_demand, "MAX_TRACKED_FILES", 200)
    forecaster = Forecaster(60, published=50)
    forecast = fed(forecaster, ([0] * 5 + list(range(n, n + 90)) for n in range(1, 3000, 90)))
    assert len(forecaster.state().counts.files) <= 200
    assert (len(forecast.files), forecast.files[0]) == (50, "f0")


def test_files_far_beyond_the_forecast_are_not_counted_for_ever():
    forecaster = Forecaster(60, published=50)
    forecast = fed(forecaster, ([0] * 5 + list(range(n, n + 900)) for n in range(1, 9000, 900)))
    assert len(forecaster.state().counts.files) <= 5000
    assert forecast.files[0] == "f0"


def test_a_restart_changes_no_later_forecast():
    periods, steady = list(changing(30, 10)), Forecaster(60)
    fed(steady, periods[:20])
    restarted = Forecaster(
        60, ForecasterState.model_validate_json(steady.state().model_dump_json())
    )
    expected = fed(steady, periods[20:], 21).share_of
    assert fed(restarted, periods[20:], 21).share_of == pytest.approx(expected)


def test_a_helper_hears_of_its_neighbours_as_they_were_when_the_period_ended():
    def heard():
        return [key for stock in forecaster.vicinity("h0").stocks for key in stock.keys.tolist()]

    forecaster = Forecaster(60)
    forecaster.survey(ring(6, 10, deadline=2))
    forecaster.take("h1", report(held={"near": 1}))
    forecaster.take("h3", report(held={"far": 1}))
    assert heard() == []
    forecaster.close(60)
    forecaster.leave("h1")
    assert heard() == [key_of("near")]
    forecaster.close(120)
    assert heard() == forecaster.vicinity("stranger").stocks == []


def test_catchments_follow_where_requests_really_begin():
    forecaster = Forecaster(60)
    forecaster.survey(ring(4, 10, deadline=2))
    assert forecaster.vicinity("h1").catchment.shares.sum(axis=1) == pytest.approx([0.25, 0.25])
    fed(forecaster, [range(5000)])
    assert forecaster.vicinity("h1").catchment.shares.sum(axis=1) == pytest.approx([0, 1], abs=0.1)


def test_the_budget_goes_to_the_best_wishes_and_then_by_traffic():
    wishes = {"a": [(1.0, 30)], "b": [(3.0, 40), (2.0, 80)]}
    traffic = {"a": 0.1, "b": 0.2, "c": 0.7}
    assert allowances(100, wishes, traffic, 25) == {"a": 30, "b": 40, "c": 25}


@given(
    st.integers(0, 1000),
    st.dictionaries(st.sampled_from("abc"), st.lists(st.tuples(st.floats(0, 1), st.integers(1)))),
    st.dictionaries(st.sampled_from("abcd"), st.floats(0, 1)),
    st.integers(1, 2000),
)
def test_allowances_never_pass_the_budget(budget, wishes, traffic, lot):
    granted = allowances(budget, wishes, traffic, lot).values()
    assert min(granted, default=0) >= 0
    assert sum(granted) <= budget
