"""Reading stored bytes back. None is returned unless its block's checksum holds.

A checksum costs more than sending the bytes does, so chunks that have passed are kept in memory.
`sendfile` would be cheaper still, but it sends whatever is on the disk at that instant.
"""

import asyncio
import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import BinaryIO

from cellcache.delivery.http.replies import CHUNK_BYTES, Piece
from cellcache.delivery.protocol import Unavailable

MEMORY_BYTES = 48 * 2**20
READS_AT_ONCE = 4
_ENTRY_BYTES = 300  # what Python needs to keep one chunk


class ChunkMemory:
    """The checked chunks that were read last, by all the stores of a process."""

    def __init__(self) -> None:
        self.turns = asyncio.Semaphore(READS_AT_ONCE)
        self._chunks: OrderedDict[Hashable, bytes] = OrderedDict()
        self._bytes = 0

    def get(self, key: Hashable) -> bytes | None:
        if (chunk := self._chunks.get(key)) is not None:
            self._chunks.move_to_end(key)
        return chunk

    def put(self, key: Hashable, chunk: bytes) -> None:
        if key not in self._chunks:
            self._chunks[key] = chunk
            self._bytes += len(chunk) + _ENTRY_BYTES
        while self._bytes > MEMORY_BYTES:
            self._bytes -= len(self._chunks.popitem(last=False)[1]) + _ENTRY_BYTES


class BlockReader:
    """A `Body` on disk. It keeps its file open, so it outlives the file's place in the store.

    `content` names the bytes: two readers with the same one may share chunks.
    """

    def __init__(
        self,
        path: str,
        content: Hashable,
        block_bytes: int,
        checksums: Sequence[int],
        memory: ChunkMemory,
        damaged: Callable[[], None],
    ) -> None:
        self._path, self._content, self._memory, self._damaged = path, content, memory, damaged
        self._block_bytes, self._checksums = block_bytes, checksums
        self._batch = CHUNK_BYTES // block_bytes or 1
        self._data: BinaryIO | None = None

    def open(self) -> BinaryIO:
        if self._data is None:
            try:
                self._data = open(self._path, "rb")  # noqa: PTH123, SIM115 - `close` does
            except OSError as error:
                if isinstance(error, FileNotFoundError):
                    self._damaged()
                raise Unavailable(f"cannot open a stored file: {error.strerror}") from None
        return self._data

    async def read(self, offset: int, most: int) -> Piece:
        if len(self._checksums) > self._batch:
            self.open()  # now, though this chunk may be in memory: the next may not be
        number, start = divmod(offset, self._batch * self._block_bytes)
        key = self._content, self._block_bytes, number
        chunk = self._memory.get(key) or await self._load(key, number * self._batch)
        if most >= len(chunk) and not start:
            return chunk
        return chunk[start : start + most]  # a copy, so that a slow client pins no more than that

    def close(self) -> None:
        if self._data is not None:
            self._data.close()

    async def _load(self, key: Hashable, first: int) -> bytes:
        data, expected = self.open(), self._checksums[first : first + self._batch]
        async with self._memory.turns:
            chunk = self._memory.get(key) or await asyncio.to_thread(
                _checked, data, self._block_bytes, first, expected
            )
        if chunk is None:
            self._damaged()
            raise Unavailable("the stored copy is damaged")
        self._memory.put(key, chunk)
        return chunk


def sound_blocks(path: str, block_bytes: int, checksums: Sequence[int]) -> int:
    """Read a file through, and return how many of its blocks come before the first damage."""
    sound = 0
    with suppress(OSError), open(path, "rb") as data:  # noqa: PTH123
        while sound < len(checksums) and zlib.crc32(data.read(block_bytes)) == checksums[sound]:
            sound += 1
    return sound


def _checked(data: BinaryIO, block_bytes: int, first: int, expected: Sequence[int]) -> bytes | None:
    try:
        data.seek(first * block_bytes)
        chunk = data.read(len(expected) * block_bytes)
    except OSError:
        return None
    view, starts = memoryview(chunk), range(0, len(chunk), block_bytes)
    found = [zlib.crc32(view[start : start + block_bytes]) for start in starts]
    return chunk if found == list(expected) else None
