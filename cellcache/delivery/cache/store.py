"""A store on disk: whole files and coded shares, which any number of clients read at once.

A share is two files, named by the SHA-256 of its id: `.data` has the bytes, and `.json` is the
record, with a checksum for each block. A file is in one of four states.

    absent      neither is there
    arriving    a `Change` is writing the data, and there is no record
    stored      it is in `shares`, and its record is on disk
    growing     it is stored, and a `Change` is adding symbols after the recorded ones

These hold at every instant, and so after any crash:

1. Only what a record describes is stored, and the record is written after the data. Whatever is
   unrecorded is cut off or deleted at the next start, so no partial file is ever found.
2. No byte is read back unless its checksum holds (`blocks`). Nothing is therefore synced to disk:
   after a power cut, a torn record or a hole in the data costs one fetch, and no wrong byte.
3. A file has one `Change` at most. `drop` cancels it, and a cancelled one is never recorded, so a
   purge cannot be undone by a fetch that was under way.
4. New content gets a new data file, and a reader keeps the old one open. A download that has
   begun thus ends with the bytes that it began with, though its file is evicted or replaced.
   Only recoding writes over recorded bytes, which saves the room for a second copy; the share is
   `unlist`ed first, and a reader that it overtakes is stopped by rule 2.

The methods belong on the event loop, which is why there are no locks. They only create, rename
and delete files. The bytes are read and written in threads.
"""

import asyncio
import errno
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

from cellcache.broker.messages.delivery import Trouble
from cellcache.config.errors import InputError
from cellcache.delivery.cache.blocks import BlockReader, ChunkMemory, sound_blocks
from cellcache.delivery.cache.folder import StoreFolder
from cellcache.delivery.cache.shares import Share
from cellcache.delivery.http.heads import Head

log = logging.getLogger(__name__)

_WORTH_RECORDING_SECONDS = 10


@dataclass(eq=False)
class Change:
    """The sole right to write one file's data."""

    file: str
    data: BinaryIO


