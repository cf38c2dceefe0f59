"""The rolling upgrade of docs/deployment.md, from a running project of the first release."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

from tests.support.commands import cellcache
from tests.support.containers import compose_project, docker, eventually, free_ports
from tests.support.deployments import passwords
from tests.support.releases import running_from
from tests.support.venue import PLAYLIST, Venue

HELPERS = 3


def use_stand_ins(folder, images):
    """The release has no setting for its images, so they are named in an override."""
    services = ["coordinator", "dashboard", "origin"]
    services += [f"helper-h{number}" for number in range(1, HELPERS + 1)]
    override = {name: {"build": {"args": {"PYTHON": images.name}}} for name in services}
    override["broker"] = {"image": images.broker}
    (folder / "compose.override.yaml").write_text(json.dumps({"services": override}))


@contextmanager
def audience(venue):
    """Keep every viewer downloading. Like a player, each tries again after a failure."""
    done = Event()

    def watch(viewer):
        while not done.wait(0.5):
            eventually(venue.watch, viewer)

    with ThreadPoolExecutor(len(venue.helpers)) as pool:
        viewers = [pool.submit(watch, viewer) for viewer in venue.helpers]
        try:
            yield
        finally:
            done.set()
    for viewer in viewers:
        viewer.result()


def is_upgraded(project, service):
    """Say whether a container runs this tree, which has a file that the release lacks."""
    found = docker("exec", project.container(service), "find", "/opt", "-name", "reload.sh")
    return bool(found)


def test_a_released_fleet_is_upgraded_one_service_at_a_time(images, film, release, tmp_path):
    folder, port = tmp_path / "fleet", free_ports(HELPERS + 3)
    with compose_project(folder, images, port) as project:
        venue = Venue(project, film, f"http://origin.localhost:{port + 2}", HELPERS)
        scenario = venue.write_scenario()
        options = "--content", film, "--content-port", port + 2, "--site", "north"
        cellcache("deploy", scenario, "--out", folder, *options, **running_from(release))
        use_stand_ins(folder, images)
        project.compose("up", "--build", "--detach")
        venue.wait_until_well()
        stores, issued = venue.stores(), passwords(folder / "secrets")
        services = ["coordinator", "origin", *(f"helper-{h}" for h in venue.helpers), "dashboard"]
        assert not any(is_upgraded(project, service) for service in services)

        with audience(venue):
            cellcache("deploy", scenario, "--out", folder)
            project.compose("--profile", "operator", "build")
            for service in ("broker", *services):
                before = project.starts()
                project.compose("up", "--detach", "--no-deps", service)
                eventually(project.check_health, service)
                project.wait_for_rounds(1)
                venue.wait_until_well()
                assert dict(project.starts().items() - before.items()).keys() == {service}

        assert all(is_upgraded(project, service) for service in services)
        assert venue.stores() == stores
        assert passwords(folder / "secrets") == issued
        assert project.password is None
        assert "h1" in venue.play(f"{venue.origin}/files/{PLAYLIST}?user=h1")
