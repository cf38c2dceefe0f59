"""Which files share a bundle.

Two files are interchangeable if they are about as popular per byte, in the same places, and take
about as many slots to download. So files are first sorted into *kinds*, by size and by place, and
ranked within each. A file's *depth* is the bytes of the files that a cache would rather hold:
those that are more popular per byte, and no slower to download. Neighbours in rank are then joined
into bundles that are small beside their depth. A file that is large beside it stays alone, and all
that lie deeper than a walk's caches could reach make one bundle, the tail.
"""

from dataclasses import dataclass

import numpy as np

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.config.limits import MAX_HELPERS_TIMES_BUNDLES
from cellcache.planning.bundles import Bundles
from cellcache.planning.mobility.problem import MovingUsers

ALONE_IF_PLACES_DIFFER = 5_000
"""Where helpers differ in popularity, few files are alike, so this many are still left alone."""
LOCAL = 1.5
"""A file belongs to the place where it is most popular, if that is this many times its average."""
CLASSES_PER_DOUBLING = 6
MAX_CLASSES = 24
BUNDLES_PER_PLACE = 24
"""What each place that has files of its own adds to the number of bundles aimed at."""
DRIFT = 2.0
"""A file leaves its bundle once both its depth and its popularity are off by this factor."""
TAIL = -1
"""The kind of the files that no cache should hold."""


@dataclass(frozen=True)
class Grain:
    """How finely a solver wants files bundled."""

    alone: int
    """In a catalogue of up to this many files, each is a bundle of its own."""
    per_cache: int
    """How many bundles should fill a small cache."""
    most: int
    """Past this many bundles, they are made larger."""
    whole_files: bool = False
    """Rank by popularity, not per byte, and ignore rates, as HUA does."""


