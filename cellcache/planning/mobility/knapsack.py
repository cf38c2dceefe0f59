"""The two ways in which a helper fills its cache alone: ACA's knapsack, and whole files."""

import numpy as np

from cellcache.config.arrays import Floats, Ints


def slot_pieces(sizes: Ints, slot_bytes: int, slots: int) -> Floats:
    """Return (files, slots): the most bytes that each meeting can add to a download, eq. (8)."""
    sent = np.arange(slots) * float(slot_bytes)
    return np.clip(sizes[:, None] - sent, 0, float(slot_bytes))


def fractional_knapsack(values: Floats, pieces: Floats, room: float) -> Floats:
    """Solve the restricted fractional knapsack of section V, and return the bytes of each piece.

    `values` is the worth of one byte of each piece, and `pieces` its size, both (files, slots).
    Ties go to the earlier file.
    """
    order = np.argsort(-values, axis=None, kind="stable")
    offered = pieces.ravel()[order]
    before = np.append(0, offered.cumsum()[:-1])
    taken = np.empty(pieces.size)
    taken[order] = np.clip(room - before, 0, offered)
    return taken.reshape(pieces.shape)


def whole_files(missing: Ints, room: int) -> Ints:
    """Go down a list of sizes, take each that still fits, and return the positions taken."""
    taken = []
    smallest_ahead = np.minimum.accumulate(missing[::-1])[::-1]
    for position, (size, smallest) in enumerate(zip(missing, smallest_ahead, strict=True)):
        if smallest > room:
            break
        if size <= room:
            taken.append(position)
            room -= size
    return np.array(taken, np.int64)
