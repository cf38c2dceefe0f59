from collections import Counter

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcache import InputError, learn
from cellcache.inputs.demand.zipf import zipf_mandelbrot
from tests.support.inputs import (
    START,
    assert_chain,
    encountered_pairs,
    frame,
    moments,
    sampled_pairs,
    traces,
)


@given(traces, st.sampled_from([50, 70, 100]), st.sampled_from([None, 0, 75, 300]))
def test_sampling_agrees_with_looking_at_every_moment(rows, slot, absent_after):
    present = moments(rows, slot, absent_after)
    if present:
        scenario = learn(frame(rows), slot_seconds=slot, absent_after=absent_after)
        assert_chain(scenario, Counter(present.values()), sampled_pairs(present))


@given(traces, st.sampled_from([75, 300, 10_000]))
def test_encounters_count_every_change_and_every_slot_without_one(rows, absent_after):
    scenario = learn(frame(rows), estimator="encounters", absent_after=absent_after)
    seen = Counter(moments(rows, absent_after=absent_after).values())
    assert_chain(scenario, seen, encountered_pairs(rows, absent_after))


@given(traces)
@settings(max_examples=10)
def test_smoothing_adds_moments_of_staying_to_every_helper(rows):
    scenario = learn(frame(rows), sites=pl.DataFrame({"id": ["unseen"]}), smoothing=5)
    present, ids = moments(rows), [helper.id for helper in scenario.helpers]
    seen = Counter(present.values()) + Counter(dict.fromkeys(ids, 5))
    assert "unseen" in ids
    assert_chain(scenario, seen, sampled_pairs(present) + Counter({(h, h): 5 for h in ids}))


@given(traces)
@settings(max_examples=20)
def test_a_window_keeps_the_moments_within_it(rows):
    scenario = learn(frame(rows), since="2025-10-26T00:52", until=START + 900)
    present = {key: h for key, h in moments(rows).items() if 120 <= key[1] * 100 - START < 900}
    assert_chain(scenario, Counter(present.values()), sampled_pairs(present))


@pytest.mark.parametrize("estimator", ["sampled", "encounters"])
def test_no_move_is_inferred_between_users_or_across_a_gap(estimator):
    rows = [("ann", 0, "a"), ("ann", 100, "a"), ("bob", 200, "b"), ("bob", 5000, "c")]
    transitions = learn(frame(rows), estimator=estimator).mobility.transitions
    assert transitions == {"a": {"a": 1}, "b": {"b": 1}, "c": {"c": 1}}


def test_a_span_of_a_trillion_slots_needs_no_memory_for_them():
    rows = [("ann", 0, "a"), ("ann", 10**9, "b"), ("ann", 10**9 + 1, "OFF")]
    mobility = learn(frame(rows), slot_seconds=0.001, time_format="s").mobility
    assert mobility.transitions["a"]["b"] == pytest.approx(1e-12, rel=1e-9, abs=0)


def test_more_users_than_fit_16_bits_stay_apart():
    users = np.tile(np.arange(70_000), 2)
    trace = pl.DataFrame({"user": users, "time": np.repeat([100, 0], 70_000)})
    trace = trace.with_columns(helper=pl.when(pl.col("time") == 0).then(1).otherwise(2))
    assert learn(trace).mobility.transitions == {"1": {"2": 1}, "2": {"2": 1}}


def test_folds_share_out_the_users_whatever_else_the_trace_holds():
    rows = [(f"u{n}", time, f"u{n}") for n in range(12) for time in (0, 100)]

    def users(rows, **options):
        return set(learn(frame(rows), **options).mobility.initial)

    folds = [users(rows, fold=f"{k}/3") for k in (1, 2, 3)]
    assert sorted(user for fold in folds for user in fold) == sorted(users(rows))
    assert users(rows, except_fold="1/3") == folds[1] | folds[2]
    assert users(rows[:1:-1], fold="2/3") == folds[1] - {"u0"}
    assert len(learn(frame(rows), fold="1/3").helpers) == 12


def test_smoothing_is_suggested_when_many_helpers_were_seldom_seen(caplog):
    learn(frame([("ann", 100 * n, f"h{n}") for n in range(10)]))
    assert "--smoothing" in caplog.text


def test_one_stay_that_outweighs_the_rest_gets_a_warning(caplog):
    learn(frame([("ann", START, "a"), ("ann", START + 10**7, "OFF")]))
    assert "--absent-after" in caplog.text


def test_an_empty_window_is_refused_with_the_span_of_the_trace():
    with pytest.raises(InputError, match=r"2025-10-26 00:50:00 UTC.*--since"):
        learn(frame([("ann", START, "a")]), since="2026-01-01")


def test_zipf_mandelbrot_follows_its_formula():
    weights = np.array([(rank + 2.5) ** -0.8 for rank in range(1, 8)])
    assert zipf_mandelbrot(7, 0.8, 2.5) == pytest.approx(weights / weights.sum())
    assert zipf_mandelbrot(2, 5000).tolist() == pytest.approx([1, 0])
