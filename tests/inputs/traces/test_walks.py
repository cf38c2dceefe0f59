from collections import Counter

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcache import InputError, learn
from cellcache.inputs.options import TraceOptions
from cellcache.inputs.traces.walks import read_stays, read_walks
from tests.support.inputs import SAVED, frame, moments, traces


def named(scenario, walks, counts):
    ids = [helper.id for helper in scenario.helpers] + ["?"]
    assert len({tuple(walk) for walk in walks}) == len(walks)
    return {"".join(ids[h] for h in walk): n for walk, n in zip(walks, counts, strict=True)}


@given(traces, st.integers(1, 6))
def test_walks_are_every_run_of_moments_with_the_user_present(rows, deadline):
    scenario, present = learn(frame(rows), deadline_slots=deadline), moments(rows)
    runs = ([present.get((u, m + step)) for step in range(deadline)] for u, m in present)
    expected = Counter("".join(run) for run in runs if all(run))
    assert named(scenario, *read_walks([frame(rows)], scenario)) == expected


def test_long_walks_are_told_apart():
    path = [str(n * n % 7) for n in range(90)] + ["x"] + ["0"] * 80
    trace = frame([("ann", 100 * n, helper) for n, helper in enumerate(path)])
    scenario = learn(trace, deadline_slots=70)
    expected = Counter("".join(path[n : n + 70]) for n in range(len(path) - 69))
    assert named(scenario, *read_walks([trace], scenario)) == expected


@given(traces)
@settings(max_examples=20)
def test_stays_are_the_sampled_presence_in_time_order(rows):
    scenario = learn(frame(rows))
    stays = read_stays([frame(rows)], scenario)
    spans = zip(stays.user, stays.helper, stays.first, stays.moments, strict=True)
    assert moments(rows) == {
        (stays.users[user], moment): scenario.helpers[helper].id
        for user, helper, first, count in spans
        for moment in range(first, first + count)
    }
    assert stays.first.tolist() == sorted(stays.first)


def test_a_stay_of_decades_is_counted_without_listing_it():
    trace = frame([("ann", 0, "a"), ("ann", 10**9, "OFF")])
    scenario = learn(trace, slot_seconds=0.01)
    assert named(scenario, *read_walks([trace], scenario)) == {"aaa": 10**11 - 2}


def test_positions_map_to_the_scenario_when_there_is_no_sites_file():
    trace, sites = SAVED / "positions-with-a-lost-fix.csv", SAVED / "sites.csv"
    scenario = learn(trace, sites=sites)
    with_sites = read_walks([trace], scenario, TraceOptions(sites=sites))
    assert named(scenario, *read_walks([trace], scenario)) == named(scenario, *with_sites)


def test_a_helper_that_the_scenario_lacks_is_never_passed_over_in_silence(caplog):
    scenario = learn(frame([("ann", 0, "a"), ("ann", 100, "a")]), deadline_slots=2)
    later = frame([("ann", 100 * n, helper) for n, helper in enumerate("aaza")])
    assert named(scenario, *read_walks([later], scenario)) == {"aa": 1}
    assert "lacks 'z'" in caplog.text
    kept = read_walks([later], scenario, keep_unknown=True)
    assert named(scenario, *kept) == {"aa": 1, "a?": 1, "?a": 1}
    with pytest.raises(InputError, match="none of its helpers"):
        read_walks([later.with_columns(helper=pl.lit("z"))], scenario)


def test_a_trace_too_short_for_one_walk_is_refused():
    trace = frame([("ann", 0, "a"), ("ann", 100, "a")])
    with pytest.raises(InputError, match="3 moments running"):
        read_walks([trace], learn(trace))
