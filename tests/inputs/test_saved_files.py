"""Files as people save them, each with its right result or the words of its refusal."""

import json

import pytest

from cellcache import InputError
from tests.support.inputs import SAVED, run

CHECKS = json.loads((SAVED / "expected.json").read_text(encoding="utf-8"))


def having(key):
    checks = [check for check in CHECKS if key in check]
    return pytest.mark.parametrize("check", checks, ids=lambda check: " ".join(check["args"]))


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(SAVED)
    return tmp_path / "out.json"


@having("gives")
def test_a_file_gives_its_right_result(check, out):
    run(*check["args"], "--out", out)
    result, right = json.loads(out.read_bytes()), check["gives"]
    if "mobility" in right:
        assert result["mobility"]["initial"] == pytest.approx(right["mobility"]["initial"])
        rows = right["mobility"]["transitions"]
        assert result["mobility"]["transitions"] == {h: pytest.approx(rows[h]) for h in rows}
    elif "sizes" in right:
        assert {file["id"]: file["size"] for file in result["files"]} == right["sizes"]
        total = sum(result["popularity"].values())
        assert {f: w / total for f, w in result["popularity"].items()} == right["popularity"]
    else:
        assert result["failure_probability"] == pytest.approx(right["failure_probability"])


@having("refused_naming")
def test_a_doubtful_file_is_refused_with_its_cause(check, out):
    with pytest.raises(InputError) as refusal:
        run(*check["args"], "--out", out)
    assert [word for word in check["refused_naming"] if word not in str(refusal.value)] == []
    assert not out.exists()
