"""The popularity of the real files, and sums of it over bundles."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cellcache.config.arrays import Floats, Indices, Ints
from cellcache.config.catalogue import Catalogue
from cellcache.config.scenario import Scenario
from cellcache.planning.bundles import Bundles


@dataclass(frozen=True, eq=False)
class FilePopularity:
    """P_{i/h} with the zeros left out. Helpers with the same popularity share a *profile*."""

    profile: Ints
    """(entries,) in rising order. Every profile has some."""
    file: Ints
    """(entries,)"""
    share: Floats
    """(entries,) the probability that a request which follows the profile is for the file."""

    @classmethod
    def of(cls, scenario: Scenario, catalogue: Catalogue) -> tuple[Self, Indices]:
        """Return a scenario's popularity, and the (helpers,) profile of each helper."""

        def row(weights: dict[str, float]) -> tuple[bytes, bytes]:
            files = catalogue.numbers(list(weights))
            order = files.argsort(kind="stable")
            shares = np.fromiter(weights.values(), float, len(weights))[order]
            shares /= shares.sum()
            return files[order][shares > 0].tobytes(), shares[shares > 0].tobytes()

        general = row(scenario.popularity or {})
        rows: dict[tuple[bytes, bytes], int] = {}
        profile = [
            rows.setdefault(row(helper.popularity) if helper.popularity else general, len(rows))
            for helper in scenario.helpers
        ]
        files = [np.frombuffer(files, np.int64) for files, _ in rows]
        popularity = cls(
            np.arange(len(rows)).repeat(list(map(len, files))),
            np.concatenate(files),
            np.concatenate([np.frombuffer(shares) for _, shares in rows]),
        )
        return popularity, np.array(profile, np.int32)

    @property
    def profiles(self) -> int:
        return int(self.profile[-1]) + 1

    def by_bundle(self, bundles: Bundles) -> Floats:
        """Return the (profiles, bundles) probability that a request is for a file of the bundle."""
        cell = self.profile * len(bundles) + bundles.label[self.file]
        sums = np.bincount(cell, self.share, self.profiles * len(bundles))
        return sums.astype(float, copy=False).reshape(self.profiles, -1)

    def mean(self, weights: Floats, files: int) -> Floats:
        """Return the (files,) popularity of a mixture with (profiles,) weights."""
        return np.bincount(self.file, self.share * weights[self.profile], files).astype(float)


class PopularityBySize:
    """Sums over the files of a bundle that are smaller, or larger, than some size.

    Helpers store the same fraction of them all, but only the smaller may arrive in time. The
    methods take arrays of profiles, bundles and sizes that broadcast together.
    """

    def __init__(self, popularity: FilePopularity, bundles: Bundles) -> None:
        sizes = bundles.catalogue.sizes[popularity.file]
        self._bundles = len(bundles)
        self._sizes, rank = np.unique(sizes, return_inverse=True)
        keys = self._key(popularity.profile, bundles.label[popularity.file], rank)
        order = keys.argsort()
        self._keys = keys[order]
        self._shares = np.append(0, popularity.share[order].cumsum())
        self._per_byte = np.append(0, (popularity.share / sizes)[order].cumsum())

    def up_to(self, profile: Ints | Indices, bundle: Ints, size: Floats) -> Floats:
        """Return the popularity of the files of at most that size."""
        start, end = self._place(profile, bundle, 0), self._place(profile, bundle, size)
        return np.asarray(self._shares[end] - self._shares[start])

    def per_byte_above(self, profile: Ints | Indices, bundle: Ints, size: Floats) -> Floats:
        """Return the sum of popularity over size, for the larger files."""
        start, end = self._place(profile, bundle, size), self._place(profile, bundle, np.inf)
        return np.asarray(self._per_byte[end] - self._per_byte[start])

    def _place(self, profile: Ints | Indices, bundle: Ints, size: Floats | float) -> Ints:
        rank = np.asarray(self._sizes.searchsorted(size, "right"))
        return self._keys.searchsorted(self._key(profile, bundle, rank))

    def _key(self, profile: Ints | Indices, bundle: Ints | Indices, rank: Ints) -> Ints:
        cell = profile.astype(np.int64) * self._bundles + bundle
        return cell * (len(self._sizes) + 1) + rank
