"""A venue for the container tests: one HLS film, and one viewer at each helper."""

import re
import subprocess
import threading
from pathlib import Path

from cellcache.config.scenario import Scenario
from tests.support.brokers import system_program
from tests.support.containers import curl, docker, eventually, run

PLAYLIST = "film/index.m3u8"


def make_film(folder):
    """Write four seconds of HLS where a container's user can read them."""
    (folder / PLAYLIST).parent.mkdir(parents=True)
    source = "-f lavfi -i testsrc2=duration=4:size=320x180:rate=25"
    output = "-c:v libx264 -preset ultrafast -g 25 -hls_time 1 -hls_playlist_type vod"
    run(system_program("ffmpeg"), *source.split(), *output.split(), folder / PLAYLIST)
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o755 if path.is_dir() else 0o644)
    return folder


class Venue:
    """A deployed project that serves the film. Each helper's viewer has the helper's own id."""

    def __init__(self, project, content, origin, helpers):
        self.project, self.content, self.origin = project, content, origin
        self.helpers = [f"h{number}" for number in range(1, helpers + 1)]
        paths = sorted(content.rglob("*.ts"))
        self.segments = {str(path.relative_to(content)): path.read_bytes() for path in paths}

    def write_scenario(self):
        """Every cache has room for the whole film, so no fault is a reason to change the plan."""
        path = self.project.folder.with_name("scenario.json")
        wishes = dict.fromkeys(self.segments, 1)
        scenario = {
            "files": [{"id": name, "size": len(data)} for name, data in self.segments.items()],
            "helpers": [{"id": h, "cache": "10 MB", "bandwidth": "1 GB"} for h in self.helpers],
            "users": [{"id": h, "helpers": [h], "requests": wishes} for h in self.helpers],
        }
        Scenario.model_validate(scenario).save(path)
        return path

    def watch(self, viewer):
        """Download every segment and check it. Return who served them; "" is the origin."""
        scratch = self.project.folder.parent / f"downloads-{threading.get_ident()}"
        copies, targets = [scratch / name for name in self.segments], ["--create-dirs"]
        for name in self.segments:
            targets += [f"{self.origin}/files/{name}?user={viewer}", "--output", scratch / name]
        options = "--fail", "--fail-early", "--location", *self.project.trust
        sources = curl(*options, "--write-out", "%header{cellcache-helper}\n", *targets)
        if [copy.read_bytes() for copy in copies] != list(self.segments.values()):
            raise ValueError("wrong bytes")  # not an assertion, which `eventually` would forgive
        return set(sources.splitlines())

    def wait_until_served(self, viewer, by):
        def check():
            assert self.watch(viewer) == {by}

        eventually(check)

    def wait_until_well(self):
        """Wait until the dashboard sees no fault, and each viewer is served by their own helper."""

        def check():
            assert self.project.states() == dict.fromkeys(self.helpers, "online")
            assert self.project.dashboard("/healthz")["problems"] == []

        eventually(check)
        for helper in self.helpers:
            self.wait_until_served(helper, by=helper)

    def stores(self):
        """Return each helper's copies of the segments, with marks that a new fill would change."""
        sizes = sorted(map(len, self.segments.values()))
        marks = "--format=%s %i %w %n"  # the size, the inode and the time of birth
        listing = "find", "/var/lib/cellcache", "-name", "*.data", "-exec", "stat", marks, "{}", "+"
        containers, stores = self.project.containers(), {}
        for helper in self.helpers:
            lines = docker("exec", containers[f"helper-{helper}"]["Id"], *listing).splitlines()
            copies = [line for line in lines if int(line.split()[0]) in sizes]
            assert sorted(int(line.split()[0]) for line in copies) == sizes, lines
            stores[helper] = set(copies)
        return stores

    def play(self, url):
        """Play a URL in ffmpeg, and check every frame. Return the helper named by each answer."""
        # As a line in /etc/hosts would, for a resolver that knows only `localhost` itself.
        hosts = self.project.folder.with_name("hosts")
        names = ["origin", *(f"helper-{helper}" for helper in self.helpers)]
        domain = re.search(r"origin\.(.+):", self.origin)[1]
        hosts.write_text("".join(f"127.0.0.1 {name}.{domain}\n" for name in names))
        resolver = {"LD_PRELOAD": "libnss_wrapper.so", "NSS_WRAPPER_HOSTS": str(hosts)}
        played = _frames(url, resolver)
        assert played.stdout == _frames(Path(self.content, PLAYLIST), {}).stdout
        return re.findall("header='Cellcache-Helper: (.+?)'", played.stderr, re.IGNORECASE)


def _frames(source, environment):
    command = [system_program("ffmpeg"), "-nostdin", "-v", "trace", "-i", source]
    done = subprocess.run(
        [*command, "-f", "framemd5", "-"],
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=120,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done
