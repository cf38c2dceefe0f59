"""What `deploy` writes, and what it leaves alone."""

import json
import os
import re
import stat
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from ruamel.yaml import YAML

from cellcache.cli.deploy import command as deploy
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.deploy.layout import place, service_name
from cellcache.deploy.yaml_text import to_yaml
from tests.support.compose import read_services
from tests.support.deployments import ODD_IDS, passwords, scenario_of

ROOT = Path(__file__).parents[2]


@pytest.fixture
def write(tmp_path):
    """Return a function that deploys some helpers, always into the same folder."""

    def write(helpers=("h1", "h2"), **options):
        scenario_of(helpers).save(tmp_path / "scenario.json")
        deploy(tmp_path / "scenario.json", tmp_path / "project", **options)
        return tmp_path / "project"

    return write


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_deploying_again_changes_nothing_and_keeps_the_users_files(write):
    project = write()
    for name in (".env", "mosquitto/mosquitto.conf", "compose.override.yaml", "secrets/broker/key"):
        (project / name).write_text("mine")
    before = contents(project)
    assert contents(write()) == before


def test_passwords_outlast_regrouping_and_a_helper_that_leaves_loses_its_access(write):
    project = write(["h1", "h2"])
    first, labels = passwords(project / "secrets"), read_services(project / "compose.yaml")
    write(["h3", "h1"], per_container=2)
    logins = json.loads((project / "secrets/helpers-1/logins.json").read_text())
    assert logins["h1"]["password"] == first["helper-h1@default"]
    assert passwords(project / "secrets").items() > first.items()
    for name in ("acl", "passwords"):
        assert "helper-h2@" not in (project / "secrets/broker" / name).read_text()
    # Else `docker compose up` would leave the broker running with its old files.
    assert read_services(project / "compose.yaml")["broker"]["labels"] != labels["broker"]["labels"]


def test_a_vault_of_format_1_is_still_read(write, tmp_path):
    # The hash is what mosquitto_passwd 2.0.11 stored for this password.
    stored = (
        "$7$101$d8ZWTKCSXm6Q4sKj$"
        "ZQl73bxJI7TKSF3r+l0ZbdKyUyXBNVHF8ps5wMoP8P2Uv2XImFGf/TZPRo1DlRJCltOaOWUCtaGCw5diJGVIuw=="
    )
    secret = {"password": "sample", "salt": "77c6564ca0925e6e90e2c2a3"}
    vault = tmp_path / "project/secrets/vault/passwords.json"
    vault.parent.mkdir(parents=True)
    vault.write_text(json.dumps({"format": 1, "users": {"coordinator@default": secret}}))
    secrets = write() / "secrets"
    assert (secrets / "coordinator/password").read_text() == "sample\n"
    assert f"coordinator@default:{stored}\n" in (secrets / "broker/passwords").read_text()


def test_a_damaged_vault_stops_the_command_and_nothing_is_rotated(write):
    project = write()
    (project / "secrets/vault/passwords.json").write_text('{"users": ')
    before = contents(project)
    with pytest.raises(InputError, match=r"passwords\.json: not valid JSON"):
        write()
    assert contents(project) == before


def test_a_password_is_in_the_vault_and_in_one_service_s_folder_alone(write, capsys):
    project = write(remote=["h2"])
    files, issued = contents(project), passwords(project / "secrets")
    printed = "".join(capsys.readouterr())
    assert len(set(issued.values())) == len(issued) == 7
    for username, password in issued.items():
        service = username.removesuffix("@default").replace("health", "broker")
        holders = {path.parent for path, data in files.items() if password.encode() in data}
        assert holders == {project / "secrets/vault", project / "secrets" / service}
        assert password not in printed
    assert "helper-h2" not in read_services(project / "compose.yaml")


@pytest.mark.parametrize("umask", [0o000, 0o077])
def test_containers_can_read_their_mounts_and_other_users_cannot_reach_secrets(write, umask):
    usual = os.umask(umask)
    try:
        project = write()
    finally:
        os.umask(usual)
    assert stat.filemode((project / "secrets").stat().st_mode) == "drwx------"
    services = read_services(project / "compose.yaml").values()
    mounts = {mount.split(":")[0] for service in services for mount in service["volumes"]}
    for folder in (project / mount for mount in mounts if mount.startswith("./")):
        assert stat.filemode(folder.stat().st_mode) == "drwxr-xr-x"
        assert {stat.filemode(path.stat().st_mode) for path in folder.iterdir()} == {"-rw-r--r--"}


