"""The origin's folder. Nothing outside it is read, and nothing of a file that changes under us."""

import asyncio
import logging
import os
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePath
from typing import BinaryIO

from multidict import MultiMapping

from cellcache.broker.messages.delivery import Trouble
from cellcache.config.errors import InputError
from cellcache.config.scenario import File
from cellcache.delivery.coding import MAX_FILE_BYTES, SymbolLayout, encode
from cellcache.delivery.http.heads import Head, folder_head
from cellcache.delivery.http.replies import Reply
from cellcache.delivery.http.server import is_base_url
from cellcache.delivery.protocol import CHECKSUM_BYTES, Edition, Unavailable, sha256_of

log = logging.getLogger(__name__)

MOST_HASHES = 500_000
"""The origin remembers the hashes of so many files. A live stream makes new ones for ever."""


def is_url(content: Path | str) -> bool:
    """Say whether `--content` names a web server, and not a folder."""
    return isinstance(content, str) and "://" in content


def check_url(url: str) -> None:
    """Refuse a web server's URL that paths cannot be added to. It may hold a secret."""
    if not is_base_url(url):
        raise InputError(
            "content: give a folder, or a URL like https://HOST/PATH with no login and no query"
        )


@dataclass(frozen=True)
class Original:
    """A file for as long as it stays as it was found. After that, reading it fails."""

    file: str
    path: Path
    size: int
    stamp: tuple[int, ...]

    @classmethod
    def at(cls, file: str, path: Path) -> "Original":
        status = path.stat()
        return cls(file, path, status.st_size, _stamp(status))

    @property
    def modified(self) -> float:
        """When it last changed, as Unix time."""
        return max(0, self.stamp[2] / 1e9)

    def identify(self) -> Edition:
        """Hash it."""
        with self._open() as data:
            sha256 = sha256_of(data)
            self._check(data)
        return Edition(file=self.file, size=self.size, sha256=sha256)

    async def read(self, offset: int, most: int) -> bytes:
        """With `close`, this makes it a `Body`."""
        return await asyncio.to_thread(self._read, offset, most)

    def close(self) -> None:
        """It keeps nothing open."""

    def stripes(self, symbols: range) -> Iterator[bytes]:
        """Yield some of its symbols stripe by stripe, and then the checksum of all that."""
        checksum = 0
        with self._open() as data:
            for _, pieces in encode(data, SymbolLayout(self.size), symbols):
                self._check(data)
                checksum = zlib.crc32(pieces, checksum)
                yield pieces
        yield checksum.to_bytes(CHECKSUM_BYTES)

    def _read(self, offset: int, most: int) -> bytes:
        with self._open() as data:
            data.seek(offset)
            chunk = data.read(most)
            self._check(data)
        return chunk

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
    """The files under one folder, each with its path as its id.

    A file of the catalogue that is missing or has another size is an error, or if `lenient` a
    warning.
    """

    queries = False
    """A query is no part of an id."""
    troubles: Sequence[Trouble] = ()

    def __init__(self, folder: Path, catalogue: Sequence[File], *, lenient: bool = False) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder")
        self._name, self._folder = folder, folder.resolve()
        self._listed = {file.id for file in catalogue if "/." in f"/{file.id}"}
        self._hashed: dict[str, tuple[Original, asyncio.Task[Edition]]] = {}
        if faults := self._faults(catalogue):
            if not lenient:
                raise InputError(faults[0])
            log.warning("%s (%d of its %d files differ)", faults[0], len(faults), len(catalogue))

    def _faults(self, catalogue: Sequence[File]) -> list[str]:
        faults = []
        for file in catalogue:
            try:
                size = self._find(file.id).size
            except InputError as error:
                faults.append(f"{self._name}: {error}; the scenario lists it")
                continue
            if size != file.size:
                faults.append(
                    f"{self._name}: {file.id!r} has {size:,} bytes, and the scenario says "
                    f"{file.size:,}; build the catalogue again with `learn --content`"
                )
        return faults

    async def open(self, method: str, file: str, request: MultiMapping[str]) -> Reply:
        """Return the reply to a GET or HEAD."""
        original, edition, head = await self.look_up(file)
        head = head.shifted(time.time())
        return Reply(head, edition.size, original, sha256=edition.sha256, held=True)

    async def look_up(self, file: str) -> tuple[Original, Edition, Head]:
        """Return a file as it is now, with a head whose times count from now."""
        try:
            found, edition = await self._identify(file)
        except Unavailable:  # a live playlist is replaced every few seconds
            found, edition = await self._identify(file)
        now = time.time()
        return found, edition, folder_head(file, edition.sha256, found.modified, now).shifted(-now)

    async def original(self, edition: Edition) -> Original | None:
        """Return the bytes of an edition to make symbols from, if the file is still that."""
        found, current = await self._identify(edition.file)
        return found if current == edition else None

    def purge(self, file: str) -> None:
        """Forget a file's hash, in case the file system hid a change."""
        self._hashed.pop(file, None)

    async def _identify(self, file: str) -> tuple[Original, Edition]:
        """A file is hashed when it is first asked for, and after a change."""
        found = self._find(file)
        if file not in self._hashed or self._hashed[file][0] != found:
            if len(self._hashed) >= MOST_HASHES:
                self._hashed = dict(islice(self._hashed.items(), MOST_HASHES // 2, None))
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
                    found = Original.at(file, path)
        if found is None:
            raise InputError(f"there is no file {file!r} in the content folder")
        if found.size > MAX_FILE_BYTES:
            raise InputError(f"{file!r} is past the limit of {MAX_FILE_BYTES // 2**30} GiB")
        return found


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns
