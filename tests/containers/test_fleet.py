"""A project from `deploy`, with a container for each helper, through one fault after another."""

from contextlib import contextmanager

import pytest

from tests.support.commands import cellcache
from tests.support.containers import compose_project, curl, docker, eventually, free_ports
from tests.support.venue import PLAYLIST, Venue

# Prints each file that a library installed, and that the image then lost.
LOST_FILES = """
from importlib.metadata import distributions
from pathlib import Path
for library in distributions():
    for line in library.read_text("RECORD").splitlines():
        if not Path(library.locate_file(line.rsplit(",", 2)[0].strip('"'))).exists():
            print(line)
"""


@pytest.fixture(scope="module")
def started(request, images, film, tmp_path_factory):
    helpers = request.config.getoption("helpers")
    folder = tmp_path_factory.mktemp("venue") / "fleet"
    port = free_ports(helpers + 4)
    with compose_project(folder, images, port) as project:
        venue = Venue(project, film, f"http://origin.localhost:{port + 2}", helpers)
        options = "--content", film, "--content-port", port + 2
        cellcache("deploy", venue.write_scenario(), "--out", folder, *options)
        project.compose("up", "--build", "--detach")
        yield venue


@pytest.fixture
def venue(started):
    started.wait_until_well()
    return started


@contextmanager
def survived(venue, restarting=()):
    """Check that the fleet is well after a fault, with the very files and processes that it had."""
    stores, starts = venue.stores(), venue.project.starts()
    yield
    venue.wait_until_well()
    venue.project.wait_for_rounds(2)  # the second began after the fault had ended
    assert venue.stores().items() >= stores.items()
    now = venue.project.starts()
    assert {name for name in starts if now[name] != starts[name]} == set(restarting)


def wait_until_planned_without(venue, *helpers):
    def check():
        assert not any(venue.project.states()[helper] == "online" for helper in helpers)

    eventually(check)
    venue.project.wait_for_rounds(2)
    for helper in helpers:
        venue.wait_until_served(helper, by="")


def test_a_player_gets_its_segments_from_its_helper(venue):
    def play(viewer):
        sources = venue.play(f"{venue.origin}/files/{PLAYLIST}?user={viewer}")
        assert sources.count(viewer) >= len(venue.segments)

    for viewer in venue.helpers:
        eventually(play, viewer)


def test_every_kind_of_service_passes_its_health_check(venue):
    for service in ("broker", "coordinator", "dashboard", "origin", "helper-h1"):
        eventually(venue.project.check_health, service)


def test_the_dashboard_wants_its_password_and_one_of_its_own_names(venue):
    def status(*options):
        url = f"{venue.project.dashboard_url}/api/state"
        return curl("--output", "/dev/null", "--write-out", "%{http_code}", *options, url)

    login = "--user", f"anyone:{venue.project.password}"
    assert status() == status("--user", "anyone:guess") == "401"
    assert status(*login) == status(*login, "--header", "Host: dashboard:8080") == "200"
    assert status(*login, "--header", "Host: elsewhere.example") == "403"


def test_the_image_keeps_every_file_of_its_libraries(venue):
    assert docker("exec", venue.project.container("coordinator"), "python", "-c", LOST_FILES) == ""


def test_a_killed_helper_returns_with_its_cache(venue):
    with survived(venue, restarting=["helper-h1"]):
        venue.project.compose("kill", "helper-h1")
        try:
            wait_until_planned_without(venue, "h1")
            venue.wait_until_served("h2", by="h2")
        finally:
            venue.project.compose("start", "helper-h1")


def test_a_paused_helper_is_passed_over_until_it_wakes(venue):
    with survived(venue):
        venue.project.compose("pause", "helper-h2")
        try:
            wait_until_planned_without(venue, "h2")
        finally:
            venue.project.compose("unpause", "helper-h2")


def test_helpers_that_are_cut_off_rejoin_when_the_network_heals(venue):
    network, cut_off = f"{venue.project.name}_default", venue.helpers[1::2]
    ids = {helper: venue.project.container(f"helper-{helper}") for helper in cut_off}
    with survived(venue):
        for container in ids.values():
            docker("network", "disconnect", network, container)
        try:
            wait_until_planned_without(venue, *cut_off)
            venue.wait_until_served("h1", by="h1")
        finally:
            for helper, container in ids.items():
                alias = f"--alias=helper-{helper}.localhost"
                docker("network", "connect", alias, network, container)


def test_helpers_serve_while_the_broker_restarts(venue):
    def is_missed():
        assert "no_broker" in venue.project.dashboard("/api/state")["overview"]["problems"]

    with survived(venue, restarting=["broker"]):
        venue.project.compose("stop", "broker")
        try:
            eventually(is_missed)
            venue.wait_until_served("h3", by="h3")
        finally:
            venue.project.compose("start", "broker")


def test_down_and_up_keeps_every_cache(venue):
    with survived(venue, restarting=venue.project.starts()):
        venue.project.compose("down")
        assert venue.project.containers() == {}
        venue.project.compose("up", "--detach")


def test_a_new_helper_restarts_the_coordinator_alone(venue):
    with survived(venue, restarting=["coordinator"]):
        venue.helpers.insert(0, "first")
        cellcache("deploy", venue.write_scenario(), "--out", venue.project.folder)
        venue.project.compose("up", "--build", "--detach", "--remove-orphans")