class Store:
    """It can be read at once, and changed when `open` has found all that is there."""

    def __init__(self, folder: Path, memory: ChunkMemory) -> None:
        self.shares: dict[str, Share] = {}
        """Oldest first."""
        self.changes: dict[str, Change] = {}
        self.suspects: set[str] = set()
        """Files whose shares are to be read through."""
        self.stored_bytes = 0
        self.opened = asyncio.Event()
        self.troubles: list[Trouble] = []
        """Why the last write failed, until one succeeds."""
        self.watcher: Callable[[str], None] = lambda _file: None
        """It is told of each file whose state has changed."""
        self.memory = memory
        self._folder = folder
        self._dropped_early: set[str] = set()
        try:
            self.files = StoreFolder(folder)
        except OSError as error:
            raise InputError(f"{folder}: cannot keep a store there: {error.strerror}") from None

    async def open(self) -> None:
        """Read every record, and delete what none describes."""
        try:
            found = await asyncio.to_thread(self.files.recover)
        except OSError as error:
            raise InputError(f"{self._folder}: cannot read the store: {error.strerror}") from None
        shares = {share.file: share for share in found if share.file not in self._dropped_early}
        self.shares = shares | self.shares
        self.stored_bytes = sum(share.stored_bytes for share in self.shares.values())
        self.opened.set()

    async def briefly_opening(self) -> None:
        """Wait for a small store to open, so that it can keep the very first miss."""
        with suppress(TimeoutError):
            async with asyncio.timeout(1):
                await self.opened.wait()

    def get(self, file: str) -> Share | None:
        """Return what is stored of a file. Until the store is open, its record is looked for."""
        share = self.shares.get(file)
        if share is None and not self.opened.is_set() and (share := self.files.read_record(file)):
            self.shares[file] = share
        return share

    def reader(self, share: Share) -> BlockReader:
        """Return a share's bytes."""
        return BlockReader(
            self.files.data_path(share.file),
            share.sha256 if share.whole else (share.sha256, share.first),
            share.stored_bytes,
            share.block_bytes,
            share.checksums,
            self.memory,
            partial(self._suspect, share),
        )

    async def sound_blocks(self, share: Share) -> int:
        """Read a share through. Return how many of its blocks come before the first damage."""
        path, blocks = self.files.data_path(share.file), share.checksums
        sound = await asyncio.to_thread(sound_blocks, path, share.block_bytes, blocks)
        if sound < len(blocks) and self.shares.get(share.file) is share:
            log.warning("%s: the share of %r is damaged, and is given up", self._folder, share.file)
        return sound

    def begin(self, file: str) -> Change:
        """Open a file's data, which is new unless a share is stored. Pass the result to `end`."""
        assert self.opened.is_set()
        assert file not in self.changes
        with self.writing():
            data = Path(self.files.data_path(file)).open("r+b" if file in self.shares else "w+b")  # noqa: SIM115
        change = self.changes[file] = Change(file, data)
        return change

    def holds(self, change: Change) -> bool:
        """Say whether a change may still be recorded."""
        return self.changes.get(change.file) is change

    def unlist(self, file: str) -> None:
        """Stop serving a share, and keep its data for the change that is to write over it."""
        if share := self.shares.pop(file, None):
            self.stored_bytes -= share.stored_bytes
        self.files.delete_record(file)

    def commit(self, change: Change, share: Share) -> bool:
        """Record what a change has made, unless it was cancelled. Say whether it is stored."""
        if not self.holds(change):
            return False
        with self.writing():
            change.data.flush()
            self.files.write_record(share)
        before = self.shares.pop(share.file, None)
        self.shares[share.file], self.troubles = share, []
        self.stored_bytes += share.stored_bytes - (before.stored_bytes if before else 0)
        return True

    def end(self, change: Change) -> None:
        """Close a change. What it has written and not recorded is given up."""
        with suppress(OSError):
            change.data.close()
        if self.holds(change):
            del self.changes[change.file]
            if share := self.shares.get(change.file):
                with suppress(OSError):
                    os.truncate(self.files.data_path(change.file), share.stored_bytes)
            else:
                self.files.delete_data(change.file)
            self.watcher(change.file)

    @contextmanager
    def changing(self, file: str) -> Iterator[Change]:
        """`begin` and `end`, around a block."""
        change = self.begin(file)
        try:
            with self.writing():
                yield change
        finally:
            self.end(change)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Note a block's `OSError` as the store's trouble, and raise it."""
        try:
            yield
        except OSError as error:
            is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            detail = f"cannot write to {self._folder}: {error.strerror or error}"
            if not self.troubles:
                log.warning("%s", detail)
            self.troubles = [Trouble(kind="disk_full" if is_full else "not_filling", detail=detail)]
            raise

    def renew(self, share: Share, head: Head) -> None:
        """Give a share the head that has confirmed it."""
        before, share.head = share.head, head
        matters = head.lifetime >= _WORTH_RECORDING_SECONDS or head.control != before.control
        if matters and self.opened.is_set() and self.shares.get(share.file) is share:
            with suppress(OSError):  # the older record is still true, and only staler
                self.files.write_record(share)

    def drop(self, file: str) -> None:
        """Make a file absent, whatever its state."""
        if not self.opened.is_set():
            self._dropped_early.add(file)
        elif file not in self.shares and file not in self.changes:
            return
        self.changes.pop(file, None)
        self.unlist(file)
        self.files.delete_data(file)
        self.watcher(file)

    def _suspect(self, share: Share) -> None:
        if self.shares.get(share.file) is not share:
            return
        if share.whole:
            log.warning("%s: the copy of %r is damaged, and is given up", self._folder, share.file)
            self.drop(share.file)
        else:
            self.suspects.add(share.file)
            self.watcher(share.file)
