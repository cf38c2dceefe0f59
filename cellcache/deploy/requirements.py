"""Print the libraries that the image needs: `python requirements.py PYPROJECT [OMITTED...]`.

The Dockerfile runs this before anything is installed, so it imports nothing of cellcache.
"""

import platform
import re
import sys
import tomllib
from collections.abc import Collection
from pathlib import Path


def requirements(pyproject: Path, omitted: Collection[str], machine: str) -> list[str]:
    project = tomllib.loads(pyproject.read_text(encoding="utf-8"))["project"]
    lines = project["dependencies"]
    # The erasure code has no other wheels. Without it, helpers still serve whole files.
    if machine == "x86_64":
        lines += project["optional-dependencies"]["delivery"]
    return [line for line in lines if re.split(r"[^\w.-]", line)[0] not in omitted]


if __name__ == "__main__":
    print(*requirements(Path(sys.argv[1]), sys.argv[2:], platform.machine()), sep="\n")
