"""What a file is worth to one helper: the bytes that it would save, for each byte that it takes.

A request saves what it takes from this helper and could not have had from the others that it
meets, as in eq. (2). A file larger than a slot's bytes is valued in equal coded parts. The first
part serves every passer-by who needs it, but the second only those who stay for two slots, so a
file's parts fall in worth, and a helper may do best with one part each of many files.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.planning.policies.exchange import Vicinity, key_of

MAX_PARTS = 8


class Parts(NamedTuple):
    """The successive parts of some files. A file with fewer than the others has empty ones."""

    ends: Ints
    """(parts + 1, files) the bytes held with the first 0, 1, 2... parts. The last is the size."""
    worth: Floats
    """(parts, files) the bytes that each byte of a part saves, per request to the fleet."""


class Appraisal:
    """Values files at one helper, given what its neighbours held when the period began."""

    def __init__(self, vicinity: Vicinity, *, coded: bool) -> None:
        self.vicinity = vicinity
        self._slot_bytes = vicinity.catchment.slot_bytes if coded else 0

    def parts(self, files: Sequence[str], sizes: Ints, local: Floats, fleet: Floats) -> Parts:
        """Value files, given their shares of the requests that begin here and elsewhere."""
        catchment = self.vicinity.catchment
        ends = self._ends(sizes)
        lacking = np.minimum(sizes - self._from_others(files), catchment.own_bytes[:, None])
        # saved[part, 0 or 1, file]: by the parts up to this one, on each kind of request.
        saved = catchment.shares @ np.minimum(np.maximum(lacking, 0), ends[1:, None])
        worth = saved[:, 0] * local + saved[:, 1] * fleet
        if len(worth) == 1:
            return Parts(ends, worth / sizes)
        worth = np.diff(worth, axis=0, prepend=0) / np.maximum(np.diff(ends, axis=0), 1)
        # Rounding must not put a later part ahead of an earlier one.
        return Parts(ends, np.minimum.accumulate(worth, axis=0))

    def _ends(self, sizes: Ints) -> Ints:
        if not self._slot_bytes or sizes.max() <= self._slot_bytes:
            return np.outer((0, 1), sizes)
        useful = np.minimum(sizes, int(self.vicinity.catchment.own_bytes.max()))
        parts = np.clip(-(-useful // self._slot_bytes), 1, MAX_PARTS)
        ends = np.minimum(-(-useful // parts) * np.arange(parts.max() + 1)[:, None], useful)
        return ends if (useful == sizes).all() else np.vstack([ends, sizes])

    def _from_others(self, files: Sequence[str]) -> Floats:
        """Return the (groups, files) bytes that requests can take from the neighbours."""
        catchment = self.vicinity.catchment
        stocked, amounts = self._stocks
        keys = np.array([key_of(file) for file in files])
        wanted = (np.arange(len(self.vicinity.stocks)) << 32)[:, None] + keys
        found = stocked.searchsorted(wanted)
        held = amounts.take(found) * (stocked.take(found) == wanted)
        offered = np.minimum(held.take(catchment.neighbour, axis=0), catchment.stop_bytes[:, None])
        taken: Floats = catchment.stops @ offered
        return taken

    @cached_property
    def _stocks(self) -> tuple[Ints, Floats]:
        """All neighbours' files as one sorted array of (neighbour, key), and the bytes of each."""
        stocks = self.vicinity.stocks
        keys = np.concatenate([*(stock.keys for stock in stocks), _END])
        lengths = [*(len(stock.keys) for stock in stocks), 1]
        keys += (np.arange(len(lengths)) << 32).repeat(lengths)
        return keys, np.concatenate([*(stock.amounts for stock in stocks), _END])


_END = np.zeros(1, np.int64)
