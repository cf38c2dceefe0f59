from collections import Counter

import pytest

from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.studies import sweeps
from tests.support.cases import case


def totals(scenario):
    return sum((Counter(user.requests) for user in scenario.users), Counter())


def test_a_cache_is_a_size_or_a_share_of_the_catalogue():
    scenario = case("moving-uneven")
    catalogue = sum(file.size for file in scenario.files)
    assert {h.cache for h in sweeps.with_cache(scenario, "29%").helpers} == {catalogue * 29 // 100}
    assert {h.cache for h in sweeps.with_cache(scenario, "1 MiB").helpers} == {2**20}


def test_a_share_of_bandwidth_is_of_each_helpers_own():
    scenario = case("crowd-uneven")
    halved = sweeps.with_bandwidth(scenario, "50%")
    assert [h.bandwidth for h in halved.helpers] == [h.bandwidth // 2 for h in scenario.helpers]


def test_a_zipf_shape_keeps_the_ranks_of_every_popularity():
    scenario = Scenario(
        files=[{"id": name, "size": 1} for name in "abc"],
        popularity={"c": 1, "b": 5, "a": 1},
        helpers=[{"id": "h", "cache": 1, "slot_bytes": 1, "popularity": {"a": 0, "b": 1, "c": 9}}],
        mobility={"deadline_slots": 1, "initial": {"h": 1}, "transitions": {"h": {"h": 1}}},
    )
    reshaped = sweeps.with_zipf(scenario, shape=1, shift=0)
    assert reshaped.popularity == pytest.approx({"b": 6 / 11, "a": 3 / 11, "c": 2 / 11})
    assert reshaped.helpers[0].popularity == pytest.approx({"c": 2 / 3, "b": 1 / 3})


@pytest.mark.parametrize("factor", [0, 0.1, 0.5, 1, 1.5, 10**6])
def test_load_scales_each_files_requests_to_the_nearest_one(factor):
    scenario = case("crowd-8")
    after = totals(sweeps.with_load(scenario, factor))
    for file, count in totals(scenario).items():
        assert abs(after[file] - count * factor) <= 0.5 + 1e-9


def test_points_are_sorted_and_distinct():
    along = sweeps.points("cache", ["1 GB", 5, "1000 MB", "30MB"])
    assert [point.value for point in along] == [5, 30e6, 1e9]


@pytest.mark.parametrize(
    ("sweep", "values", "cause"),
    [
        ("speed", None, "no sweep 'speed': choose from cache"),
        ("cache", "5%,30MB", "all in percent or none"),
        ("cache", "lots", "cache=lots.*not a size"),
        ("cache", [], "give some values"),
        ("deadline", "0", "deadline=0"),
        ("deadline", "2.5", "deadline=2.5"),
        ("zipf", "nan", "zipf=nan"),
        ("load", "-1", "load=-1"),
    ],
)
def test_bad_values_are_refused_by_name(sweep, values, cause):
    with pytest.raises(InputError, match=cause):
        sweeps.points(sweep, values)


def test_a_load_past_the_limits_is_bad_input():
    with pytest.raises(InputError, match="sweep load=1e"):
        sweeps.Point.of("load", 1e17).scenario(case("crowd-8"), zipf_shift=10)
