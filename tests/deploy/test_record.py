"""`deploy` remembers its options, also those of a project that the first release wrote."""

import json
import shutil
from pathlib import Path

import pytest

from cellcache.config.errors import InputError
from cellcache.deploy.options import DeployOptions
from cellcache.deploy.record import recall
from tests.support.commands import cellcache
from tests.support.compose import read_services
from tests.support.deployments import (
    ODD_IDS,
    ODD_SITE,
    certificate,
    contents,
    passwords,
    scenario_of,
)
from tests.support.releases import running_from

SAMPLE = Path(__file__).parent / "samples" / "deployment-1.json"


@pytest.fixture
def films(tmp_path):
    (tmp_path / "$films: 1").mkdir()
    for file in scenario_of(["h1"]).files:
        (tmp_path / "$films: 1" / file.id).write_bytes(bytes(file.size))
    return tmp_path / "$films: 1"


def test_run_again_with_no_options_it_changes_nothing(write, films, monkeypatch, capsys):
    monkeypatch.chdir(films.parent)
    options = {"site": "north", "content_port": 9000, "remote": ["h2"], "replay": False}
    before = contents(write(content=films.name, **options))
    monkeypatch.chdir(films)
    capsys.readouterr()
    assert contents(write()) == before
    kept = f"--site north --remote h2 --content '{films}' --content-port 9000 --no-replay\n"
    assert kept in capsys.readouterr().out


def test_an_option_is_changed_by_giving_it_and_dropped_by_forgetting_it(write, films):
    write(content=str(films), site="north", remote=["h2"])
    assert recall(write(site="south")).options == DeployOptions(
        site="south", content=str(films), remote=["h2"]
    )
    project = write(["h1"], forget=["content"])  # the remote helper has left the scenario
    assert recall(project).options == DeployOptions(site="south")
    assert read_services(project / "compose.yaml").keys() & {"origin", "replay"} == {"replay"}


def test_a_record_of_format_1_is_still_read(write, tmp_path):
    project = tmp_path / "project"
    project.mkdir()
    certificate(project, "*.cache.example.org")
    shutil.copy(SAMPLE, project / "deployment.json")
    services = read_services(write(["h1", "h2", "h3", "h4"]) / "compose.yaml")
    assert json.loads((project / "deployment.json").read_text()) == json.loads(SAMPLE.read_text())
    assert services["helpers-4"]["command"][2:] == ["--id=h2", "--id=h1"]
    assert services["helpers-4"]["ports"] == ["127.0.0.1:9002:9002"]


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("deployment.json", '{"format": 2}', "format 2 is unknown"),
        ("deployment.json", '{"local": {"../up": ["h1"]}}', "deployment.json: local"),
        ("compose.yaml", "# Written by `cellcache deploy`\nservices: {}", "give the options again"),
    ],
)
def test_a_record_that_cannot_be_read_stops_the_command(write, name, text, complaint):
    project = write()
    (project / "deployment.json").unlink()
    (project / name).write_text(text)
    before = contents(project)
    with pytest.raises(InputError, match=complaint):
        write()
    assert contents(project) == before


@pytest.mark.parametrize("is_plain", [True, False])
def test_a_project_of_the_first_release_keeps_all_that_it_had(
    write, release, films, tmp_path, is_plain
):
    scenario_of(ODD_IDS).save(tmp_path / "scenario.json")
    options = ["--content", films, "--content-port", 9000, "--replay", "--per-container", 4]
    options += [f"--site={ODD_SITE}", "--remote", "a:b@c", "--broker", "mqtts://mqtt.example.org"]
    options += ["--ca-file", certificate(tmp_path, "mqtt.example.org")[0]]
    project = tmp_path / "project"
    arguments = tmp_path / "scenario.json", "--out", project, *([] if is_plain else options)
    cellcache("deploy", *arguments, **running_from(release))
    (tmp_path / "site.pem").unlink()
    before, secrets = read_services(project / "compose.yaml"), passwords(project / "secrets")
    dotenv = (project / ".env").read_text()

    after = read_services(write(ODD_IDS) / "compose.yaml")
    assert after.keys() == before.keys()
    for name, old in before.items():
        assert after[name]["environment"].items() >= old["environment"].items()
        for key in ("command", "volumes", "ports", "networks"):
            assert after[name].get(key) == old.get(key)
    assert passwords(project / "secrets") == secrets
    assert (project / ".env").read_text() == dotenv
    assert recall(project).options.remote == ([] if is_plain else ["a:b@c"])
    assert recall(project).options.per_container == (None if is_plain else 4)
