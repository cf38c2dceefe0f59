"""The image's build context, made from the cellcache that is running.

So the fleet runs the very code that deployed it, whether that came from a clone, a wheel or a URL.
"""

import json
import re
import shutil
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from cellcache.deploy.files import write

TEMPLATES = Path(__file__).parent

_PYPROJECT = """\
[build-system]
requires = ["hatchling>=1.27"]
build-backend = "hatchling.build"

[project]
name = "cellcache"
version = "{version}"
dependencies = {dependencies}
optional-dependencies.delivery = {delivery}
scripts.cellcache = "cellcache.cli.app:main"
"""


def write_context(folder: Path) -> None:
    """Write the Dockerfile, the package, its requirements and their installed versions."""
    package = folder / "cellcache"
    if package.exists():
        shutil.rmtree(package)
    shutil.copytree(TEMPLATES.parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    write(folder / "Dockerfile", (TEMPLATES / "Dockerfile").read_bytes())
    required, delivery = _requirements("cellcache"), _requirements("cellcache", "delivery")
    pyproject = _PYPROJECT.format(
        version=metadata.version("cellcache"),
        dependencies=json.dumps(required, indent=4),
        delivery=json.dumps(delivery),
    )
    write(folder / "pyproject.toml", pyproject)
    versions = sorted(_installed(required + delivery).items())
    write(folder / "constraints.txt", "".join(f"{name}=={number}\n" for name, number in versions))


def _requirements(distribution: str, extra: str | None = None) -> list[str]:
    """Return what a distribution always needs, or what one of its extras adds."""
    found = []
    for line in metadata.requires(distribution) or ():
        marker = re.search(r"""(;| and) *extra *== *['"](.+?)['"]""", line)
        if (marker and marker[2]) == extra:
            found.append(line.replace(marker[0], "") if marker else line)
    return found


def _installed(requirements: list[str]) -> dict[str, str]:
    """Return the versions of these requirements, and of theirs in turn."""
    versions: dict[str, str] = {}
    waiting = list(requirements)
    while waiting:
        name = re.split(r"[^\w.-]", waiting.pop())[0].lower().replace("_", "-")
        if name not in versions:
            with suppress(metadata.PackageNotFoundError):  # it is for another platform
                versions[name] = metadata.version(name).partition("+")[0]
                waiting += _requirements(name)
    return versions
