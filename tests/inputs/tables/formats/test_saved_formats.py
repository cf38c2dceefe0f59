"""Small files in the forms that real programs write, each with its right result."""

import json

import pytest

from cellcache import InputError, learn
from tests.support.inputs import FORMATS, run

CASES = json.loads((FORMATS / "cases.json").read_text(encoding="utf-8"))


def flat(value, path=()):
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for key, item in items for k, v in flat(item, (*path, key)).items()}
    return {path: value} if value else {}


def facts(scenario):
    total, users = sum(scenario["popularity"].values()), scenario.get("users", [])
    shares = {file: weight / total for file, weight in scenario["popularity"].items()}
    sizes = {file["id"]: file["size"] for file in scenario["files"]}
    chain = {key: scenario.get("mobility", {}).get(key, {}) for key in ("initial", "transitions")}
    return {
        "mobility": chain,
        "initial_shares": sorted(chain["initial"].values()),
        "positions": {h["id"]: {k: h.get(k) for k in ("lat", "lon")} for h in scenario["helpers"]},
        "sizes": sizes,
        "popularity": shares,
        "sizes_and_shares": sorted([size, shares[file]] for file, size in sizes.items()),
        "requests": {user["id"]: user["requests"] for user in users},
        "requests_per_client": {user["id"]: sum(user["requests"].values()) for user in users},
    }


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["kind"])
def test_a_file_gives_its_right_result(case, tmp_path, monkeypatch):
    monkeypatch.chdir(FORMATS)
    run("learn", *case["args"], "--out", tmp_path / "out.json")
    found = facts(json.loads((tmp_path / "out.json").read_bytes()))
    for name, right in case["gives"].items():
        assert flat(found[name]) == pytest.approx(flat(right))


def test_a_binary_file_is_called_that():
    with pytest.raises(InputError, match="this is binary"):
        learn(requests=FORMATS / "binary.bin")
