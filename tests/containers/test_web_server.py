"""A project in front of a web server, with HTTPS and signed links."""

import json
import os
import shutil
import ssl
from urllib.parse import urlsplit

import pytest

from cellcache.config.scenario import Scenario
from tests.support.commands import cellcache
from tests.support.containers import compose_project, curl, eventually, free_ports
from tests.support.deployments import certificate
from tests.support.venue import Venue

DOMAIN = "fleet.localhost"
SCENARIO = {  # it knows nothing of the film
    "files": [{"id": "index.html", "size": 1000}],
    "helpers": [{"id": h, "cache": "10 MB", "bandwidth": "1 GB"} for h in ("h1", "h2")],
    "users": [{"id": h, "helpers": [h], "requests": {}} for h in ("h1", "h2")],
}


def add_web_server(folder, images, site):
    for path in site.rglob("*"):
        os.utime(path, (1e9, 1e9))  # the server names no lifetime, so an old file counts as fresh
    web = {
        "image": images.python,
        "command": ["python", "-m", "http.server", "--directory", "/site", "8000"],
        "volumes": [f"{site}:/site:ro"],
        "stop_signal": "SIGKILL",
    }
    (folder / "compose.override.yaml").write_text(json.dumps({"services": {"web": web}}))


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return certificate(tmp_path_factory.mktemp("authority"), "authority")


@pytest.fixture(scope="module")
def venue(images, film, authority, tmp_path_factory):
    scratch, port = tmp_path_factory.mktemp("web"), free_ports(5)
    site = shutil.copytree(film, scratch / "site")
    cert, key = certificate(scratch, f"*.{DOMAIN}", authority)
    Scenario.model_validate(SCENARIO).save(scratch / "scenario.json")
    options = ["--content", "http://web:8000/", "--content-port", port + 2, "--signed-links"]
    options += ["--domain", DOMAIN, "--tls-cert", cert, "--tls-key", key, "--tls-ca", authority[0]]
    cellcache("deploy", "scenario.json", "--out", "fleet", *options, cwd=scratch)
    add_web_server(scratch / "fleet", images, site)
    with compose_project(scratch / "fleet", images, port) as project:
        project.dashboard_url = f"https://dashboard.{DOMAIN}:{port}"
        project.trust = ["--cacert", authority[0]]
        project.compose("up", "--build", "--detach")
        for service in ("coordinator", "origin", "helper-h1", "helper-h2", "dashboard"):
            eventually(project.check_health, service)
        yield Venue(project, site, f"https://origin.{DOMAIN}:{port + 2}", helpers=2)


def ask(venue, url):
    """Return an answer's status, helper and `Cache-Status` in one line, and its body."""
    body = venue.content.with_name("body")
    summary = "%{http_code} %header{cellcache-helper} %header{cache-status}"
    return curl("-L", "-o", body, "-w", summary, *venue.project.trust, url), body.read_bytes()


def test_a_helper_keeps_what_it_missed_until_that_is_purged(venue):
    name, data = next(iter(venue.segments.items()))
    printed = eventually(venue.project.operate, "link", name, "--user", "h1")
    link = printed.splitlines()[-1]  # the first run also prints the build of its image

    def is_a_hit(expected):
        summary, body = ask(venue, link)
        assert summary.startswith("200 h1 ")
        assert "hit" in summary.rpartition(",")[2]
        assert body == expected

    eventually(is_a_hit, data)
    (venue.content / name).write_bytes(data[::-1])
    os.utime(venue.content / name, (1.1e9, 1.1e9))
    assert ask(venue, link)[1] == data
    eventually(venue.project.operate, "purge", name)
    eventually(is_a_hit, data[::-1])


def test_nothing_is_served_without_a_link(venue):
    name = next(iter(venue.segments))
    helper = eventually(venue.project.helper_page, "h1")["store"]["address"]
    for server in (venue.origin, helper):
        assert ask(venue, f"{server}/files/{name}")[0].startswith("403")


def test_a_renewed_certificate_is_served_without_a_restart(venue, authority):
    project, starts = venue.project, venue.project.starts()
    cert, _ = certificate(project.folder.parent, f"*.{DOMAIN}", authority)
    cellcache("deploy", "../scenario.json", "--out", ".", cwd=project.folder)
    project.compose("up", "--detach")
    first = urlsplit(venue.origin).port
    for port in (urlsplit(project.dashboard_url).port, first, first + 1, first + 2):
        assert ssl.get_server_certificate(("127.0.0.1", port)) == cert.read_text()
    assert project.starts() == starts
