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

from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.deploy.requirements import requirements
from cellcache.deploy.yaml_text import to_yaml
from tests.support.compose import read_services
from tests.support.deployments import ODD_IDS, certificate, contents, passwords, scenario_of

ROOT = Path(__file__).parents[2]


def test_deploying_again_changes_nothing_and_keeps_the_users_files(write):
    project = write()
    for name in (".env", "mosquitto/mosquitto.conf", "compose.override.yaml", "secrets/broker/key"):
        (project / name).write_text("mine")
    before = contents(project)
    assert contents(write()) == before


def test_passwords_outlast_regrouping_and_a_helper_that_leaves_loses_its_access(write):
    project = write(["h1", "h2"])
    first = passwords(project / "secrets")
    write(["h3", "h1"], per_container=2)
    logins = json.loads((project / "secrets/helpers-1/logins.json").read_text())
    assert logins["h1"]["password"] == first["helper-h1@default"]
    assert passwords(project / "secrets").items() > first.items()
    for name in ("acl", "passwords"):
        assert "helper-h2@" not in (project / "secrets/broker" / name).read_text()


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

    def names(lines):
        return {re.match(r"[\w.-]+", line)[0].lower().replace(".", "-") for line in lines}

    needed = names(ours["project"]["dependencies"])
    extra = names(ours["project"]["optional-dependencies"]["delivery"])
    assert names(theirs["project"]["dependencies"]) == needed
    assert names(theirs["project"]["optional-dependencies"]["delivery"]) == extra
    assert theirs["project"]["scripts"] == ours["project"]["scripts"]
    assert theirs["build-system"] == ours["build-system"]
    pins = (image / "constraints.txt").read_text().split()
    assert {f"{name}=={metadata.version(name)}" for name in (*needed, "pydantic-core")} <= set(pins)
    assert (image / "cellcache/dashboard/static/index.html").is_file()
    assert names(requirements(image / "pyproject.toml", [], "x86_64")) == needed | extra
    assert names(requirements(image / "pyproject.toml", ["polars"], "arm64")) == needed - {"polars"}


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
        ({"content": "scenario.json"}, "no such folder"),
        ({"content": str(ROOT / "docs")}, "no file 'a.bin'"),
        ({"content": "."}, "inside the content"),
        ({"content": str(ROOT / "docs"), "content_port": 65534}, "--content-port"),
        ({"content": "ftp://example.org/"}, "like https://HOST/PATH"),
        ({"content": "https://me:secret@example.org/"}, "no login"),
        ({"policy": "lru"}, "policy"),
        ({"domain": "example.org/${HOME}"}, "domain"),
        ({"signed_links": True}, "needs --content"),
        ({"tls_cert": Path("a.pem")}, "go together"),
        ({"tls_cert": Path("a.pem"), "tls_key": Path("a.key")}, "a.pem: No such file"),
        ({"tls_cert": ROOT / "Makefile", "tls_key": ROOT / "Makefile"}, "cannot load"),
        ({"tls_ca": ROOT / "Makefile"}, "cannot load"),
        ({"forget": ["contents"]}, "not one of site, per-container"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(
    write, tmp_path, monkeypatch, options, complaint
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=complaint):
        write(**options)
    assert not (tmp_path / "project").exists()


@given(st.text() | st.sampled_from([*ODD_IDS, "0o7", "no", "null", "a:", "\x85"]))
def test_text_stays_text_in_both_versions_of_yaml(text):
    document = {"short": [text], "long": [text] * 30, "value": text}
    assert yaml.safe_load(to_yaml(document)) == document
    assert YAML(typ="safe", pure=True).load(to_yaml(document)) == document


def test_what_would_fail_only_inside_a_container_is_warned_of(write, tmp_path, caplog):
    (tmp_path / "private").mkdir(mode=0o700)
    for file in scenario_of(["h1"]).files:
        (tmp_path / "private" / file.id).write_bytes(bytes(file.size))
    write(content=str(tmp_path / "private"), broker="mqtt://localhost")
    assert "is that container itself" in caplog.text
    assert "private is closed to other users" in caplog.text


def test_a_web_server_takes_the_place_of_the_folder(write):
    project = write(content="https://example.org/$films/", policy="prefetch")
    services = read_services(project / "compose.yaml")
    assert services["origin"]["environment"]["CELLCACHE_CONTENT"] == "https://example.org/$films/"
    assert "/srv/content" not in str(services)
    assert services["coordinator"]["environment"]["CELLCACHE_POLICY"] == "prefetch"
    tuned = read_services(project / "compose.yaml", {"CELLCACHE_POLICY": "guided"})
    assert tuned["coordinator"]["environment"]["CELLCACHE_POLICY"] == "guided"


def test_each_new_project_gets_a_dashboard_password_that_only_its_owner_reads(write, tmp_path):
    def password(project):
        assert stat.filemode((project / ".env").stat().st_mode) == "-rw-------"
        [line] = re.findall(
            "^CELLCACHE_DASHBOARD_PASSWORD=.*", (project / ".env").read_text(), re.M
        )
        return line.partition("=")[2]

    first = password(write().rename(tmp_path / "first"))
    (tmp_path / "project").mkdir()
    (tmp_path / "project" / ".env").write_text("CELLCACHE_PERIOD=5")
    second = password(write())
    assert first != second == password(write())
    assert len(first) == 32
    assert (tmp_path / "project" / ".env").read_text().startswith("CELLCACHE_PERIOD=5\n")


def test_keys_reach_only_the_services_that_use_them(write, tmp_path):
    cert, key = certificate(tmp_path, "*.example.org")
    options = {"tls_cert": cert, "tls_key": key, "signed_links": True, "domain": "example.org"}
    project = write(content="http://web/", remote=["h2"], **options)
    link_key = passwords(project / "secrets")["links"].encode()

    def holders(secret):
        return {path.parent.name for path, data in contents(project).items() if secret in data}

    assert holders(key.read_bytes()) == {"dashboard", "origin", "helper-h1"}
    assert holders(link_key) == {"vault", "operator", "origin", "helper-h1", "helper-h2"}
    services = read_services(project / "compose.yaml")
    address = services["helper-h1"]["environment"]["CELLCACHE_ADDRESS"]
    assert address == "https://helper-h1.example.org:8101"

    certificate(tmp_path, "*.example.org")  # a renewal is copied in, and restarts nothing
    assert read_services(write() / "compose.yaml") == services
    assert holders(key.read_bytes()) == {"dashboard", "origin", "helper-h1"}
