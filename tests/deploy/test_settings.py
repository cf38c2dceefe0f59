"""The example settings and the manual name the variables that the commands really read."""

import re
from pathlib import Path

import pytest
from typer.main import get_command

from cellcache.cli.app import build
from cellcache.config.settings import Connection, Operation
from cellcache.delivery.settings import Serving
from cellcache.deploy.compose import TUNABLE, variable

ROOT = Path(__file__).parents[2]
COMMANDS = get_command(build()).commands
FIELDS = set(map(variable, Connection.model_fields | Operation.model_fields | Serving.model_fields))
EXAMPLE = "".join(path.read_text() for path in ROOT.glob("docker/compose*.yaml"))
READ_BY_COMPOSE = set(re.findall(r"\$\{(CELLCACHE_\w+)", EXAMPLE))


def read_by(*names):
    return FIELDS | {p.envvar for name in names for p in COMMANDS[name].params if p.envvar}


def test_every_variable_is_listed_and_no_other():
    pages = "".join((ROOT / "docs" / page).read_text() for page in ("settings.md", "deployment.md"))
    listed = set(re.findall(r"CELLCACHE_[A-Z_]+", pages))
    assert listed == read_by(*COMMANDS) | READ_BY_COMPOSE


@pytest.mark.parametrize("role", TUNABLE)
def test_a_service_reads_each_setting_that_compose_passes_to_it(role):
    assert set(map(variable, TUNABLE[role])) <= read_by(role)


def test_the_example_values_are_valid(monkeypatch):
    example = (ROOT / "config" / "settings.env").read_text()
    for name, value in re.findall(r"^(CELLCACHE_\w+)=(.*)", example, re.MULTILINE):
        assert name in read_by("coordinator")
        monkeypatch.setenv(name, value)
    assert Connection().username == "coordinator@default"
    assert Operation().budget == 2_000_000_000
