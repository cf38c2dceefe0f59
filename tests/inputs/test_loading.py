import subprocess
import sys

import pytest

from cellcache import InputError, learn, load, plan
from tests.support.inputs import ROOT, SAVED, write

EXAMPLES = sorted((ROOT / "config").glob("*.toml"))
MINIMAL = (ROOT / "config/minimal.toml").read_text()


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_every_example_gives_a_plan_that_serves_something(path):
    scenario = load(path)
    made = plan(scenario, storage="aca", routing="popular")
    assert not list(made.faults(scenario))
    assert made.routes or made.failure_probability < 1


def test_json_and_self_contained_toml_load_without_heavy_libraries():
    paths = [str(SAVED / "scenario-rounded.json"), str(ROOT / "config/campus.toml")]
    script = f"import cellcache, sys; [*map(cellcache.load, {paths})]; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"polars", "scipy", "pandas"} & set(modules)


def test_toml_has_units_shares_defaults_and_a_made_up_catalogue():
    scenario = load(ROOT / "config/campus.toml")
    caches = {helper.id: helper.cache for helper in scenario.helpers}
    assert (caches["gym"], caches["library"], caches["bus-stop"]) == (150e6, 300e6, 90e6)
    assert (scenario.pinned_share, len(scenario.files)) == (0.4, 60)
    assert scenario.popularity["f1"] / scenario.popularity["f2"] == pytest.approx(6 / 5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_toml_may_be_saved_by_notepad(encoding, tmp_path):
    path = write(tmp_path, MINIMAL.replace("\n", "\r\n").encode(encoding), "A.TOML")
    assert load(path) == load(ROOT / "config/minimal.toml")


def test_toml_points_at_files_from_its_own_folder(tmp_path):
    trace = write(tmp_path, (SAVED / "clean.csv").read_bytes(), "a [1]/days/mon.csv")
    toml = (
        '[learn]\ntraces = "days/*.csv"\nslot_seconds = 50\nuntil = 2025-10-26T01:05:00Z\n'
        'columns = { user = 1 }\n[[helpers]]\nid = "Library"\ncache = "50%"\n'
    )
    scenario = load(write(tmp_path, toml, "a [1]/s.toml"))
    assert scenario.mobility == learn(trace, slot_seconds=50, until="2025-10-26 01:05").mobility
    assert [helper.cache for helper in scenario.helpers] == [150e6, 150e6, 1500e6]


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        (MINIMAL.replace("deadline_slots", "dedline_slots"), "mobility.dedline_slots"),
        (MINIMAL.replace("popularity =", "populartiy ="), "populartiy"),
        (MINIMAL.replace('"25 MB"', '"25 MX"'), "helpers.0.cache: '25 MX' is not a size"),
        (MINIMAL.replace('"25 MB"', "25 MB"), "not valid TOML.*line 18"),
        (MINIMAL.replace("format = 1", "format = 2"), "format 2"),
        (MINIMAL + "[catalogue]\n", "not both"),
        ('[learn]\ntraces = "missing.csv"\n', "missing.csv: No such file"),
        ('[learn]\ntrace = "a.csv"\n', "trace: there is no such field"),
        (f"[learn]\ntraces = '{SAVED}/clean.csv'\n[[helpers]]\nid = 'Gym'\n", "no helper 'Gym'"),
    ],
    ids=range(9),
)
def test_wrong_toml_is_refused_with_the_file_and_the_field(toml, cause, tmp_path):
    with pytest.raises(InputError, match=f"s.toml: .*{cause}"):
        load(write(tmp_path, toml, "s.toml"))
