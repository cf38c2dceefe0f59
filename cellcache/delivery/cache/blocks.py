"""Reading stored bytes back. None is returned unless its block's checksum holds.

Blocks are read a chunk at a time, and chunks that have passed are kept in memory. `sendfile` would
be cheaper still, but it sends whatever is on the disk at that instant, unchecked.
"""

import asyncio
import os
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import BinaryIO

from cellcache.delivery.http.replies import CHUNK_BYTES, Piece
from cellcache.delivery.protocol import Unavailable

try:
    from zlib_ng.zlib_ng import crc32  # the same sums, several times as fast
except ImportError:
    from zlib import crc32

BLOCK_BYTES = 2**16
"""What one checksum of a whole file covers."""
MEMORY_BYTES = 48 * 2**20
READS_AT_ONCE = 4
_ENTRY_BYTES = 300  # what Python needs to keep one chunk

Chunk = bytes | bytearray


class ChunkMemory:
    """The checked chunks that were read last, by all the stores of a process."""

    def __init__(self) -> None:
        self.turns = asyncio.Semaphore(READS_AT_ONCE)
        self._chunks: OrderedDict[Hashable, Chunk] = OrderedDict()
        self._bytes = 0

    def get(self, key: Hashable) -> Chunk | None:
        if (chunk := self._chunks.get(key)) is not None:
            self._chunks.move_to_end(key)
        return chunk

    def put(self, key: Hashable, chunk: Chunk) -> None:
        if key not in self._chunks:
            self._chunks[key] = chunk
            self._bytes += len(chunk) + _ENTRY_BYTES
        while self._bytes > MEMORY_BYTES:
            self._bytes -= len(self._chunks.popitem(last=False)[1]) + _ENTRY_BYTES


class BlockReader:
    """A `Body` on disk. It keeps its file open, so it outlives the file's place in the store.

    `content` names the bytes: two readers with the same one may share chunks. `checksums` may
    grow, and `size` is then only an upper limit.
    """

    def __init__(
        self,
        path: str,
        content: Hashable,
        size: int,
        block_bytes: int,
        checksums: Sequence[int],
        memory: ChunkMemory,
        damaged: Callable[[], None],
    ) -> None:
        self._path, self._content, self._memory, self._damaged = path, content, memory, damaged
        self._size, self._block_bytes, self._checksums = size, block_bytes, checksums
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
        block = self._block_bytes
        batch = CHUNK_BYTES // block or 1
        first = offset // block // batch * batch
        stop = min(first + batch, len(self._checksums))
        if most < self._size or stop < len(self._checksums):
            self.open()  # now, though this chunk may be in memory: the next may not be
        key = self._content, block, first, stop
        if (chunk := self._memory.get(key)) is None:
            needed = range(offset // block, min(stop, -(-(offset + most) // block)))
            if 4 * len(needed) < stop - first:  # a slow client or a probe, who is worth no more
                first, chunk = needed.start, await self._load(needed)
            else:
                self._memory.put(key, chunk := await self._load(range(first, stop)))
        piece = memoryview(chunk)[offset - first * block :][:most]
        return piece if 4 * most >= len(chunk) else bytes(piece)  # a slow client pins no chunk

    def close(self) -> None:
        if self._data is not None:
            self._data.close()

    async def _load(self, blocks: range) -> Chunk:
        data, block = self.open(), self._block_bytes
        span = range(self._size)[blocks.start * block : blocks.stop * block]
        async with self._memory.turns:
            if chunk := _cached_by_the_system(data, span):
                await asyncio.sleep(0)  # or a fast client of a large file would have the loop
            else:
                chunk = await asyncio.to_thread(_read, data, span)
        if checksums_of(chunk, block) != list(self._checksums[blocks.start : blocks.stop]):
            self._damaged()
            raise Unavailable("the stored copy is damaged")
        return chunk


def checksums_of(chunk: Chunk, block_bytes: int) -> list[int]:
    """Return the CRC-32 of each block. The last may be short."""
    view, starts = memoryview(chunk), range(0, len(chunk), block_bytes)
    return [crc32(view[start : start + block_bytes]) for start in starts]


def sound_blocks(path: str, block_bytes: int, checksums: Sequence[int]) -> int:
    """Read a file through, and return how many of its blocks come before the first damage."""
    sound = 0
    with suppress(OSError), open(path, "rb") as data:  # noqa: PTH123
        while sound < len(checksums) and crc32(data.read(block_bytes)) == checksums[sound]:
            sound += 1
    return sound


def _cached_by_the_system(data: BinaryIO, span: range) -> Chunk | None:
    """Linux can read what needs no wait for the disk, which saves the trip to a thread."""
    if hasattr(os, "RWF_NOWAIT"):
        chunk = bytearray(len(span))
        with suppress(OSError):
            if os.preadv(data.fileno(), [chunk], span.start, os.RWF_NOWAIT) == len(span):
                return chunk
    return None


def _read(data: BinaryIO, span: range) -> bytes:
    try:
        data.seek(span.start)
        return data.read(len(span))
    except OSError:
        return b""  # which no checksum fits