def bundle(users: MovingUsers, grain: Grain, previous: Bundles | None = None) -> Bundles:
    """Bundle a catalogue. Files keep their `previous` bundle unless demand has really changed."""
    catalogue = users.catalogue
    alone = max(grain.alone, ALONE_IF_PLACES_DIFFER if users.popularity.profiles > 1 else 0)
    if len(catalogue) <= min(alone, MAX_HELPERS_TIMES_BUNDLES // len(users.cache_bytes)):
        return Bundles.singles(catalogue)
    ranking = Ranking(users, grain)
    label = ranking.joined(np.ones(len(catalogue), bool))
    if previous is not None and not previous.is_singles:
        kept = _kept(ranking, _labels_in(previous, users))
        if kept.max() <= 2 * label.max() + 16:  # else strays have piled up: start afresh
            label = kept
    return Bundles(catalogue, label.astype(np.int32))


class Ranking:
    """The kind, worth and depth of each file."""

    def __init__(self, users: MovingUsers, grain: Grain) -> None:
        sizes = self.sizes = users.catalogue.sizes.astype(float)
        caches = users.cache_bytes[users.cache_bytes > 0].astype(float)
        caches = caches if len(caches) else np.ones(1)
        place, self.worth = _places(users)
        if grain.whole_files:
            met, most, size_class = 1, caches.max(), np.zeros(len(sizes), np.int64)
        else:
            met = min(users.chain.deadline, len(users.cache_bytes))
            most = min(users.most_bytes, met * caches.max())
            size_class, self.worth = _size_classes(users, most), self.worth / sizes
        self.cache = float(np.quantile(caches, 0.1, method="lower"))
        """A small cache, which sets the size of the first bundles."""
        self.reach = 2 * met * caches.max()
        """The depth at which the tail begins."""
        useful = (self.worth > 0) & (sizes <= most)
        self.kind = np.where(useful, place * (size_class.max() + 1) + size_class, TAIL)
        order = np.lexsort((-self.worth, place))
        order = order[useful[order]]
        self.depth = np.full(len(sizes), self.reach)
        for each in np.unique(size_class[order]):
            rivals = order[size_class[order] <= each]
            own = size_class[rivals] == each
            self.depth[rivals[own]] = _before(sizes[rivals], place[rivals])[own]
        self.depth = self.depth.clip(self.cache / 4, self.reach)
        order = order[self.depth[order] < self.reach]
        self._order = order[self.kind[order].argsort(kind="stable")]
        self._most = grain.most + BUNDLES_PER_PLACE * len(np.unique(place[place > 0]))
        self.per_cache = float(grain.per_cache)
        while self.per_cache > 2 and self._cuts(self._order).sum() > self._most:
            self.per_cache /= 1.25

    def joined(self, chosen: Bools) -> Ints:
        """Bundle the chosen files among themselves, and return their labels, from 0."""
        order = self._order[chosen[self._order]]
        cuts = self._cuts(order)
        label = np.full(len(chosen), cuts.sum())
        label[order] = cuts.cumsum() - 1
        return label[chosen]

    def fullness(self, sizes: Floats, depth: Floats) -> Floats:
        """Return how many bundles so many bytes should make at that depth."""
        return sizes * self.per_cache / np.maximum(depth, self.cache)

    def _cuts(self, order: Ints) -> Bools:
        """Mark the files that begin a bundle, among those in order of kind and rank."""
        depth, fullness = self.depth[order], self.fullness(self.sizes[order], self.depth[order])
        band = np.floor(np.log2(depth / self.cache))
        cuts = np.ones(len(order), bool)
        cuts[1:] = (np.diff(self.kind[order]) != 0) | (np.diff(band) != 0)
        cuts[1:] |= (fullness[1:] > 0.5) | (fullness[:-1] > 0.5)
        cuts[1:] |= np.diff(np.floor(_before(fullness, cuts.cumsum()) + fullness / 2)) != 0
        return cuts


def _before(values: Floats, run: Ints) -> Floats:
    """Return the sum of the earlier values in each run of equal, rising numbers."""
    sums = values.cumsum() - values
    begins = np.diff(run, prepend=-1) != 0
    within: Floats = sums - sums[begins][begins.cumsum() - 1]
    return within


def _places(users: MovingUsers) -> tuple[Ints, Floats]:
    """Return each file's place, as 1 + a profile or else 0, and its popularity there."""
    popularity, demand = users.popularity, users.demand
    place, top = np.zeros(len(demand), np.int64), np.zeros(len(demand))
    if popularity.profiles == 1:
        return place, demand
    np.maximum.at(top, popularity.file, popularity.share)
    local = top > LOCAL * demand
    there = local[popularity.file] & (popularity.share == top[popularity.file])
    np.maximum.at(place, popularity.file[there], popularity.profile[there] + 1)
    return place, np.where(local, top, demand)


def _size_classes(users: MovingUsers, most: float) -> Ints:
    """Class 0 has the files that one slot delivers. The others are narrow, and none straddles a
    whole number of the usual helper's slots, where one byte more needs another meeting.
    """
    rates = users.slot_bytes[users.slot_bytes > 0].astype(float)
    slow, usual = np.quantile(rates, [0.1, 0.5], method="lower") if len(rates) else (1, 1)
    doublings = np.log2(max(most / slow, 1))
    steps = min(int(np.ceil(doublings * CLASSES_PER_DOUBLING)), MAX_CLASSES)
    edges = np.union1d(slow * 2 ** np.linspace(0, doublings, steps, False), usual * np.arange(1, 5))
    return edges.searchsorted(users.catalogue.sizes)


def _labels_in(previous: Bundles, users: MovingUsers) -> Ints:
    """Return the (files,) bundle that each file was in, or -1 for a new file."""
    was = previous.catalogue.numbers(users.catalogue.ids)
    return np.where(was >= 0, previous.label[was], -1).astype(np.int64)


def _kept(ranking: Ranking, label: Ints) -> Ints:
    """Return labels in which only new files, and those that have strayed, are bundled anew."""
    stays = label >= 0
    if stays.any():
        stays[stays] = _belong(ranking, np.flatnonzero(stays), label[stays])
    used = np.unique(label[stays])
    anew = ranking.joined(~stays)
    count = len(used) + anew.max(initial=-1) + 1
    # Numbers that fell free go to the bundles whose own is now too high, and to the new ones.
    free, high = np.setdiff1d(np.arange(count), used), used[used >= count]
    number = np.arange(label.max() + 1)
    number[high] = free[: len(high)]
    label[stays], label[~stays] = number[label[stays]], free[len(high) :][anew]
    return label


def _belong(ranking: Ranking, files: Ints, label: Ints) -> Bools:
    """Say which files are still like the middle one of their bundle."""
    _, label, counts = np.unique(label, return_inverse=True, return_counts=True)
    depth, worth, kind = ranking.depth[files], ranking.worth[files], ranking.kind[files]
    middle = np.lexsort((-worth, depth, label))[counts.cumsum() - 1 - counts // 2][label]

    def near(values: Floats) -> Bools:
        usual: Floats = values[middle]
        return (values <= DRIFT * usual) & (usual <= DRIFT * values)

    in_tail = depth[middle] >= ranking.reach
    alike: Bools = np.where(
        in_tail, near(depth), (near(depth) | near(worth)) & (kind == kind[middle])
    )
    # A bundle that has risen as a whole may be too coarse for its new depth.
    total = np.bincount(label, ranking.sizes[files]).astype(float)[label]
    fine: Bools = in_tail | (counts[label] == 1) | (ranking.fullness(total, depth[middle]) <= 4)
    return alike & fine
