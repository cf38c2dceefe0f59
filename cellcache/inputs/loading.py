"""Loading a scenario. Every service does, so JSON must need no table library."""

from pathlib import Path

from cellcache.config.documents import StrPath
from cellcache.config.scenario import Scenario
from cellcache.inputs.toml_scenario import read_toml


def load(path: StrPath) -> Scenario:
    """Read and check a scenario: TOML if its name ends in `.toml`, and otherwise JSON."""
    if Path(path).name.lower().removesuffix(".gz").endswith(".toml"):
        return read_toml(Path(path))
    return Scenario.read(path)
