"""The origin's folder. Nothing outside it is read, and nothing of a file that changes under us."""

import asyncio
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import BinaryIO

from cellcache.config.errors import InputError
from cellcache.config.scenario import File
from cellcache.delivery.coding import MAX_FILE_BYTES, SymbolLayout, encode
from cellcache.delivery.protocol import CHECKSUM_BYTES, Edition, Unavailable, sha256_of
from cellcache.delivery.web import CHUNK_BYTES


@dataclass(frozen=True)
class Original:
    """A file for as long as it stays as it was found. After that, reading it fails."""

    file: str
    path: Path
    size: int
    stamp: tuple[int, ...]

    def identify(self) -> Edition:
        """Hash it."""
        with self._open() as data:
            sha256 = sha256_of(data)
            self._check(data)
        return Edition(file=self.file, size=self.size, sha256=sha256)

    def read(self, span: range) -> Iterator[bytes]:
        """Yield some of its bytes."""
        with self._open() as data:
            data.seek(span.start)
            for start in span[::CHUNK_BYTES]:
                chunk = data.read(min(CHUNK_BYTES, span.stop - start))
                self._check(data)
                yield chunk

    def stripes(self, symbols: range) -> Iterator[bytes]:
        """Yield some of its symbols stripe by stripe, and then the checksum of all that."""
        checksum = 0
        with self._open() as data:
            for _, pieces in encode(data, SymbolLayout(self.size), symbols):
                self._check(data)
                checksum = zlib.crc32(pieces, checksum)
                yield pieces
        yield checksum.to_bytes(CHECKSUM_BYTES)

    @contextmanager
    def _open(self) -> Iterator[BinaryIO]:
        try:
            with self.path.open("rb") as data:
                yield data
        except OSError as error:
            raise Unavailable(f"cannot read {self.file!r}: {error.strerror}") from None

    def _check(self, data: BinaryIO) -> None:
        if _stamp(os.fstat(data.fileno())) != self.stamp:
            raise Unavailable(f"{self.file!r} changed while it was being read")


class Content:
    """The files under one folder, each with its path as its id."""

    def __init__(self, folder: Path, catalogue: Sequence[File]) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder")
        self._folder = folder.resolve()
        self._listed = {file.id for file in catalogue}
        self._hashed: dict[str, tuple[Original, asyncio.Task[Edition]]] = {}
        for file in catalogue:
            try:
                size = self._find(file.id).size
            except InputError as error:
                raise InputError(f"{folder}: {error}; the scenario lists it") from None
            if size != file.size:
                raise InputError(
                    f"{folder}: {file.id!r} has {size:,} bytes, and the scenario says "
                    f"{file.size:,}; build the catalogue again with `learn --content`"
                )

    async def look_up(self, file: str) -> tuple[Original, Edition]:
        """Return a file as it is now. It is hashed when first asked for, and after a change."""
        found = self._find(file)
        if file not in self._hashed or self._hashed[file][0] != found:
            self._hashed[file] = found, asyncio.create_task(asyncio.to_thread(found.identify))
        try:
            return found, await asyncio.shield(self._hashed[file][1])  # others may wait for it too
        except Unavailable:
            self._hashed.pop(file, None)
            raise

    def _find(self, file: str) -> Original:
        parts, found = file.split("/"), None
        plain = all(part not in ("", "..") and PurePath(part).name == part for part in parts)
        hidden = any(part.startswith(".") for part in parts)
        if plain and (file in self._listed or not hidden):
            with suppress(OSError, ValueError):  # the latter for a name that no file system takes
                path = Path(os.path.realpath(self._folder.joinpath(*parts)))
                if path.is_relative_to(self._folder) and path.is_file():
                    status = path.stat()
                    found = Original(file, path, status.st_size, _stamp(status))
        if found is None:
            raise InputError(f"there is no file {file!r} in the content folder")
        if found.size > MAX_FILE_BYTES:
            raise InputError(f"{file!r} is past the limit of {MAX_FILE_BYTES // 2**30} GiB")
        return found


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns
