"""Print constraints that hold each library at the lowest version that `pyproject.toml` allows."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
TEST_TOOLS = ("hypothesis", "pytest")


def lowest():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = [*project["dependencies"], *project["optional-dependencies"]["delivery"]]
    bounds = (re.match(r"([\w.-]+)(?:\[.*\])?[>=]=([\w.]+)", line) for line in lines)
    return {bound[1]: bound[2] for bound in bounds if bound}


if __name__ == "__main__":
    pinned = (ROOT / "constraints.txt").read_text().split()
    print(*(f"{name}=={version}" for name, version in lowest().items()), sep="\n")
    print(*(line for line in pinned if line.startswith(TEST_TOOLS)), sep="\n")
