"""A scenario's files as arrays, which is how code should go through a million of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cellcache.config.arrays import Ints
from cellcache.config.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The files, numbered in the scenario's order."""

    ids: list[str]
    sizes: Ints
    """(files,) bytes."""

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Return the catalogue of a scenario."""
        files = scenario.files
        return cls([file.id for file in files], np.array([file.size for file in files], np.int64))

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def number(self) -> dict[str, int]:
        """The number of each id."""
        return dict(zip(self.ids, range(len(self)), strict=True))

    def numbers(self, ids: list[str]) -> Ints:
        """Return the number of each id, or -1 for one that the catalogue lacks."""
        if ids == self.ids:
            return np.arange(len(self))
        find = self.number.get
        return np.array([find(file, -1) for file in ids], np.int64)
