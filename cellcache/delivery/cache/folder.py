"""A store's files on disk. `store` says in what order they are written, and why."""

import asyncio
import hashlib
import logging
import os
import secrets
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from cellcache.delivery.cache.shares import Share

log = logging.getLogger(__name__)

_SLOW_TO_DELETE = 16 * 2**20


class StoreFolder:
    """Paths are text where they are many, since a `Path` takes longer to make than to open."""

    def __init__(self, path: Path) -> None:
        self._folder, self._prefix = path, f"{path}{os.sep}"
        path.mkdir(parents=True, exist_ok=True)

    def data_path(self, file: str) -> str:
        return f"{self._prefix}{_stem(file)}.data"

    def read_record(self, file: str) -> Share | None:
        with suppress(OSError, ValueError, OverflowError):
            return Share.from_record(self._record_path(file).read_bytes())
        return None

    def write_record(self, share: Share) -> None:
        """Replace a record, atomically."""
        path = self._record_path(share.file)
        draft = path.with_suffix(".part")
        try:
            draft.write_bytes(share.record())
            draft.replace(path)
        except OSError:
            draft.unlink(missing_ok=True)
            raise

    def delete_record(self, file: str) -> None:
        with suppress(OSError):
            self._record_path(file).unlink()

    def delete_data(self, file: str) -> None:
        """Free a file's name at once. A large one's blocks are freed in a thread."""
        path = Path(self.data_path(file))
        with suppress(OSError):
            if path.stat().st_size < _SLOW_TO_DELETE:
                path.unlink()
            else:
                litter = path.replace(self._folder / f"{secrets.token_hex(8)}.part")
                asyncio.get_running_loop().run_in_executor(None, litter.unlink, True)

    def recover(self) -> list[Share]:
        """Return every share, oldest first, and delete what no record describes. It blocks."""
        names, found = set(os.listdir(self._folder)), []  # noqa: PTH208 - no Path for each
        for stem in [name[:-5] for name in names if name.endswith(".json")]:
            try:
                found.append(_recovered(self._prefix, stem))
            except (ValueError, OverflowError, FileNotFoundError) as error:
                log.warning("%s%s.json: the share is given up: %.200s", self._prefix, stem, error)
            else:
                names -= {stem + ".json", stem + ".data"}
        for name in names:
            if name.endswith((".json", ".data", ".part")):
                (self._folder / name).unlink(missing_ok=True)
        return [share for _, share in sorted(found, key=lambda pair: pair[0])]

    def _record_path(self, file: str) -> Path:
        return self._folder / f"{_stem(file)}.json"


@lru_cache(maxsize=4096)
def _stem(file: str) -> str:
    return hashlib.sha256(file.encode()).hexdigest()


def _recovered(prefix: str, stem: str) -> tuple[float, Share]:
    """Return when a share was written, and the share."""
    with open(f"{prefix}{stem}.json", "rb", buffering=0) as record:  # noqa: PTH123
        share = Share.from_record(record.readall())
    if _stem(share.file) != stem:
        raise ValueError("it is the record of another file")
    status = os.stat(data := f"{prefix}{stem}.data")  # noqa: PTH116
    if status.st_size > share.stored_bytes:
        os.truncate(data, share.stored_bytes)
    return status.st_mtime, share
