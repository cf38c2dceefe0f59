import csv

import pytest
from typer.testing import CliRunner

import cellcache
from cellcache.cli import export
from cellcache.cli.app import build
from cellcache.studies.csv_export import allocation_csv
from tests.support.cases import CASES
from tests.support.catalogues import library
from tests.support.commands import cellcache as command

EXAMPLE = CASES / "thesis-example.json"


def words(text):
    return " ".join(text.split())


def test_plan_leads_with_the_share_served_and_names_its_file(tmp_path):
    scenario, out = cellcache.load(CASES / "moving-fast.json"), tmp_path / "plan.json"
    shown = words(command("plan", CASES / "moving-fast.json", "--compact", "--out", out).stdout)
    plan, popular = cellcache.Plan.read(out), cellcache.plan(scenario, storage="hua")
    served, most = 1 - plan.failure_probability, 1 - plan.failure_lower_bound
    assert plan.format == 2
    assert shown == (
        f"Served by helpers Moving users' requests This plan {served:.2%} "
        f"The most popular files {1 - popular.failure_probability:.2%} "
        f"No plan serves more than {most:.2%} "
        f"Gap to that bound {1 - served / most:.2%} Wrote {out}."
    )


def test_counts_have_their_totals_and_idle_options_get_a_warning():
    done = command("plan", EXAMPLE, "--storage", "aca", "--compact")
    requests = sum(sum(user.requests.values()) for user in cellcache.load(EXAMPLE).users)
    assert f"2 of the crowd's {requests} requests" in done.stdout
    assert "Wrote no file" in done.stdout
    assert "--storage has no effect" in done.stderr
    assert "--compact has no effect" in done.stderr


@pytest.mark.parametrize("exact_ids", [False, True])
def test_both_formats_export_the_same_table(exact_ids):
    ids = ["=A1", 'say "hi"', "é,\n", "007"]
    files = [{"id": name, "size": size} for size, name in enumerate(ids, 3)]
    scenario = cellcache.Scenario.model_validate(
        dict(library(4, cache=1), files=files, popularity={"007": 1})
    )
    tables = {"bundles": [ids[:3], ids[3:]], "shares": {"h0": {0: 1 / 3, 1: 0}, "h1": {1: 1}}}
    compact = cellcache.Plan(format=2, allocation=tables)
    listed = cellcache.Plan(allocation={h: dict(held) for h, held in compact.allocation.items()})
    first, second = (
        b"".join(allocation_csv(scenario, plan, exact_ids=exact_ids)) for plan in (compact, listed)
    )
    assert first == second


def test_an_allocation_with_too_many_rows_is_exported_by_bundle(tmp_path, monkeypatch):
    scenario = library(5_500)
    plan = cellcache.plan(scenario, storage="aca", compact=True)
    scenario.save(tmp_path / "s.json")
    plan.save(tmp_path / "p.json")
    monkeypatch.setattr(export, "MAX_EXPORTED_ROWS", 100)
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(build("export"), ["export", "s.json", "p.json", "--out", "."])
    assert done.stdout.split() == ["bundles.csv", "shares.csv"]
    bundles, shares = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in done.stdout.split()
    )
    held = {row["bundle"]: float(row["fraction"]) for row in shares if row["helper"] == "h2"}
    joined = {row["file"]: held[row["bundle"]] for row in bundles if row["bundle"] in held}
    assert joined == plan.allocation["h2"]
