"""Plans on bundles, held against the real files one by one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cellcache
from cellcache.config import limits
from cellcache.config.catalogue import Catalogue
from cellcache.planning.bundles import Bundles
from cellcache.planning.mobility.analysis import analyse
from cellcache.planning.mobility.cooperative import search
from cellcache.planning.mobility.failure import failure
from cellcache.planning.mobility.problem import MovingUsers
from cellcache.planning.plan_arrays import as_arrays
from cellcache.planning.progress import reporting_to
from cellcache.solvers import STORAGE_SOLVERS, StorageResult, StorageSolver
from tests.support.catalogues import dense, library
from tests.support.walks import downloads, enumerated_failure, every_walk, scenarios


@pytest.fixture(autouse=True)
def few_perturbations(monkeypatch):
    monkeypatch.setattr(search, "PATIENCE", 300_000)


def test_a_split_keeps_the_number_of_the_largest_part():
    bundles = Bundles(Catalogue(list("abcde"), np.arange(1, 6)), np.array([1, 0, 1, 1, 0]))
    finer, parent = bundles.split(np.array([7, 7, 8, 8, 7]))
    assert (finer.members.lists, parent.tolist()) == ([["b", "e"], ["c", "d"], ["a"]], [0, 1, 1])
    assert (finer.sizes.tolist(), finer.largest.tolist()) == ([7, 7, 1], [5, 4, 1])


@settings(max_examples=80, deadline=None, derandomize=True)
@given(scenarios(files=7), st.integers(0, 1000))
def test_the_figures_of_any_bundles_are_those_of_their_files(scenario, seed):
    rng, users = np.random.default_rng(seed), MovingUsers.of(scenario)
    label = np.unique(rng.integers(2, size=len(scenario.files)), return_inverse=True)[1]
    problem = users.problem(Bundles(users.catalogue, label))
    shares = rng.choice([0, 1 / 3, 1 / 2, 2 / 3, 1], problem.pinned.shape)
    by_file = shares[:, label]
    expected = enumerated_failure(scenario, by_file)
    assert failure(problem, shares).probability == pytest.approx(expected, abs=1e-12)
    download = sum(
        p @ downloads(scenario, by_file, walk).sum(0) for walk, p in every_walk(scenario)
    )
    assert analyse(problem, shares).expected_download == pytest.approx(download, abs=1e-12)


@pytest.mark.parametrize("storage", ["cooperative", "aca", "hua"])
def test_a_large_plan_is_true_of_its_files_in_both_formats(storage, tmp_path):
    scenario = library(5_500, helpers=4)
    listed = cellcache.plan(scenario, storage=storage)
    cellcache.plan(scenario, storage=storage, compact=True).save(tmp_path / "plan.json")
    compact = cellcache.Plan.read(tmp_path / "plan.json")
    assert (listed.format, compact.format) == (1, 2)
    assert compact.allocation == listed.allocation
    by_file = dense(scenario, compact.allocation)
    assert (
        by_file @ [file.size for file in scenario.files] <= scenario.helpers[0].cache + 1e-6
    ).all()
    true = pytest.approx(enumerated_failure(scenario, by_file), abs=1e-10)
    for plan in (listed, compact):
        assert plan.failure_probability == true
        assert cellcache.evaluate(scenario, plan).failure_probability == true
        bundles, table = as_arrays(scenario, plan.allocation)
        assert (table[:, bundles.label] == by_file).all()
        assert len(bundles) < len(scenario.files) / 10


@pytest.mark.parametrize(
    ("storage", "files", "slot_bytes"),
    [("cooperative", 800, 50), ("cooperative", 800, 10_000), ("hua", 5_500, 100)],
)
def test_bundles_serve_about_as_much_as_single_files(monkeypatch, storage, files, slot_bytes):
    scenario = library(files, slot_bytes=slot_bytes)
    bundled = cellcache.plan(scenario, storage=storage)
    monkeypatch.setitem(STORAGE_SOLVERS, storage, replace(STORAGE_SOLVERS[storage], grain=None))
    alone = cellcache.plan(scenario, storage=storage)
    assert bundled.allocation != alone.allocation
    # Two local optima differ by some tenths of a percent, with or without bundles.
    assert 1 - bundled.failure_probability == pytest.approx(1 - alone.failure_probability, rel=0.01)
    assert (bundled.failure_lower_bound or 0) <= alone.failure_probability


def test_a_crowds_pins_are_whole_files_among_the_bundles():
    scenario = library(1_000)
    wanted = [file.id for file in scenario.files[::50]]
    users = [
        {"id": f"u{h}", "helpers": [f"h{h}"], "requests": dict.fromkeys(wanted[h : h + 8], 2)}
        for h in range(5)
    ]
    helpers = [dict(helper, bandwidth=10**6) for helper in scenario.helpers]
    scenario = cellcache.Scenario.model_validate(dict(scenario, users=users, helpers=helpers))
    plan = cellcache.plan(scenario, compact=True)
    assert plan.macro_bytes == 0
    assert all(plan.allocation[route.helper][route.file] == 1 for route in plan.routes)
    true = enumerated_failure(scenario, dense(scenario, plan.allocation))
    assert plan.failure_probability == pytest.approx(true)


def test_a_plugged_in_solver_gets_the_real_files_for_as_long_as_it_can(monkeypatch):
    seen = []

    def even(problem, *, seed, time_limit):
        yield from ()
        seen.append(problem.sizes.tolist())
        share = problem.cache_bytes / problem.sizes.sum()
        return StorageResult(np.ones(problem.pinned.shape) * share[:, None], 0.01)

    monkeypatch.setitem(STORAGE_SOLVERS, "even", StorageSolver("", even, distributed=False))
    scenario = library(6_000, cache=0.5)
    alone = cellcache.plan(scenario, storage="even")
    assert seen == [[file.size for file in scenario.files]]
    monkeypatch.setattr(limits, "MAX_LISTED_FILES", 5_999)
    bundled = cellcache.plan(scenario, storage="even")
    assert len(seen[1]) < 3_000
    assert bundled.failure_probability == pytest.approx(alone.failure_probability)
    assert (alone.format, alone.failure_lower_bound) == (1, 0.01)
    assert (bundled.format, bundled.failure_lower_bound) == (2, None)


def test_long_work_says_what_it_is_doing():
    said = []
    with reporting_to(said.append):
        cellcache.plan(library(300, slot_bytes=10_000))
    assert said[0] == "Bundling 300 files"
    assert "Moving users: draft 1 of 5" in said
