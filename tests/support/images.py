"""Stand-ins for `python:3.11-slim` and `eclipse-mosquitto:2.0`, made without any image registry.

Both are this machine's release of Debian, from its own mirror. The Python one also holds wheels
that pip fetched on the host, so the project's Dockerfile builds on it with no network.
"""

import os
import platform
import shutil
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cellcache.deploy.image import write_context
from tests.support.containers import docker, run

ROOT = Path(__file__).parents[2]
PACKAGES = "python3,python-is-python3,python3-pip,python3-venv,mosquitto,mosquitto-clients"

# Prints a tar file. It runs as root, so it also removes what root has written.
_BOOTSTRAP = """
root=$(mktemp -d)
trap 'rm -rf --one-file-system "$root"' EXIT
chmod 755 "$root"
debootstrap --variant=minbase --include="$1" "$2" "$root" "$3" >&2
tar -C "$root" -c --exclude=./etc/apt/sources.list --exclude=./var/cache/apt \
    --exclude=./var/lib/apt/lists --exclude=./var/log --exclude=./usr/share/doc \
    --exclude=./usr/share/locale --exclude=./usr/share/man .
"""
_WITH_WHEELS = """\
FROM {base}
COPY wheels /wheels
ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
"""


@dataclass(frozen=True)
class StandIns:
    name: str
    """Is in every tag, and in a label that every image built on these inherits."""

    @property
    def broker(self):
        return f"{self.name}-debian"

    @property
    def python(self):
        return f"python:{self.name}-slim"  # the first release's Dockerfile allows no other form

    @property
    def settings(self):
        return {"CELLCACHE_PYTHON_IMAGE": self.python, "CELLCACHE_BROKER_IMAGE": self.broker}

    @property
    def label(self):
        return f"cellcache.test={self.name}"


@contextmanager
def stand_ins(name, scratch, *, keep=False):
    """Build the images. Unless they are to be kept, remove them and all that was built on them."""
    images = StandIns(name)
    try:
        if not docker("images", "--quiet", images.broker):
            _import_debian(images, scratch)
        _add_wheels(images, scratch / "python")
        yield images
    finally:
        if not keep:
            remove_images(images)


def remove_images(images):
    if left := docker("ps", "--all", "--quiet", "--filter", f"label={images.label}").split():
        docker("rm", "--force", "--volumes", *left)  # of a build that failed
    # Untagged parents go with their last child, so each pass removes those that have no child.
    listing = "images", "--quiet", "--filter", f"label={images.label}"
    while found := set(docker(*listing).split()):
        subprocess.run(["docker", "rmi", "--force", *found], capture_output=True)
        assert set(docker(*listing).split()) != found, f"cannot remove the images {found}"


def _import_debian(images, scratch):
    suite = platform.freedesktop_os_release()["VERSION_CODENAME"]
    wanted = "Origin: Debian", f"Codename: {suite}"
    mirrors = run("apt-get", "indextargets", "--format", "$(REPO_URI)", *wanted).split()
    assert mirrors, "apt knows no mirror of Debian: run `apt-get update`"
    as_root = ["sudo"] if os.geteuid() else []
    with (scratch / "debian.tar").open("wb") as tar:
        command = [*as_root, "sh", "-ec", _BOOTSTRAP, "sh", PACKAGES, suite, mirrors[0]]
        subprocess.run(command, stdout=tar, check=True)
    docker("import", "--change", f"LABEL {images.label}", tar.name, images.broker)
    Path(tar.name).unlink()


def _add_wheels(images, context):
    """Fetch the versions that `docker/` pins, and those that `deploy` takes from this Python."""
    version = docker("run", "--rm", "--network=none", images.broker, "python", "-V").split()[1]
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project = pyproject["project"]
    needs = [*project["dependencies"], *project["optional-dependencies"]["delivery"]]
    needs += pyproject["build-system"]["requires"]
    write_context(context / "deployed")
    for pins in (ROOT / "constraints.txt", context / "deployed" / "constraints.txt"):
        options = ["--only-binary=:all:", f"--python-version={version}", f"--constraint={pins}"]
        run(sys.executable, "-m", "pip", "download", *options, "-d", context / "wheels", *needs)
    (context / "Dockerfile").write_text(_WITH_WHEELS.format(base=images.broker))
    docker("build", "--force-rm", "--tag", images.python, context)
    shutil.rmtree(context)
