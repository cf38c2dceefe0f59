"""What a guided cache holds, and the order in which it would give that up."""

from bisect import insort

import numpy as np

from cellcache.config.arrays import Ints
from cellcache.planning.policies.worth import Parts

Changes = dict[str, int]
"""The bytes now held of each file that a decision touched. 0 means that it has left."""


class RankedHoldings:
    """Files and coded parts within a capacity. A ranking serves for several evictions."""

    def __init__(self, held: dict[str, int], free: int) -> None:
        self.held, self.free = held, free
        self.sizes: dict[str, int] = {}
        """The whole size of each file of `held`, in the same order."""
        self.version = 0
        """It grows with every change."""
        self.spared: set[str] = set()
        """The files that may be worth more than when they were ranked."""
        self._ranking: list[tuple[float, str, int]] = []
        """By falling worth, each part's worth, its file, and the bytes held without it."""

    @property
    def least_worth(self) -> float | None:
        """The worth of the next part to leave, or None once the ranking is used up."""
        return self._ranking[-1][0] if self._ranking else None

    def hold(self, file: str, size: int, amount: int) -> None:
        """Set the bytes held of a file, for which there must be room."""
        self.free += self.held.get(file, 0) - amount
        if amount:
            self.held[file], self.sizes[file] = amount, size
        else:
            del self.held[file], self.sizes[file]
        self.version += 1

    def amounts(self, files: int) -> Ints:
        """Return the bytes held of so many files, of which those that are held come first."""
        amounts = np.zeros(files, np.int64)
        amounts[: len(self.held)] = list(self.held.values())
        return amounts

    def rank(self, parts: Parts) -> None:
        """Rank what is held, whose files are the first of `parts`."""
        files, ends = list(self.held), parts.ends
        amounts = self.amounts(ends.shape[1])
        part, column = np.nonzero(ends[:-1] < np.minimum(amounts, ends[1:]))
        order = np.argsort(-parts.worth[part, column], kind="stable")
        part, column = part[order], column[order]
        names = [files[index] for index in column.tolist()]
        worth, rest = parts.worth[part, column].tolist(), ends[part, column].tolist()
        self._ranking = list(zip(worth, names, rest, strict=True))
        self.spared.clear()

    def place(self, file: str, parts: list[tuple[int, float]]) -> None:
        """Add one file to the ranking, given the end and the worth of each of its parts."""
        rest = 0
        for end, worth in parts:
            if rest < min(end, self.held[file]):
                insort(self._ranking, (worth, file, rest), key=lambda part: -part[0])
            rest = end
        self.spared.discard(file)

    def make_room(self, room: int, worth: float, but: str | None = None) -> Changes | None:
        """Free so many bytes by giving up parts of less worth. If that fails, change nothing."""
        cuts: Changes = {}
        short, place = room - self.free, len(self._ranking)
        while short > 0:
            place -= 1
            if place < 0 or self._ranking[place][0] >= worth:
                return None
            _, file, rest = self._ranking[place]
            amount = cuts.get(file, self.held.get(file, 0))
            if amount > rest and file != but and file not in self.spared:
                short -= amount - rest
                cuts[file] = rest
        del self._ranking[place:]
        for file, rest in cuts.items():
            self.hold(file, self.sizes[file], rest)
        return cuts

    def grow(self, file: str, size: int, amount: int, worth: float) -> Changes:
        """Hold more of a file if room can be made, and otherwise change nothing."""
        cuts = self.make_room(amount - self.held.get(file, 0), worth, but=file)
        if cuts is None:
            return {}
        self.hold(file, size, amount)
        self.spared.add(file)
        return cuts | {file: amount}

    def drop(self, file: str) -> None:
        """Give up all of a file, if any is held."""
        if file in self.held:
            self.hold(file, 0, 0)
