"""A service's state file: read at the start, and replaced atomically from then on."""

import logging
from pathlib import Path
from typing import Generic, TypeVar

from cellcache.config.documents import Document
from cellcache.config.errors import InputError

log = logging.getLogger(__name__)

D = TypeVar("D", bound=Document)


class StateFile(Generic[D]):
    """A file that cannot be read stops the service, and is left as it is."""

    def __init__(self, kind: type[D], folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot keep state there: {error.strerror}") from None
        self._path = folder / "state.json"
        self.found = kind.read(self._path) if self._path.exists() else None

    def save(self, state: D) -> None:
        """Replace the file. A full disk is no reason to stop serving, so failures are logged."""
        try:
            state.save(self._path)
        except InputError as error:
            log.warning("%s", error)