def test_a_broker_elsewhere_takes_the_place_of_the_project_s_own(write, tmp_path):
    (tmp_path / "authority.crt").write_text("certificate")
    options = {"broker": "mqtts://mqtt.example.org", "ca_file": tmp_path / "authority.crt"}
    project = write(replay=False, **options)
    services = read_services(project / "compose.yaml")
    assert not services.keys() & {"broker", "replay"}
    assert (project / "config/ca.pem").read_text() == "certificate"
    for service in services.values():
        assert service["environment"]["CELLCACHE_BROKER"] == options["broker"]
        assert service["environment"]["CELLCACHE_CA_FILE"] == "/etc/cellcache/ca.pem"


def test_the_image_holds_this_code_with_its_requirements_pinned(write, tmp_path):
    project = write(ODD_IDS)
    assert Scenario.read(project / "config/scenario.json") == scenario_of(ODD_IDS)
    image = project / "image"
    ours, theirs = (tomllib.loads((at / "pyproject.toml").read_text()) for at in (ROOT, image))

    def names(requirements):
        return {re.match(r"[\w-]+", line)[0].lower() for line in requirements}

    needed = names(ours["project"]["dependencies"])
    extra = names(ours["project"]["optional-dependencies"]["delivery"])
    assert names(theirs["project"]["dependencies"]) == needed
    assert names(theirs["project"]["optional-dependencies"]["delivery"]) == extra
    assert theirs["project"]["scripts"] == ours["project"]["scripts"]
    assert theirs["build-system"] == ours["build-system"]
    pins = (image / "constraints.txt").read_text().split()
    assert {f"{name}=={metadata.version(name)}" for name in (*needed, "pydantic-core")} <= set(pins)
    assert (image / "cellcache/dashboard/static/index.html").is_file()


@pytest.mark.parametrize("name", ["compose.yaml", "image/holiday.jpg", "config/scenario.json"])
def test_files_that_deploy_did_not_write_are_never_replaced(write, tmp_path, name):
    path = tmp_path / "project" / name
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    with pytest.raises(InputError, match="did not write it"):
        write()
    assert contents(tmp_path / "project") == {path: b"mine"}


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"remote": ["h9"]}, "no helper 'h9'"),
        ({"helpers": ["a\0b"]}, "NUL"),
        ({"per_container": 0}, "--per-container"),
        ({"site": ""}, "site"),
        ({"broker": "broker:1883"}, "mqtt://HOST:PORT"),
        ({"ca_file": Path("ca.pem")}, "needs --broker mqtts"),
        ({"ca_file": Path("ca.pem"), "broker": "mqtts://example.org"}, "ca.pem: No such file"),
        ({"content": Path("scenario.json")}, "no such folder"),
        ({"content": ROOT / "docs"}, "no file 'a.bin'"),
        ({"content": Path()}, "inside the content"),
        ({"content": ROOT / "docs", "content_port": 65534}, "--content-port"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(
    write, tmp_path, monkeypatch, options, complaint
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=complaint):
        write(**options)
    assert not (tmp_path / "project").exists()


@pytest.mark.parametrize(
    ("helpers", "per_container", "containers"), [(32, None, 32), (623, None, 32), (7, 3, 3)]
)
def test_every_helper_is_in_exactly_one_container(helpers, per_container, containers):
    ids = [f"h{number}" for number in range(helpers)]
    local, _ = place(ids, per_container)
    assert len(local) == containers
    assert [helper for group in local.values() for helper in group] == ids


@given(st.sets(st.text(min_size=1) | st.text("aA-_", min_size=1) | st.just("a" * 99)))
def test_service_names_are_distinct_host_names(helpers):
    names = set(map(service_name, helpers))
    assert len(names) == len(helpers)
    assert all(re.fullmatch("[a-z][a-z0-9-]{0,61}[a-z0-9]", name) for name in names)


@given(st.text() | st.sampled_from([*ODD_IDS, "0o7", "no", "null", "a:", "\x85"]))
def test_text_stays_text_in_both_versions_of_yaml(text):
    document = {"short": [text], "long": [text] * 30, "value": text}
    assert yaml.safe_load(to_yaml(document)) == document
    assert YAML(typ="safe", pure=True).load(to_yaml(document)) == document


def test_what_would_fail_only_inside_a_container_is_warned_of(write, tmp_path, caplog):
    (tmp_path / "private").mkdir(mode=0o700)
    for file in scenario_of(["h1"]).files:
        (tmp_path / "private" / file.id).write_bytes(bytes(file.size))
    write(content=tmp_path / "private", broker="mqtt://localhost")
    assert "is that container itself" in caplog.text
    assert "private is closed to other users" in caplog.text
