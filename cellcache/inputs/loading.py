"""Loading a scenario. Every service does, so JSON must need no table library."""

from pathlib import Path

from cellcache.config.documents import StrPath
from cellcache.config.scenario import Scenario
from cellcache.inputs.toml_scenario import read_toml


def load(path: StrPath) -> Scenario:
    """Read and check a scenario.

    Args:
        path: A TOML file if its name ends in `.toml`, and otherwise JSON. Either may be gzipped.
            A TOML scenario may point at traces and logs, which are then read as `learn` does.

    Returns:
        The scenario, with every size in bytes and every default filled in.

    Raises:
        InputError: The file, or one that it points at, cannot be read, is past a limit or is no
            valid scenario. The message names the file and the field.
    """
    if Path(path).name.lower().removesuffix(".gz").endswith(".toml"):
        return read_toml(Path(path))
    return Scenario.read(path)
