"""Containers and ports, and how little of them changes when helpers come and go."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.cli.deploy import command as deploy
from cellcache.config.scenario import Scenario
from cellcache.deploy.layout import arrange, service_name
from cellcache.deploy.options import DeployOptions
from tests.support.compose import read_services
from tests.support.deployments import scenario_of


@pytest.mark.parametrize(
    ("helpers", "per_container", "containers"), [(32, None, 32), (623, None, 32), (7, 3, 3)]
)
def test_every_helper_is_in_exactly_one_container(helpers, per_container, containers):
    ids = [f"h{number}" for number in range(helpers)]
    local = arrange(ids, DeployOptions(per_container=per_container)).local
    assert len(local) == containers
    assert [helper for group in local.values() for helper in group] == ids


@given(st.sets(st.text(min_size=1) | st.text("aA-_", min_size=1) | st.just("a" * 99)))
def test_service_names_are_distinct_host_names(helpers):
    names = set(map(service_name, helpers))
    assert len(names) == len(helpers)
    assert all(re.fullmatch("[a-z][a-z0-9-]{0,61}[a-z0-9]", name) for name in names)


@given(
    st.lists(st.lists(st.sampled_from("abcdefgh"), unique=True), max_size=5),
    st.none() | st.integers(1, 4),
)
def test_a_helper_keeps_its_container_and_port_whoever_comes_or_goes(fleets, per_container):
    options = DeployOptions(per_container=per_container, content="/films")
    deployment, homes = None, {}
    for helpers in fleets:
        deployment = arrange(helpers, options, deployment)
        ports = deployment.ports
        placed = [(h, (name, ports[name])) for name, ids in deployment.local.items() for h in ids]
        assert sorted(helper for helper, _ in placed) == sorted(helpers)
        assert len(set(ports.values())) == len(ports)
        staying = {helper: homes[helper] for helper in helpers if helper in homes}
        assert {helper: home for helper, home in placed if home in staying.values()} == staying
        homes = dict(placed)


def changed(before, after):
    """Return the services whose containers Compose would create or replace."""
    return {name for name in after if after[name] != before.get(name)}


@pytest.mark.parametrize(
    ("count", "per_container", "new"),
    [(3, None, "helper-new"), (3, 2, "helpers-3"), (32, None, "helpers-1")],
)
def test_a_new_helper_changes_no_service_but_the_coordinator(write, count, per_container, new):
    helpers = [f"h{number}" for number in range(count)]
    project = write(helpers, content="http://web/", per_container=per_container)
    before = read_services(project / "compose.yaml")
    after = read_services(write(["new", *helpers]) / "compose.yaml")
    assert changed(before, after) == {"coordinator", new}


def test_a_helper_is_replaced_when_its_own_settings_or_password_change(write, tmp_path):
    project = write(["h1", "h2", "h3"])
    before = read_services(project / "compose.yaml")
    scenario = scenario_of(["h1", "h2", "h3"]).model_dump()
    scenario["helpers"][0]["cache"] *= 2
    Scenario.model_validate(scenario).save(tmp_path / "larger.json")
    vault = project / "secrets" / "vault" / "passwords.json"
    vault.write_text(vault.read_text().replace("helper-h2@", "withdrawn@"))
    deploy(tmp_path / "larger.json", project)
    after = read_services(project / "compose.yaml")
    assert changed(before, after) == {"coordinator", "helper-h1", "helper-h2"}


def test_regrouping_warns_that_caches_are_left_behind(write, caplog):
    write(["h1", "h2", "h3"])
    assert caplog.text == ""
    write(["h1", "h2", "h3"], per_container=2)
    assert "3 of 3 helpers change container, and start with empty caches" in caplog.text
