"""A service's state files: read at the start, and replaced atomically from then on."""

import logging
from pathlib import Path
from typing import Generic, TypeVar

import msgpack
from pydantic import BaseModel, ValidationError

from cellcache.config.documents import Document, M, replacing
from cellcache.config.errors import InputError, explain

log = logging.getLogger(__name__)

D = TypeVar("D", bound=Document)

PACKED_FORMAT = 2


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


def save_packed(record: BaseModel, path: Path) -> None:
    """Write arrays too long for JSON as a msgpack map, atomically."""
    with replacing(path) as file:
        file.write(msgpack.packb({"format": PACKED_FORMAT, **record.model_dump(exclude_none=True)}))


def read_packed(kind: type[M], path: Path) -> M:
    """Read and check what `save_packed` wrote."""
    try:
        content = msgpack.unpackb(path.read_bytes(), max_ext_len=0)
        if not isinstance(content, dict) or content.get("format") != PACKED_FORMAT:
            raise ValueError(f"not a state file of format {PACKED_FORMAT}")
        return kind.model_validate(content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None
    except (ValueError, msgpack.UnpackException) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
