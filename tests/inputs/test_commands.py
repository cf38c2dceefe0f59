"""`learn`, `export` and `schema`."""

import csv
import json
import re

import jsonschema
import pytest

from cellcache import InputError, learn, load
from cellcache.inputs.options import LearnOptions
from cellcache.studies.csv_export import to_csv
from tests.support.cases import CASES
from tests.support.inputs import ROOT, SAVED, run, write

SAMPLES = ROOT / "tests/config/samples"


def test_learn_says_what_it_understood():
    said = " ".join(run("learn", SAVED / "bad-time.csv", "--skip-bad-rows").split())
    for fact in (
        "user = 'user', time = 'time', helper = 'helper'",
        "2025-10-26 00:50:34 UTC to 2025-10-26 01:13:20 UTC",
        "Moving users 3",
        "Helpers 3",
        "Skipped 1 of 25 rows read: the time cannot be read",
    ):
        assert fact in said


def test_the_command_and_the_call_give_the_same_scenario(tmp_path):
    options = ["--slot-seconds", 60, "--cache", "10%", "--estimator", "encounters", "--json"]
    said = run("learn", SAVED / "clean.csv", *options, "--out", tmp_path / "s.json")
    called = learn(SAVED / "clean.csv", slot_seconds=60, cache="10%", estimator="encounters")
    assert load(tmp_path / "s.json") == called
    assert json.loads(said)["skipped_rows"] == {}


def test_learn_never_replaces_its_own_input(tmp_path):
    trace = write(tmp_path, (SAVED / "clean.csv").read_bytes())
    with pytest.raises(InputError, match="also an input"):
        run("learn", trace, "--out", trace)


def test_every_option_of_learn_is_documented():
    documented = set(re.findall(r"`--([a-z-]+)", (ROOT / "docs/inputs.md").read_text("utf-8")))
    assert {name.replace("_", "-") for name in LearnOptions.model_fields} <= documented


def test_export_accounts_for_every_stored_file_and_every_request(tmp_path):
    run("export", SAMPLES / "scenario-1.json", SAMPLES / "plan-1.json", "--out", tmp_path / "new")

    def rows(name):
        return list(csv.reader((tmp_path / "new" / name).read_text("utf-8-sig").splitlines()))

    assert rows("allocation.csv") == [
        ["helper", "file", "fraction", "bytes"],
        ["north", "news", "1.0", "20"],
        ["Café", "'=film", "0.5", "15"],
    ]
    assert rows("routes.csv") == [
        ["user", "file", "helper", "requests", "bytes"],
        ["'007", "news", "north", "2", "40"],
        ["'007", "news", "", "1", "20"],
        ["'007", "'=film", "", "1", "30"],
    ]


def test_export_refuses_a_plan_for_another_scenario(tmp_path):
    with pytest.raises(InputError, match="no helper 'north'"):
        run("export", CASES / "both.json", SAMPLES / "plan-1.json", "--out", tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "=1+1",
        "+A1",
        "-A1",
        "@SUM(A1)",
        "\t=1",
        "\uff1d1",
        "'a",
        "007",
        "1e3",
        "7.0",
        "1-2",
        "MAR1",
        "TRUE",
        "9007199254740993",
        "10.100.200.250",
    ],
)
def test_an_id_that_a_spreadsheet_would_run_or_rewrite_stays_text(name):
    assert to_csv([(name,)]).decode("utf-8-sig") == f'"\'{name}"\r\n'
    assert to_csv([(name,)], exact_ids=True).decode() == f'"{name}"\r\n'


@pytest.mark.parametrize("name", ["120", "f1", "e1", "/v/1.mp4", "a;=1", "192.0.2.1", "May"])
def test_other_ids_are_only_quoted(name):
    assert to_csv([(name,)]).decode() == f'"{name}"\r\n'


@pytest.mark.parametrize("kind", ["scenario", "plan"])
def test_the_published_schema_is_current_and_fits_the_format(kind):
    schema = json.loads((ROOT / f"docs/schema/{kind}.json").read_text())
    assert json.loads(run("schema", kind)) == schema, f"run `cellcache schema {kind}` again"
    validator = jsonschema.Draft202012Validator(schema)
    validator.check_schema(schema)
    sample = json.loads((SAMPLES / f"{kind}-1.json").read_bytes())
    validator.validate(sample)
    assert not validator.is_valid(sample | {"format": 3})
    assert not validator.is_valid(sample | {"misspelt": 1})
