"""Which whole files each helper holds, in memory that follows the copies and not the catalogue."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cellcache.config.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Caches:
    """The thesis's x, as a list of copies: each once, by helper and then by file."""

    shape: tuple[int, int]
    """The numbers of helpers and of files."""
    helper: Ints
    """(copies,)"""
    file: Ints
    """(copies,)"""

    @classmethod
    def of(cls, cached: "Bools | Caches") -> "Caches":
        """Take caches in either form: as they are, or as a (helpers, files) array."""
        if isinstance(cached, Caches):
            return cached
        helpers, files = np.shape(cached)
        return cls((helpers, files), *np.nonzero(cached))

    @classmethod
    def from_pairs(cls, shape: tuple[int, int], helper: Ints, file: Ints) -> Self:
        """Take copies in any order, with any repeats."""
        cells = np.unique(np.asarray(helper, np.int64) * shape[1] + np.asarray(file, np.int64))
        return cls(shape, *np.divmod(cells, shape[1]))

    def holds(self, helper: Ints, file: Ints) -> Bools:
        """Return, for each pair, whether the helper holds the file."""
        files = self.shape[1]
        cells = np.r_[self.helper * files + self.file, self.shape[0] * files]  # ends past any pair
        wanted = helper * files + file
        found: Bools = cells[np.searchsorted(cells, wanted)] == wanted
        return found

    def dense(self) -> Bools:
        """Return a (helpers, files) array: a byte for every pair, held or not."""
        cached = np.zeros(self.shape, bool)
        cached[self.helper, self.file] = True
        return cached
