"""A miss that is stored while any number of clients read it.

The file is fetched as fast as it comes, and each client follows at its own pace: from the disk,
or from the last few blocks, which are still in memory. If the disk takes no more, the clients get
the rest all the same, but from then on the fetch waits for them.
"""

import asyncio
import hashlib
from array import array
from collections.abc import Callable
from contextlib import suppress

from cellcache.delivery.cache.blocks import BLOCK_BYTES, BlockReader, checksums_of
from cellcache.delivery.cache.shares import Share
from cellcache.delivery.cache.store import Store
from cellcache.delivery.http.conditions import UNKNOWN_SIZE
from cellcache.delivery.http.replies import Piece, Reply
from cellcache.delivery.protocol import Unavailable

WRITE_BYTES = 4 * BLOCK_BYTES
LAGGARD_SECONDS = 10
"""With no disk, a client that keeps the others waiting for this long is cut off."""


class Fill:
    """It takes over a reply's body. A body of unknown size is given up after `room` bytes."""

    def __init__(self, store: Store, file: str, reply: Reply, room: int) -> None:
        self.file, self.head, self.size = file, reply.head, reply.size
        self.given = 0
        """How many bytes clients may read."""
        self.ended = asyncio.Event()
        self.followers: set[Follower] = set()
        self._store, self._source, self._room = store, reply.body, room
        self._change = store.begin(file)
        self._checksums, self._hash = array("I"), hashlib.sha256()
        self._tail, self._tail_start = bytearray(), 0  # the bytes that follow the whole blocks
        self._name = object()  # of its chunks in memory
        self._has_disk = True
        self._failure: Unavailable | None = Unavailable("the server is stopping")
        self._moved = asyncio.Event()

    @property
    def is_open(self) -> bool:
        """Whether it may yet be stored, and so may take more clients."""
        return self._store.holds(self._change)

    def follow(self) -> "Follower":
        """Return a body for one more client."""
        store, path = self._store, self._store.files.data_path(self.file)
        blocks = BlockReader(
            path,
            self._name,
            self.size or UNKNOWN_SIZE,
            BLOCK_BYTES,
            self._checksums,
            store.memory,
            _ignore,
        )
        blocks.open()
        return Follower(self, blocks)

    async def run(self, is_wanted: Callable[[int], bool]) -> bool:
        """Fetch the file, and say whether it is stored. `is_wanted` gets a chunked one's size."""
        arrived = 0
        try:
            while piece := await self._source.read(arrived, WRITE_BYTES):
                self._tail += piece
                arrived += len(piece)
                if arrived != self.size:  # whoever gets the last byte must find the file stored
                    self.given = arrived
                    self.stir()
                if self.size is None and arrived > self._room:
                    self._leave_disk()
                await self._make_room()
                if not (self.is_open or self.followers):
                    return False
            is_stored = await self._commit(arrived, is_wanted)
            self.given, self._failure = arrived, None
        except Unavailable as error:
            self._failure, is_stored = error, False
        finally:
            self._source.close()
            self._store.end(self._change)
            self.ended.set()
            self.stir()
        return is_stored

    async def read(self, offset: int, most: int, blocks: BlockReader) -> Piece:
        if not self._has_disk:
            self.stir()
        await self._until(lambda: offset < self.given or self.ended.is_set())
        most = min(most, self.given - offset)
        if most <= 0:
            if self._failure:
                raise Unavailable(str(self._failure))
            return b""
        if (start := offset - self._tail_start) >= 0:
            return bytes(self._tail[start : start + most])
        if offset >= len(self._checksums) * BLOCK_BYTES:
            raise Unavailable("the client fell behind, and there was no room to keep its bytes")
        return await blocks.read(offset, most)

    def stir(self) -> None:
        """Wake those who wait for the fetch or a client to move."""
        self._moved.set()
        self._moved.clear()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._moved.wait()

    async def _make_room(self) -> None:
        while self._has_disk and len(self._tail) >= WRITE_BYTES:
            if await self._write(bytes(self._tail[:WRITE_BYTES])):
                del self._tail[:WRITE_BYTES]
                self._tail_start += WRITE_BYTES
        if not self._has_disk:
            await self._until(lambda: not self.followers or any(self._caught_up()))
            with suppress(TimeoutError):
                async with asyncio.timeout(LAGGARD_SECONDS):
                    await self._until(lambda: all(self._caught_up()))
            if (passed := self.given - self._tail_start) > 0:
                del self._tail[:passed]
                self._tail_start += passed

    def _caught_up(self) -> list[bool]:
        return [follower.offset >= self.given for follower in self.followers]

    async def _write(self, blocks: bytes) -> bool:
        def write() -> list[int]:
            self._change.data.write(blocks)
            self._change.data.flush()
            self._hash.update(blocks)
            return checksums_of(blocks, BLOCK_BYTES)

        try:
            with self._store.writing():
                self._checksums.fromlist(await asyncio.to_thread(write))
        except OSError:
            self._leave_disk()
        return self._has_disk

    def _leave_disk(self) -> None:
        self._has_disk = False
        self._store.end(self._change)

    async def _commit(self, size: int, is_wanted: Callable[[int], bool]) -> bool:
        if self.is_open and self._tail:
            await self._write(bytes(self._tail))
        if not (self.is_open and size and (self.size is not None or is_wanted(size))):
            return False
        sha256 = self._hash.hexdigest()
        share = Share(self.file, size, sha256, self.head, BLOCK_BYTES, True, 0, self._checksums)
        with suppress(OSError):  # it is the store's trouble now
            return self._store.commit(self._change, share)
        return False


class Follower:
    """One client's `Body` of a fill."""

    def __init__(self, fill: Fill, blocks: BlockReader) -> None:
        self.offset = 0
        self._fill, self._blocks = fill, blocks
        fill.followers.add(self)

    async def read(self, offset: int, most: int) -> Piece:
        self.offset = offset
        return await self._fill.read(offset, most, self._blocks)

    def close(self) -> None:
        self._blocks.close()
        self._fill.followers.discard(self)
        self._fill.stir()


def _ignore() -> None:
    """Damage to a fill is found again once the file is stored."""
