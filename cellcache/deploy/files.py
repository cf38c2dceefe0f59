"""Files that containers read. They run as other users, so modes cannot be left to the umask."""

import os
from pathlib import Path

from cellcache.config.documents import replacing


def make_folder(path: Path, mode: int = 0o755) -> None:
    path.mkdir(mode, parents=True, exist_ok=True)
    path.chmod(mode)


def write(path: Path, content: str | bytes) -> None:
    """Replace a file atomically. Whoever can reach its folder can read it."""
    make_folder(path.parent)
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)
        Path(file.name).chmod(0o644)


def write_once(path: Path, content: str | bytes) -> None:
    """Write a file that is the user's to edit from then on."""
    if not os.path.lexists(path):
        write(path, content)
