import json
import pickle
from collections.abc import Mapping
from pathlib import Path

import jsonschema
import pytest

from cellcache import InputError, Plan, Scenario
from cellcache.config import limits

SAMPLES = Path(__file__).parent / "samples"
SCENARIO = Scenario.read(SAMPLES / "scenario-1.json")


def compact(bundles, shares):
    return {"format": 2, "allocation": {"bundles": bundles, "shares": shares}}


def test_format_2_stays_readable_and_is_written_back_as_it_was(tmp_path):
    plan, listed = Plan.read(SAMPLES / "plan-2.json"), Plan.read(SAMPLES / "plan-1.json")
    assert (plan.allocation, plan.routes) == (listed.allocation, listed.routes)
    assert not list(plan.faults(SCENARIO))
    plan.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (SAMPLES / "plan-2.json").read_bytes()
    assert pickle.loads(pickle.dumps(plan)) == Plan.model_validate(plan.model_dump()) == plan


def test_format_1_has_plain_dicts():
    allocation = Plan.read(SAMPLES / "plan-1.json").allocation
    assert {type(allocation), *map(type, allocation.values())} == {dict}


def test_the_schema_tells_the_formats_apart():
    schema = json.loads((Path(__file__).parents[2] / "docs/schema/plan.json").read_bytes())
    validator = jsonschema.Draft202012Validator(schema)
    sample = json.loads((SAMPLES / "plan-2.json").read_bytes())
    validator.validate(sample)
    assert not validator.is_valid(sample | {"format": 1})


def test_each_file_of_a_bundle_has_its_share():
    plan = Plan(**compact([["a", "b"], ["c"]], {"north": {"0": 0.5}, "south": {}}))
    held = plan.allocation["north"]
    assert isinstance(held, Mapping)
    assert (dict(held), len(held), held.get("c"), "d" in held) == ({"a": 0.5, "b": 0.5}, 2, None, 0)
    assert list(plan.allocation) == ["north", "south"]


@pytest.mark.parametrize(
    ("bundles", "shares", "cause"),
    [
        ([["a"], ["a"]], {}, "'a' appears 2 times"),
        ([["a"]], {"north": {"1": 1}}, "'north' stores bundle 1"),
        ([["a"]], {"north": {"-1": 1}}, "allocation.shares.north.-1"),
        ([["a"]], {"north": {"0": 1.5}}, "allocation.shares.north.0"),
        ([[7]], {}, "allocation.bundles.0.0"),
    ],
)
def test_a_damaged_compact_plan_is_refused(tmp_path, bundles, shares, cause):
    (tmp_path / "plan.json").write_text(json.dumps(compact(bundles, shares)))
    with pytest.raises(InputError, match=cause):
        Plan.read(tmp_path / "plan.json")


@pytest.mark.parametrize(
    ("bundles", "shares", "fault"),
    [
        ([["news", "=film"]], {"north": {0: 0.41}}, "'north' overfills"),
        ([["news", "map"]], {"north": {0: 0.1}}, "no file 'map'"),
        ([["news"]], {"south": {0: 1}}, "no helper 'south'"),
    ],
)
def test_a_compact_plans_broken_constraint_is_named(bundles, shares, fault):
    assert fault in next(Plan(**compact(bundles, shares)).faults(SCENARIO))


def test_too_many_files_are_refused_before_any_is_checked():
    with pytest.raises(ValueError, match="past the limit of 3,000,000 files") as refusal:
        Scenario(files=[None] * (limits.MAX_FILES + 1), helpers=[])
    assert refusal.value.error_count() == 1


@pytest.mark.parametrize(
    ("document", "name", "cure"),
    [
        (Scenario, "plan-1.json", "this is a plan, not a scenario"),
        (Scenario, "plan-2.json", "this is a plan, not a scenario"),
        (Plan, "scenario-1.json", "this is a scenario, not a plan"),
        (Scenario, "../../../config/data/sessions.csv", "`cellcache learn` makes a scenario"),
    ],
)
def test_the_wrong_kind_of_file_gets_its_cure(document, name, cure):
    with pytest.raises(InputError, match=cure):
        document.read(SAMPLES / name)
