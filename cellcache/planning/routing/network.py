"""The compact form of JCR: demands, the facilities that could serve them, and arcs between."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap
from typing import Self

import numpy as np

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.planning.routing.caches import Caches

LARGE_ARCS = 250_000
"""Past this a crowd is large: the search then spares the files that few users ask for."""


@dataclass(frozen=True, eq=False)
class Network:
    """F_JCR without its virtual clients, for files of any size.

    A demand is all requests for one file by the users who have one range. A facility is a file at
    a helper, a_hi, and is open if the file is cached. Amounts of data are in a unit that divides
    every size, so with equal sizes they count files and requests.
    """

    size: Ints
    """(files,)"""
    cache: Ints
    """(helpers,)"""
    bandwidth: Ints
    """(helpers,)"""
    demand_file: Ints
    """(demands,)"""
    demand_count: Ints
    """(demands,) requests."""
    helper: Ints
    """(facilities,) in rising order."""
    file: Ints
    """(facilities,)"""
    arc_demand: Ints
    """(arcs,)"""
    arc_facility: Ints
    """(arcs,) in rising order."""

    @classmethod
    def of(
        cls,
        *,
        size: Ints,
        cache: Ints,
        bandwidth: Ints,
        demand_file: Ints,
        demand_count: Ints,
        arc_demand: Ints,
        arc_helper: Ints,
    ) -> Self:
        """Return the network that has a facility wherever an arc needs one."""
        key = arc_helper * len(size) + demand_file[arc_demand]
        order = np.argsort(key, kind="stable")
        facilities, arc_facility = np.unique(key[order], return_inverse=True)
        helper, file = np.divmod(facilities, len(size))
        demands = demand_file, demand_count
        return cls(size, cache, bandwidth, *demands, helper, file, arc_demand[order], arc_facility)

    @cached_property
    def equal_sizes(self) -> bool:
        return bool((self.size == 1).all())

    @cached_property
    def volume(self) -> Ints:
        """(demands,) the data asked for."""
        return self.demand_count * self.size[self.demand_file]

    @cached_property
    def arc_helper(self) -> Ints:
        return self.helper[self.arc_facility]

    @cached_property
    def arc_size(self) -> Ints:
        return self.size[self.file][self.arc_facility]

    @cached_property
    def arc_limit(self) -> Ints:
        """(arcs,) the most requests that each can carry."""
        most: Ints = self.bandwidth[self.arc_helper] // self.arc_size
        return most.clip(max=self.demand_count[self.arc_demand])

    @cached_property
    def slices(self) -> list[tuple[slice, slice]]:
        """For each helper, its facilities and its arcs."""
        first = np.searchsorted(self.helper, np.arange(len(self.cache) + 1))
        cuts = first.tolist(), np.searchsorted(self.arc_facility, first).tolist()
        return list(zip(*(starmap(slice, pairwise(cut)) for cut in cuts), strict=True))

    def by_facility(self, of_arcs: Ints) -> Ints:
        return totals(self.arc_facility, of_arcs, len(self.helper))

    def by_demand(self, of_arcs: Ints) -> Ints:
        return totals(self.arc_demand, of_arcs, len(self.demand_count))

    def by_helper(self, of_arcs: Ints) -> Ints:
        return totals(self.arc_helper, of_arcs, len(self.cache))

    def only(self, facilities: Bools) -> Self:
        """Return the network with fewer facilities. Helpers and demands keep their numbers."""
        arcs = facilities[self.arc_facility]
        return replace(
            self,
            helper=self.helper[facilities],
            file=self.file[facilities],
            arc_demand=self.arc_demand[arcs],
            arc_facility=(facilities.cumsum() - 1)[self.arc_facility[arcs]],
        )

    def caches(self, opened: Bools) -> Caches:
        """Return the copies that the open facilities stand for."""
        return Caches((len(self.cache), len(self.size)), self.helper[opened], self.file[opened])

    def opened(self, cached: Bools | Caches) -> Bools:
        """Return the facilities that these caches open."""
        return Caches.of(cached).holds(self.helper, self.file)

    def ranked(self, score: Floats | Ints) -> Ints:
        """Return the facilities helper by helper, the highest score first, ties in file order."""
        return np.lexsort((-score, self.helper))

    def leading(self, score: Floats | Ints, room: Floats) -> Bools:
        """Return each helper's facilities, from the highest score down, until its room is full."""
        order = self.ranked(score)
        helper, size = self.helper[order], self.size[self.file[order]]
        listed = np.zeros(len(order), bool)
        listed[order] = running_totals(helper, size) <= room[helper]
        return listed

    def fill(self, score: Floats | Ints) -> Bools:
        """Open at each helper, from the highest score down, every facility that still fits."""
        opened, room = np.zeros(len(score), bool), self.cache.copy()
        waiting = self.ranked(score)
        while len(waiting):
            helper, size = self.helper[waiting], self.size[self.file[waiting]]
            taken = running_totals(helper, size) <= room[helper]
            opened[waiting[taken]] = True
            room -= totals(helper[taken], size[taken], len(room))
            waiting = waiting[~taken & (size <= room[helper])]
        return opened


def totals(group: Ints, values: Ints, groups: int) -> Ints:
    """Sum by group, exactly: `np.bincount` would go through floats."""
    sums = np.zeros(groups, np.int64)
    np.add.at(sums, group, values)
    return sums


def running_totals(group: Ints, values: Ints) -> Ints:
    """Return cumulative sums that start again with each group. Groups are in rising order."""
    sums = values.cumsum()  # it may wrap round, and the differences are still right
    sums -= (sums - values)[np.searchsorted(group, group)]
    return sums


def spans(starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """Unroll ranges of integers. Return which range each member is from, and the member."""
    which = np.repeat(np.arange(len(starts)), lengths)
    return which, np.arange(len(which)) + (starts - lengths.cumsum() + lengths)[which]
