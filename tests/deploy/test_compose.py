"""The compose files: valid, safe, in step with each other, and able to run a fleet."""

import json
import os
import random
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from cellcache import load
from cellcache.broker.messages.delivery import Inventory
from cellcache.broker.messages.requests import Responses
from cellcache.broker.messages.rounds import Summary
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.deploy.acl import Account
from tests.support.brokers import listening, system_program
from tests.support.commands import cellcache
from tests.support.compose import Project, read_services
from tests.support.deployments import ODD_IDS, ODD_SITE, passwords, scenario_of

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "docker" / "compose.yaml"
WITH_CONTENT = ROOT / "docker" / "compose.content.yaml"
VIDEO = random.Random(0).randbytes(50_000)


@pytest.fixture(scope="module")
def deployed(tmp_path_factory):
    """The compose file of a project with content, and with awkward text wherever text goes."""
    folder = tmp_path_factory.mktemp("deployed")
    content = folder / "$films: 1"
    content.mkdir()
    (content / "a.bin").write_bytes(VIDEO)
    (content / "b.bin").write_bytes(VIDEO[::-1])
    scenario_of(ODD_IDS).save(folder / "scenario.json")
    settings = {"CELLCACHE_SITE": ODD_SITE, "CELLCACHE_PER_CONTAINER": "8"}
    arguments = "scenario.json", "--out", "project", "--content", content.name
    cellcache("deploy", *arguments, cwd=folder, env=os.environ | settings)
    return folder / "project" / "compose.yaml"


def test_the_example_is_what_its_generator_writes():
    for name, text in runpy.run_path(str(ROOT / "docker" / "generate.py"))["files"]().items():
        assert (ROOT / "docker" / name).read_text() == text, "run `python docker/generate.py`"


def test_the_files_meet_the_compose_specification(deployed):
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, deployed, EXAMPLE, WITH_CONTENT], check=True)


def as_compose_reads(*files, **environment):
    command = [system_program("docker-compose"), *(f"--file={file}" for file in files), "config"]
    environment = {"PATH": os.environ["PATH"], **environment}
    # Its output is a compose file again, so each `$` in it is doubled.
    text = subprocess.check_output(command, env=environment, text=True).replace("$$", "$")
    return yaml.safe_load(text)["services"]


def test_compose_itself_reads_ids_and_the_site_as_text(deployed):
    services = as_compose_reads(deployed, HOME="/elsewhere", CELLCACHE_PERIOD="7")
    arguments = services["helpers-1"]["command"][2:] + services["helpers-2"]["command"][2:]
    assert arguments == [f"--id={helper}" for helper in ODD_IDS]
    assert services["coordinator"]["environment"]["CELLCACHE_SITE"] == ODD_SITE
    assert services["coordinator"]["environment"]["CELLCACHE_PERIOD"] == "7"


def test_the_images_can_be_overridden_and_the_dashboard_is_told_its_password(deployed):
    def chosen(**environment):
        services = as_compose_reads(deployed, **environment)
        return services["broker"]["image"], services["origin"]["build"]["args"]["PYTHON_IMAGE"]

    assert chosen() == ("eclipse-mosquitto:2.0", f"python:3.{sys.version_info.minor}-slim")
    assert chosen(CELLCACHE_BROKER_IMAGE="a:1", CELLCACHE_PYTHON_IMAGE="b:2") == ("a:1", "b:2")
    password = as_compose_reads(deployed)["dashboard"]["environment"][
        "CELLCACHE_DASHBOARD_PASSWORD"
    ]
    assert f"\nCELLCACHE_DASHBOARD_PASSWORD={password}\n" in deployed.with_name(".env").read_text()


def test_the_example_gains_an_origin_from_its_second_file(tmp_path):
    services = as_compose_reads(EXAMPLE, WITH_CONTENT, CELLCACHE_CONTENT=str(tmp_path))
    assert str(tmp_path) in str(services["origin"]["volumes"])
    helpers = [service for name, service in services.items() if name.startswith("helper-")]
    assert len(helpers) >= 10
    for service in (services["origin"], *helpers):
        assert service["build"]["context"] == str(ROOT)
        assert {"CELLCACHE_ADDRESS", "CELLCACHE_BROKER"} <= service["environment"].keys()


def test_services_are_watched_restarted_unprivileged_and_closed_to_other_hosts(deployed):
    assert "\nUSER 10001\n" in (deployed.parent / "image" / "Dockerfile").read_text()
    for name, service in [*read_services(deployed).items(), *read_services(EXAMPLE).items()]:
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert service["cap_drop"] == ["ALL"]
        assert service.get("user") == ("1883:1883" if name == "broker" else None)
        if name not in ("init", "operator"):
            assert service["restart"] == "unless-stopped"
            assert service["healthcheck"]["test"]


def viewing(project, site):
    """Listen to a project's broker with the dashboard's login."""
    return listening(
        f"mqtt://127.0.0.1:{project.ports[1883]}",
        site=site,
        username=Account(site, "dashboard").username,
        password_file=project.file("dashboard", "/run/secrets/password"),
    )


def assert_all_is_well(project, secrets):
    logs = project.logs()
    assert [name for name, p in project.processes.items() if p.poll() is not None] == [], logs
    assert "Traceback" not in logs
    assert [user for user, password in passwords(secrets).items() if password in logs] == []


async def test_the_example_runs_from_its_own_commands_and_environment(tmp_path):
    helpers = [helper.id for helper in load(ROOT / "config" / "campus.toml").helpers]
    with Project(EXAMPLE, tmp_path, CELLCACHE_PERIOD="2", CELLCACHE_SPEED="200") as project:
        project.up()
        async with viewing(project, "default") as fleet:
            await fleet.next(Summary, lambda summary: summary.helpers_online == len(helpers))
            await fleet.next(Responses, lambda responses: any(responses.given))
            await fleet.next(Summary, lambda summary: summary.measured_moving.requests)
            first = f"helper-{helpers[0]}"
            for name in ("broker", "coordinator", "dashboard", "replay", first):
                project.check_health(name)
            assert_all_is_well(project, project.file("init", "/var/lib/cellcache/secrets"))
            assert list((tmp_path / "volumes" / f"{first}-state").rglob("state.json"))

            project.processes[first].kill()
            await fleet.until(lambda: not fleet.latest(HelperStatus)[helpers[0]].online)
            assert "offline" in project.check_health(first, exits=1)


async def test_a_deployed_project_delivers_content_and_obeys_its_operator(deployed, tmp_path):
    with Project(deployed, tmp_path, CELLCACHE_PERIOD="2") as project:
        project.up()
        async with viewing(project, ODD_SITE) as fleet:
            await fleet.next(Summary, lambda summary: summary.helpers_online == len(ODD_IDS))
            await fleet.until(
                lambda: sum(bool(i.held) for i in fleet.latest(Inventory).values()) == len(ODD_IDS)
            )
            assert fleet.latest(HelperStatus).keys() == set(ODD_IDS)
        fetch = ["cellcache", "fetch", "a.bin", "--user", "u11", "--out", "got.bin", "--json"]
        assert json.loads(project.run("operator", fetch))["macro_bytes"] == 0
        assert (tmp_path / "got.bin").read_bytes() == VIDEO
        assert "out of the plan" in project.run("operator", ["cellcache", "drain", "+"])
        for name in ("origin", "helpers-2"):
            project.check_health(name)
        assert_all_is_well(project, deployed.parent / "secrets")
