import json
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

from cellcache import InputError, Scenario

SAMPLE = Path(__file__).parent / "samples" / "scenario-1.json"


def changed(folder, field, value):
    """Read the sample with one field changed, or removed if the value is None."""
    data = json.loads(SAMPLE.read_bytes())
    *parents, last = (int(key) if key.isdigit() else key for key in field.split("."))
    parent = reduce(getitem, parents, data)
    if value is None:
        del parent[last]
    else:
        parent[last] = value
    (folder / "s.json").write_text(json.dumps(data))
    return Scenario.read(folder / "s.json")


def test_format_1_stays_readable():
    scenario = Scenario.read(SAMPLE)
    assert [(file.id, file.size) for file in scenario.files] == [("news", 20), ("=film", 30)]
    assert [(h.id, h.cache, h.slot_bytes, h.bandwidth, h.lat) for h in scenario.helpers] == [
        ("north", 20, 10, 40, 39.36),
        ("Café", 15, 15, 0, None),
    ]
    assert scenario.mobility.transitions["north"] == {"north": 0.8, "Café": 0.2}
    assert (scenario.users[0].id, scenario.pinned_share) == ("007", 1)


def test_rounded_probabilities_are_rescaled_once(tmp_path):
    scenario = changed(tmp_path, "mobility.initial", {"north": 0.33, "Café": 0.66})
    assert scenario.mobility.initial == pytest.approx({"north": 1 / 3, "Café": 2 / 3})
    scenario.save(tmp_path / "again.json")
    assert Scenario.read(tmp_path / "again.json") == scenario


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("format", 2, "format 2 is unknown"),
        ("files", [], "files"),
        ("files.0.size", 0, "files.0.size"),
        ("files.0.size", True, "true or false"),
        ("files.0.size", 2**62, "past the limit"),
        ("files.0.id", "=film", "'=film' appears 2 times"),
        ("files.0.id", 7, "files.0.id"),
        ("files.0.id", "\ud800", "files.0.id"),
        ("popularity", None, "'north' needs a popularity"),
        ("popularity", {"news": 0}, "sum above 0"),
        ("popularity.film", 1, "no file 'film'"),
        ("popularity.news", -1, "popularity.news"),
        ("helpers.0.lon", None, "both lat and lon"),
        ("helpers.0.lat", 91, "helpers.0.lat"),
        ("helpers.0.slot_bytes", None, "needs slot_bytes"),
        ("helpers.0.bandwidth", None, "needs a bandwidth"),
        ("mobility.deadline_slots", 1001, "deadline_slots"),
        ("mobility.deadline_slots", True, "true or false"),
        ("mobility.initial.north", 0.52, "sum to 1.02"),
        ("mobility.transitions.Café", None, "no row for helper 'Café'"),
        ("users.0.helpers", ["south"], "no helper 'south'"),
        ("users.0.helpers", ["north", "north"], "'north' appears 2 times"),
        ("users.0.requests.news", 1.5, "users.0.requests.news"),
        ("users.0.reqests", {}, "reqests: there is no such field"),
    ],
    ids=ascii,
)
def test_a_wrong_scenario_is_refused_with_the_field(field, value, cause, tmp_path):
    with pytest.raises(InputError, match=f"s.json: .*{cause}"):
        changed(tmp_path, field, value)
