"""The two ways in which a helper fills its cache alone: ACA's knapsack, and whole files."""

import numpy as np

from cellcache.config.arrays import Floats, Ints

SAMPLE_STEP = 17


def useful_slots(sizes: Ints, slot_bytes: int, deadline: int) -> int:
    """Return how many meetings with one helper can add to some download."""
    return min(deadline, -(-int(sizes.max()) // max(slot_bytes, 1)))


def slot_pieces(stored: Floats | Ints, slot_bytes: Floats | float, slots: int) -> Floats:
    """Return the (slots, files) bytes that each meeting adds, if (files,) bytes are stored: u."""
    left: Floats = stored - np.arange(slots, dtype=np.float64)[:, None] * slot_bytes
    return left.clip(0, slot_bytes, out=left)


def fractional_knapsack(values: Floats, pieces: Floats, room: float) -> Floats:
    """Solve the restricted fractional knapsack of section V, and return the bytes of each piece.

    `values` is the worth of one byte of each piece, and `pieces` its size, both (slots, files).
    Ties go to the earlier file.
    """
    (_, files), worth, size = pieces.shape, values.ravel(), pieces.ravel()
    # A cache holds a small part of a catalogue, so only enough of the best pieces are sorted.
    # A sample suggests where to cut.
    sample = np.sort(worth[::SAMPLE_STEP])
    count = 1 + int(1.5 * len(sample) * room / max(size.sum(), 1))
    while count < len(sample):
        best = np.flatnonzero(worth >= sample[-count])
        if size[best].sum() >= room:
            break
        count *= 2
    else:
        best = np.arange(len(size))
    order = best[np.lexsort((best % files, -worth[best]))]
    before = np.append(0, size[order].cumsum())[:-1]
    taken = np.zeros(len(size))
    taken[order] = np.clip(room - before, 0, size[order])
    return taken.reshape(pieces.shape)


def topped_up(stored: Floats, wanted: Floats, order: Ints, cache_bytes: int) -> Floats:
    """Go down the files in `order`, and store the `wanted` bytes of each for which there is room.

    `stored`, `wanted` and the result are (files,). With whole files and an empty cache it is HUA.
    """
    stored = stored.copy()
    room = cache_bytes - stored.sum()
    missing = (wanted - stored)[order]
    while (fits := missing <= room).any():
        order, missing = order[fits], missing[fits]
        count = missing.cumsum().searchsorted(room, "right")
        stored[order[:count]] = wanted[order[:count]]
        room -= missing[:count].sum()
        order, missing = order[count:], missing[count:]
    return stored
