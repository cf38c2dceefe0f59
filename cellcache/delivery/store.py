"""A helper's store on disk. No byte leaves it unless its checksum holds."""

import hashlib
import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from cellcache.config.documents import Document
from cellcache.config.errors import InputError
from cellcache.config.plan import COMPLETE
from cellcache.delivery.coding import decode, encode
from cellcache.delivery.protocol import Edition, Unavailable, sha256_of
from cellcache.delivery.web import CHUNK_BYTES

log = logging.getLogger(__name__)


class Share(Document):
    """What a store has of one file: the plain file, or the first symbols of the helper's range."""

    edition: Edition
    range_number: int
    whole: bool = False
    checksums: list[int] = []
    """The CRC-32 of each symbol that is on disk."""

    @property
    def count(self) -> int:
        return len(self.checksums)

    @property
    def first(self) -> int:
        """The number of its first symbol."""
        return 0 if self.whole else self.edition.layout.coded(self.range_number).start

    @property
    def stored_bytes(self) -> int:
        return self.edition.size if self.whole else self.count * self.edition.layout.symbol_bytes

    def covers(self, planned: float) -> float:
        """Return how much of a planned fraction of the file this is."""
        layout = self.edition.layout
        if self.whole or (planned < COMPLETE and self.count >= layout.symbols(planned)):
            return planned
        return max(0, min(self.count, layout.sources) - 1) / layout.sources


class Store:
    """Each share is two files, named by the hash of the id: its symbols and its `Share`.

    Every change is made in place, so it needs no room of its own. The record is written after the
    symbols, so whatever a crash leaves unrecorded is cut off at the next start. One task changes
    a store, while any number read it. All of it blocks, and belongs in a thread.
    """

    def __init__(self, folder: Path) -> None:
        self.shares: dict[str, Share] = {}
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._recover()
        except OSError as error:
            raise InputError(f"{folder}: cannot keep a store there: {error.strerror}") from None

    def read(self, share: Share, span: range) -> Iterator[bytes]:
        """Yield some bytes of a share, or raise `Unavailable` at the first damaged symbol."""
        if not span:
            return
        size = share.edition.layout.symbol_bytes
        slots = range(span.start // size, span[-1] // size + 1)
        batch = max(1, CHUNK_BYTES // size)
        try:
            with self._data(share).open("rb") as data:
                data.seek(slots.start * size)
                for slot in slots[::batch]:
                    expected = share.checksums[slot : min(slot + batch, slots.stop)]
                    chunk = data.read(size * len(expected))
                    view, starts = memoryview(chunk), range(0, len(chunk), size)
                    if [zlib.crc32(view[start : start + size]) for start in starts] != expected:
                        raise Unavailable(f"the stored share of {share.edition.file!r} is damaged")
                    yield chunk[max(0, span.start - slot * size) : span.stop - slot * size]
        except OSError as error:
            raise Unavailable(f"cannot read {share.edition.file!r}: {error.strerror}") from None

    def mend(self, file: str) -> None:
        """Read a share through, and keep only what is sound."""
        if (share := self.shares.get(file)) is None:
            return
        sound = 0
        try:
            with self._data(share).open("rb") as data:
                while sound < share.count and _next_checksum(data, share) == share.checksums[sound]:
                    sound += 1
        except OSError:
            pass
        if sound < share.count:
            log.warning("%s: the share of %r is damaged, and is filled again", self._folder, file)
            self.cut(share, 0 if share.whole else sound)

    def drop(self, share: Share) -> None:
        self._forget(share)
        self._data(share).unlink(missing_ok=True)

    def cut(self, share: Share, count: int) -> None:
        """Keep so many coded symbols. A whole file is turned into them."""
        if not count:
            self.drop(share)
        elif share.whole:
            self._encode(share, count)
        else:
            share = share.model_copy(update={"checksums": share.checksums[:count]})
            self.shares[share.edition.file] = share
            with self._data(share).open("r+b") as data:
                data.truncate(share.stored_bytes)  # first, since it frees the room for the record
            self._record(share)

    @contextmanager
    def growing(self, share: Share) -> Iterator[BinaryIO]:
        """Open a share to write more slots. Unless the block records them, they are given up."""
        path = self._data(share)
        path.touch()
        try:
            with path.open("r+b") as data:
                yield data
        finally:
            if kept := self.shares.get(share.edition.file):
                with path.open("r+b") as data:
                    data.truncate(kept.stored_bytes)
            else:
                path.unlink(missing_ok=True)

    def record_symbols(self, share: Share, data: BinaryIO, count: int) -> None:
        """Record that a share now has so many symbols."""
        data.seek(share.count * share.edition.layout.symbol_bytes)
        added = [_next_checksum(data, share) for _ in range(share.count, count)]
        self._record(share.model_copy(update={"checksums": share.checksums + added}))

    def record_whole(self, share: Share, data: BinaryIO, symbols: range) -> None:
        """Decode the symbols in a share's slots, and record the plain file if its hash is right."""
        edition = share.edition
        self._forget(share)
        decode(data, edition.layout, symbols)
        if sha256_of(data) != edition.sha256:
            raise Unavailable(f"the symbols of {edition.file!r} do not have the origin's hash")
        whole = Share(edition=edition, range_number=share.range_number, whole=True)
        self.record_symbols(whole, data, edition.layout.sources)

    def _encode(self, whole: Share, count: int) -> None:
        edition, layout = whole.edition, whole.edition.layout
        coded = Share(edition=edition, range_number=whole.range_number)
        self._forget(whole)
        with self.growing(coded) as data:
            if sha256_of(data) == edition.sha256:  # else the damage would spread, unseen
                for stripe, pieces in encode(
                    data, layout, layout.coded(coded.range_number)[:count]
                ):
                    layout.write(data, stripe, range(count), pieces)
                data.truncate(count * layout.symbol_bytes)
                self.record_symbols(coded, data, count)

    def _record(self, share: Share) -> None:
        share.save(self._data(share).with_suffix(".json"))
        self.shares[share.edition.file] = share

    def _forget(self, share: Share) -> None:
        self.shares.pop(share.edition.file, None)
        self._data(share).with_suffix(".json").unlink(missing_ok=True)

    def _data(self, share: Share) -> Path:
        return self._folder / f"{hashlib.sha256(share.edition.file.encode()).hexdigest()}.data"

    def _recover(self) -> None:
        kept: set[Path] = set()
        for record in self._folder.glob("*.json"):
            try:
                share = Share.read(record)
                with self._data(share).open("r+b") as data:
                    data.truncate(min(share.stored_bytes, data.seek(0, 2)))
            except (InputError, FileNotFoundError) as error:
                log.warning("a stored share is given up: %s", error)
            else:
                self.shares[share.edition.file] = share
                kept |= {record, self._data(share)}
        for path in set(self._folder.iterdir()) - kept:
            if path.suffix in (".json", ".data", ".part"):
                path.unlink()


def _next_checksum(data: BinaryIO, share: Share) -> int:
    return zlib.crc32(data.read(share.edition.layout.symbol_bytes))
