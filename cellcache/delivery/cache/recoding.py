"""Changing a share's form in place, so that it needs no room of its own.

Each function blocks, and belongs in a thread. It returns the share that the data now is.
"""

from array import array
from dataclasses import replace
from typing import BinaryIO

from cellcache.delivery.cache.blocks import BLOCK_BYTES, checksums_of
from cellcache.delivery.cache.shares import Share
from cellcache.delivery.coding import decode, encode
from cellcache.delivery.protocol import Unavailable, sha256_of


def grown(share: Share, data: BinaryIO, count: int) -> Share:
    """More blocks have been written after the share's own, and there are now `count`."""
    data.seek(len(share.checksums) * share.block_bytes)
    checksums, block = share.checksums[:], share.block_bytes
    for _ in range(len(checksums), count):
        checksums.fromlist(checksums_of(data.read(block), block))
    return replace(share, checksums=checksums)


def shrunk(share: Share, data: BinaryIO, count: int) -> Share:
    """Keep so many coded symbols. A whole file is turned into them."""
    layout = share.layout
    if not share.whole:
        data.truncate(count * layout.symbol_bytes)
        return replace(share, checksums=share.checksums[:count])
    if sha256_of(data) != share.sha256:  # else the damage would spread, unseen
        raise Unavailable(f"the stored copy of {share.file!r} is damaged")
    for stripe, pieces in encode(data, layout, layout.coded(share.range_number)[:count]):
        layout.write(data, stripe, range(count), pieces)
    data.truncate(count * layout.symbol_bytes)
    return grown(Share.empty(share.edition, share.range_number, share.head), data, count)


def decoded(share: Share, data: BinaryIO, symbols: range) -> Share:
    """Turn the symbols in the slots into the plain file."""
    decode(data, share.layout, symbols)
    if sha256_of(data) != share.sha256:
        raise Unavailable(f"the symbols of {share.file!r} do not have the origin's hash")
    whole = replace(share, whole=True, block_bytes=BLOCK_BYTES, checksums=array("I"))
    return grown(whole, data, -(-share.size // BLOCK_BYTES))
