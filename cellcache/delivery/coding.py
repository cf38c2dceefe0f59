"""The erasure code: RaptorQ (RFC 6330), worked in stripes.

A file is cut into K source symbols, numbered from 0, which are plain byte ranges of it. Coded
symbols are numbered from K, and about any K different symbols give the file back. The code treats
each byte position of the symbols alone, so it is worked on a stripe at a time: the same few
kilobytes of every symbol. The stripes' width has no effect on the symbols.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import BinaryIO

from cellcache.config.errors import CellcacheError

SOURCE_SYMBOLS = 256
MAX_SYMBOL_BYTES = 4 * 2**20
MAX_FILE_BYTES = 64 * 2**30
SPARES = 2
"""K + n symbols fail to decode about once in 256^(n + 1) times. A walk that completes a file from
coded shares meets two helpers or more, and each adds one spare."""

# The library holds the GIL, so these bound the event loop's pauses as well as memory. They also
# keep a stripe within one block of the code, without which its width would change the symbols.
_STRIPE_BYTES = 8 * 2**20
_NARROWEST, _WIDEST = 64, 16384
_NUMBER_BYTES = 4  # the library's packet is a symbol's number, then its bytes


class Undecodable(CellcacheError):
    """These symbols are too few to give the file back."""


def has_library() -> bool:
    """Say whether there can be coded parts. Whole files need no library."""
    try:
        library()
    except CellcacheError:
        return False
    return True


def library() -> ModuleType:
    """Return the library, or say how to install it."""
    try:
        import raptorq
    except ImportError:
        raise CellcacheError(
            "coded parts of files need the extra cellcache[delivery]: pip install 'raptorq>=2,<3'"
        ) from None
    module: ModuleType = raptorq
    return module


@dataclass(frozen=True)
class SymbolLayout:
    """How a file of `size` bytes is cut. On disk its symbols lie end to end, each in a slot."""

    size: int

    @property
    def symbol_bytes(self) -> int:
        return min(max(1, -(-self.size // SOURCE_SYMBOLS)), MAX_SYMBOL_BYTES)

    @property
    def sources(self) -> int:
        """The number of source symbols, K. The last may be short, and is then coded with zeros."""
        return -(-self.size // self.symbol_bytes)

    def symbols(self, share: float) -> int:
        """Return how many symbols carry a share of the file: rounded up, and one spare."""
        return math.ceil(share * self.sources - 1e-6) + 1 if share > 0 else 0

    def coded(self, number: int) -> range:
        """Return one of the disjoint ranges of coded symbols. Each alone would decode."""
        first = self.sources + number * (self.sources + SPARES)
        return range(first, first + self.sources + SPARES)

    def stripes(self, symbols: int) -> Iterator[range]:
        """Yield the byte positions of each stripe, for work that holds so many symbols at once."""
        width = max(_NARROWEST, min(_STRIPE_BYTES // symbols // 8 * 8, _WIDEST))
        for start in range(0, self.symbol_bytes, width):
            yield range(start, min(start + width, self.symbol_bytes))

    def read(self, file: BinaryIO, stripe: range, slots: int) -> Iterator[bytes]:
        """Yield a stripe of the first slots, in pieces of a width that the library takes."""
        width = _padded(stripe)
        for start in range(stripe.start, slots * self.symbol_bytes, self.symbol_bytes):
            file.seek(start)
            yield file.read(len(stripe)).ljust(width, b"\0")

    def write(self, file: BinaryIO, stripe: range, slots: range, pieces: bytes) -> None:
        """Write a stripe of some slots, from pieces of one width that lie end to end."""
        view, width = memoryview(pieces), len(pieces) // len(slots)
        size, used = self.symbol_bytes, len(stripe)
        for slot, start in zip(slots, range(0, len(pieces), width), strict=True):
            file.seek(slot * size + stripe.start)
            file.write(view[start : start + used])


def encode(file: BinaryIO, layout: SymbolLayout, symbols: range) -> Iterator[tuple[range, bytes]]:
    """Yield each stripe of some symbols of a plain file, as its positions and its pieces."""
    for stripe in layout.stripes(symbols.stop):
        pieces, start = list(layout.read(file, stripe, layout.sources)), 0
        if symbols.stop > layout.sources:
            # The library makes every symbol up to the last one wanted, so low ranges are cheaper.
            encoder = library().Encoder.with_defaults(b"".join(pieces), _padded(stripe))
            pieces = encoder.get_encoded_packets(symbols.stop - layout.sources)
            start = _NUMBER_BYTES
        pieces = [
            piece[start : start + len(stripe)] for piece in pieces[symbols.start : symbols.stop]
        ]
        yield stripe, b"".join(pieces)


def decodes(layout: SymbolLayout, symbols: Sequence[int]) -> bool:
    """Say whether symbols give the file back. That depends on their numbers alone."""
    if list(symbols) == list(range(layout.sources)):
        return True
    return _solve(layout, symbols, _NARROWEST, [bytes(_NARROWEST)] * len(symbols)) is not None


def decode(file: BinaryIO, layout: SymbolLayout, symbols: Sequence[int]) -> None:
    """Turn a file whose slots hold these symbols into the plain file, in place."""
    if list(symbols) != list(range(layout.sources)):
        for stripe in layout.stripes(len(symbols)):
            plain = _solve(
                layout, symbols, _padded(stripe), layout.read(file, stripe, len(symbols))
            )
            if plain is None:
                raise Undecodable(f"{len(symbols)} symbols do not give {layout.sources} back")
            layout.write(file, stripe, range(layout.sources), plain)
    file.truncate(layout.size)


def _solve(
    layout: SymbolLayout, symbols: Sequence[int], width: int, pieces: Iterable[bytes]
) -> bytes | None:
    decoder = library().Decoder.with_defaults(layout.sources * width, width)
    for number, piece in zip(symbols, pieces, strict=True):
        plain: bytes | None = decoder.decode(number.to_bytes(_NUMBER_BYTES) + piece)
        if plain is not None:
            return plain
    return None


def _padded(stripe: range) -> int:
    return max(_NARROWEST, len(stripe) + -len(stripe) % 8)
