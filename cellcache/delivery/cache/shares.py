"""What a store has of one file, and the JSON record that says so.

Format 1, of the first release, has a checksum for each symbol, even of a whole file. Format 2 adds
`block_bytes`, the length that each checksum covers, and `head`.
"""

from array import array
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field

from cellcache.broker.messages.base import Number, Record
from cellcache.config.plan import COMPLETE
from cellcache.delivery.coding import SymbolLayout
from cellcache.delivery.http.heads import Head, folder_head
from cellcache.delivery.protocol import Edition


class ShareRecord(Record):
    format: Literal[1, 2]
    edition: Edition
    range_number: Number
    whole: bool = False
    checksums: list[int] = []
    block_bytes: Annotated[int, Field(gt=0)] | None = None
    head: Head | None = None


@dataclass(slots=True, eq=False)
class Share:
    """The plain file, or the first symbols of the helper's range. A store may hold very many."""

    file: str
    size: int
    sha256: str
    head: Head
    block_bytes: int
    """The length that each checksum covers. In a coded share, a block is a symbol."""
    whole: bool = False
    range_number: int = 0
    checksums: "array[int]" = field(default_factory=lambda: array("I"))
    """The CRC-32 of each block that is on disk."""

    @classmethod
    def empty(cls, edition: Edition, range_number: int, head: Head | None) -> "Share":
        """Return a coded share that has no symbols yet."""
        file, size, sha256 = edition.file, edition.size, edition.sha256
        head = head or folder_head(file, sha256)
        return cls(file, size, sha256, head, edition.layout.symbol_bytes, False, range_number)

    @classmethod
    def from_record(cls, text: bytes) -> "Share":
        """Read a record of either format. Raise `ValueError` or `OverflowError` if it is none."""
        record = ShareRecord.model_validate_json(text)
        share = cls.empty(record.edition, record.range_number, record.head)
        share.whole, share.block_bytes = record.whole, record.block_bytes or share.block_bytes
        share.checksums.fromlist(record.checksums)
        return share

    def record(self) -> bytes:
        record = ShareRecord(
            format=2,
            edition=self.edition,
            range_number=self.range_number,
            whole=self.whole,
            checksums=self.checksums.tolist(),
            block_bytes=self.block_bytes,
            head=self.head,
        )
        return record.model_dump_json().encode() + b"\n"

    @property
    def edition(self) -> Edition:
        return Edition(file=self.file, size=self.size, sha256=self.sha256)

    @property
    def layout(self) -> SymbolLayout:
        return SymbolLayout(self.size)

    @property
    def count(self) -> int:
        """How many symbols it has."""
        return self.layout.sources if self.whole else len(self.checksums)

    @property
    def first(self) -> int:
        """The number of its first symbol."""
        return 0 if self.whole else self.layout.coded(self.range_number).start

    @property
    def stored_bytes(self) -> int:
        return self.size if self.whole else len(self.checksums) * self.block_bytes

    def covers(self, planned: float) -> float:
        """Return how much of a planned fraction of the file this is."""
        if self.whole:
            return planned
        layout = self.layout
        if planned < COMPLETE and self.count >= layout.symbols(planned):
            return planned
        return max(0, min(self.count, layout.sources) - 1) / layout.sources
