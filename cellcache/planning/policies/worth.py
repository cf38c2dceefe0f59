"""What a file is worth to one helper: the bytes that it would save, for each byte that it takes.

A request saves what it takes from this helper and could not have had from the others that it
meets, as in eq. (2). A file larger than a slot's bytes is valued in equal coded parts. The first
part serves every passer-by who needs it, but the second only those who stay for two slots, so a
file's parts fall in worth, and a helper may do best with one part each of many files.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.planning.policies.exchange import Catchment, Stock, key_of

MAX_PARTS = 8
MAX_REMEMBERED = 256


class Parts(NamedTuple):
    """The successive parts of some files. A file with fewer than the others has empty ones."""

    ends: Ints
    """(parts + 1, files) the bytes held with the first 0, 1, 2... parts. The last is the size."""
    worth: Floats
    """(parts, files) the bytes that each byte of a part saves, per request to the fleet."""


class Appraiser:
    """Values files in one catchment. A file's demand is given as its share of the requests that
    begin here, `local`, and of those that begin elsewhere, `fleet`."""

    def __init__(self, catchment: Catchment, *, coded: bool) -> None:
        self.catchment = catchment
        self.stocks: Sequence[Stock] = []
        """What the neighbours held when the period began."""
        self.trust = 1.0
        """The share of that on which the helper still counts."""
        self.reach = float(catchment.shares.sum())
        """The share of the fleet's requests that can come here."""
        shares, met = catchment.shares.sum(axis=0) / (self.reach or 1), catchment.stops.sum(axis=1)
        self.company = float(shares @ met)
        """The neighbours that such a request meets, on average."""
        self.solitude = float(shares @ (met == 0))
        """The share of them that meets none."""
        self.part_bytes = catchment.slot_bytes if coded else 0
        self._reaches = catchment.shares.sum(axis=1).tolist()
        self._most = int(catchment.own_bytes.max())
        self._small = float(np.append(catchment.own_bytes, catchment.stop_bytes).min())
        self._stops = catchment.stops.astype(float)
        self._remembered: dict[tuple[float, ...], list[tuple[int, float, float]]] = {}

    def of_many(self, files: Sequence[str], sizes: Ints, local: Floats, fleet: Floats) -> Parts:
        """Value the parts of many files."""
        ends, uses = self._uses(sizes, self._stocked(files))
        worth = uses[:, 0] * local + uses[:, 1] * fleet
        # Rounding must not put a later part ahead of an earlier one.
        return Parts(ends, np.minimum.accumulate(worth) if len(worth) > 1 else worth)

    def at_most(self, local: Floats, fleet: Floats) -> Floats:
        """Return what the first byte of each file would be worth if no neighbour held any."""
        worth: Floats = self._reaches[0] * local + self._reaches[1] * fleet
        return worth

    def of_one(self, file: str, size: int, local: float, fleet: float) -> list[tuple[int, float]]:
        """Return the end and the worth of each part of one file. This runs at every miss."""
        key = key_of(file)
        stocked = [self.trust * stock.amount_of.get(key, 0.0) for stock in self.stocks]
        # Files that fit in any slot differ only in who holds them.
        unit = size if size <= self._small else 1
        case = (size // unit, *[amount / unit for amount in stocked])
        if (uses := self._remembered.get(case)) is None:
            if len(self._remembered) == MAX_REMEMBERED:
                self._remembered.clear()
            ends, use = self._uses(np.array([size]), np.array(stocked)[:, None])
            columns = (ends[1:, 0] // unit).tolist(), *use[..., 0].T.tolist()
            uses = self._remembered[case] = list(zip(*columns, strict=True))
        return [(end * unit, here * local + passing * fleet) for end, here, passing in uses]

    def _uses(self, sizes: Ints, stocked: Floats) -> tuple[Ints, Floats]:
        """Return the ends of the parts, and the (parts, 2, files) shares of requests, begun here
        and elsewhere, that would need each. `stocked` is (neighbours, files) bytes."""
        catchment, ends = self.catchment, self._ends(sizes)
        offered = np.minimum(stocked.take(catchment.neighbour, 0), catchment.stop_bytes[:, None])
        lacking = np.maximum(sizes - self._stops @ offered, 0)
        np.minimum(lacking, catchment.own_bytes[:, None], out=lacking)
        if len(ends) == 2:
            return ends, (catchment.shares @ lacking / sizes)[None]
        saved = catchment.shares @ np.minimum(lacking, ends[:, None])
        return ends, (saved[1:] - saved[:-1]) / np.maximum(ends[1:] - ends[:-1], 1)[:, None]

    def _ends(self, sizes: Ints) -> Ints:
        if not self.part_bytes or sizes.max() <= self.part_bytes:
            return np.arange(2)[:, None] * sizes
        useful = np.minimum(sizes, self._most)
        parts = np.minimum(-(-useful // self.part_bytes), MAX_PARTS)
        ends = np.minimum(-(-useful // parts) * np.arange(parts.max() + 1)[:, None], useful)
        return ends if sizes.max() <= self._most else np.vstack([ends, sizes])

    def _stocked(self, files: Sequence[str]) -> Floats:
        """Return the (neighbours, files) bytes held."""
        stocked = np.zeros((len(self.stocks), len(files)))
        if self.stocks:
            wanted = np.array(list(map(key_of, files)))
            order = wanted.argsort()
            keys = np.concatenate([stock.keys for stock in self.stocks])
            amounts = np.concatenate([stock.amounts for stock in self.stocks])
            holder = np.arange(len(self.stocks)).repeat([len(stock.keys) for stock in self.stocks])
            column = order.take(wanted.take(order).searchsorted(keys), mode="clip")
            found = wanted.take(column) == keys
            stocked[holder[found], column[found]] = self.trust * amounts[found]
        return stocked
