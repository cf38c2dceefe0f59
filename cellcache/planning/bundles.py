"""Bundles: sets of files that a plan treats alike.

Each helper stores the same fraction of every file in a bundle, and pins all of them or none. So a
plan is an array of helpers by bundles, however many files there are. In a small catalogue each
file is a bundle of its own. `mobility/bundling.py` decides which files go together.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cellcache.config.allocation import Members
from cellcache.config.arrays import Floats, Indices, Ints
from cellcache.config.catalogue import Catalogue
from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_BYTES, MAX_HELPERS_TIMES_BUNDLES

SMALL_CATALOGUE = 256
"""Up to this many files are never bundled."""


@dataclass(frozen=True, eq=False)
class Bundles:
    """A division of a catalogue into bundles, which are numbered from 0. None is empty."""

    catalogue: Catalogue
    label: Indices
    """(files,) the bundle of each file."""

    @classmethod
    def singles(cls, catalogue: Catalogue) -> Self:
        """Make each file the bundle with its own number."""
        return cls(catalogue, np.arange(len(catalogue), dtype=np.int32))

    @classmethod
    def whole(cls, catalogue: Catalogue) -> Self:
        """Put all files in one bundle, to be split."""
        return cls(catalogue, np.zeros(len(catalogue), np.int32))

    @classmethod
    def coarsest(cls, catalogue: Catalogue) -> Self:
        """Return the fewest bundles that a plan may have: one, or singles in a small catalogue."""
        return cls.singles(catalogue) if len(catalogue) <= SMALL_CATALOGUE else cls.whole(catalogue)

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def counts(self) -> Ints:
        """(bundles,) how many files each has."""
        return np.bincount(self.label)

    @cached_property
    def is_singles(self) -> bool:
        """Whether bundle n is file n."""
        return len(self) == len(self.label) and bool((np.diff(self.label) == 1).all())

    @cached_property
    def sizes(self) -> Ints:
        """(bundles,) the bytes of all its files: the room that it takes."""
        if self.total(self.catalogue.sizes).max() > MAX_BYTES:
            raise InputError("the catalogue is past the limit of 2^62 bytes in all")
        return self._reduced(np.add, self.catalogue.sizes, 0)

    @cached_property
    def largest(self) -> Ints:
        """(bundles,) the bytes of its largest file, which takes longest to download."""
        return self._reduced(np.maximum, self.catalogue.sizes, 0)

    @cached_property
    def smallest(self) -> Ints:
        """(bundles,) the bytes of its smallest file."""
        return self._reduced(np.minimum, self.catalogue.sizes, MAX_BYTES)

    @cached_property
    def first(self) -> Ints:
        """(bundles,) the number of its first file."""
        return self._reduced(np.minimum, np.arange(len(self.label)), len(self.label))

    @cached_property
    def members(self) -> Members:
        """The ids in each bundle, in the catalogue's order."""
        ids = np.array(self.catalogue.ids, object)[self.label.argsort(kind="stable")].tolist()
        ends = self.counts.cumsum().tolist()
        return Members([ids[start:end] for start, end in zip([0, *ends], ends, strict=False)])

    def total(self, per_file: NDArray[Any]) -> Floats:
        """Sum (files,) values by bundle."""
        return np.bincount(self.label, per_file).astype(float)

    def split(self, keys: NDArray[Any]) -> tuple[Self, Ints]:
        """Part the files whose (files,) keys differ. Return the result, and each part's parent.

        `allocation[:, parent]` is the same plan on the finer bundles. The part with the most
        files keeps its parent's number, so that few labels change.
        """
        if (keys == keys[self.first][self.label]).all():
            return self, np.arange(len(self))
        kinds, kind = np.unique(keys, return_inverse=True)
        parts, part, counts = np.unique(
            self.label * np.int64(len(kinds)) + kind, return_inverse=True, return_counts=True
        )
        parent = parts // len(kinds)
        order = np.lexsort((-counts, parent))
        heir = np.diff(parent[order], prepend=-1) > 0
        order = np.concatenate((order[heir], order[~heir]))
        return type(self)(self.catalogue, order.argsort().astype(np.int32)[part]), parent[order]

    def split_by(self, helper: Ints, file: Ints, fraction: Floats | float) -> tuple[Self, Ints]:
        """Split so that the files of a bundle have the same entries, as `table` needs.

        A file's entries are named by the sum of their 64-bit hashes, which two of a million
        different files share with a chance of about 1e-7.
        """
        fractions = np.broadcast_to(fraction, helper.shape).astype(np.float64)
        keys = np.zeros(len(self.label), np.uint64)
        np.add.at(keys, file, _hash(_hash(helper.astype(np.uint64)) ^ fractions.view(np.uint64)))
        return self.split(keys)

    def table(self, helpers: int, helper: Ints, file: Ints, fraction: Floats | float) -> Floats:
        """Return the (helpers, bundles) array that has the given entries, and is 0 elsewhere."""
        self.check_size(helpers)
        table = np.zeros((helpers, len(self)))
        table[helper, self.label[file]] = fraction
        return table

    def check_size(self, helpers: int) -> None:
        """Raise `InputError` if an array of helpers by bundles would be too large."""
        if helpers * len(self) > MAX_HELPERS_TIMES_BUNDLES:
            raise InputError(
                f"{helpers:,} helpers times {len(self):,} bundles of like files is past the limit "
                f"of {MAX_HELPERS_TIMES_BUNDLES:,}"
            )

    def _reduced(self, operation: np.ufunc, values: Ints, start: int) -> Ints:
        result = np.full(len(self), start, np.int64)
        operation.at(result, self.label, values)
        return result


def _hash(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Scramble 64-bit words, with the constants of SplitMix64."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(31))
