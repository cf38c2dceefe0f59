"""The two ways in which a helper fills its cache alone: ACA's knapsack, and whole files."""

import numpy as np

from cellcache.config.arrays import Floats, Ints


def useful_slots(sizes: Ints, slot_bytes: int, deadline: int) -> int:
    """Return how many meetings with one helper can add to some download."""
    return min(deadline, -(-int(sizes.max()) // max(slot_bytes, 1)))


def slot_pieces(stored: Floats | Ints, slot_bytes: int, slots: int) -> Floats:
    """Return the (files, slots) bytes that each meeting adds, if (files,) bytes are stored: u."""
    sent = np.arange(slots) * float(slot_bytes)
    return np.clip(stored[:, None] - sent, 0, float(slot_bytes))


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
