"""The storage problem, eq. (3)-(5): for the real files, and on bundles, as a solver sees it."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cellcache.config.arrays import Bools, Floats, Indices, Ints
from cellcache.config.catalogue import Catalogue
from cellcache.config.errors import InputError
from cellcache.config.scenario import Mobility, Scenario
from cellcache.config.units import format_size
from cellcache.planning.bundles import Bundles
from cellcache.planning.mobility.chain import Chain
from cellcache.planning.mobility.popularity import FilePopularity, PopularityBySize
from cellcache.planning.mobility.walks import Walks, list_walks

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class MovingUsers:
    """Where users go and which files they want. No array here is of helpers by files."""

    catalogue: Catalogue
    popularity: FilePopularity
    chain: Chain
    cache_bytes: Ints
    slot_bytes: Ints

    @classmethod
    def of(cls, scenario: Scenario, catalogue: Catalogue | None = None) -> Self:
        """Turn a scenario into arrays, and warn of files that can never arrive in time."""
        if scenario.mobility is None:
            raise InputError(
                "the scenario has no mobility, so there are no moving users to plan for"
            )
        catalogue = catalogue or Catalogue.of(scenario)
        popularity, profile = FilePopularity.of(scenario, catalogue)
        users = cls(
            catalogue,
            popularity,
            chain_of(scenario, scenario.mobility, profile),
            cache_bytes=np.array([helper.cache for helper in scenario.helpers]),
            slot_bytes=np.array([helper.slot_bytes for helper in scenario.helpers]),
        )
        _warn_of_large_files(users)
        return users

    @cached_property
    def walks(self) -> Walks | None:
        """Every walk that can happen, or None if they are too many to list."""
        return list_walks(self.chain)

    @property
    def most_bytes(self) -> int:
        """What the fastest helper can send within the deadline."""
        return self.chain.deadline * int(self.slot_bytes.max())

    @cached_property
    def demand(self) -> Floats:
        """(files,) the probability that a request is for each file, wherever it starts."""
        starts = np.bincount(self.chain.profile, self.chain.initial).astype(float)
        return self.popularity.mean(starts, len(self.catalogue))

    def problem(self, bundles: Bundles, pinned: Bools | None = None) -> "StorageProblem":
        """State the problem on bundles. `pinned` is (helpers, bundles), and must fit the caches."""
        helpers = len(self.cache_bytes)
        return StorageProblem(
            sizes=bundles.sizes,
            cache_bytes=self.cache_bytes,
            slot_bytes=self.slot_bytes,
            pinned=np.zeros((helpers, len(bundles)), bool) if pinned is None else pinned,
            popularity=self.popularity.by_bundle(bundles),
            chain=self.chain,
            bundles=bundles,
            users=self,
        )


@dataclass(frozen=True, eq=False)
class StorageProblem:
    """What to store for moving users. Helpers are numbered in the scenario's order.

    To a solver a bundle is one file, so the solvers, and the shapes here, say "files". Only
    `scale` tells the two apart.
    """

    sizes: Ints
    """(files,) bytes, |O_i|."""
    cache_bytes: Ints
    """(helpers,) |C_h|."""
    slot_bytes: Ints
    """(helpers,) what a user can download in one slot, b_h."""
    pinned: Bools
    """(helpers, files) whole files that a helper must hold."""
    popularity: Floats
    """(profiles, files) P_{i/h}. Helpers with the same popularity share a row: `chain.profile`."""
    chain: Chain
    bundles: Bundles
    users: MovingUsers

    @property
    def walks(self) -> Walks | None:
        """Every walk that can happen, or None if they are too many to list."""
        return self.users.walks

    @cached_property
    def scale(self) -> Floats:
        """(files,) the bytes of a bundle that one downloaded byte stands for; 1 for a single file.

        A bundle takes the room of all its files, but a user wants only one. Reckoning with the
        largest means that what completes for the bundle completes for each file.
        """
        return self.sizes / self.bundles.largest

    @cached_property
    def by_size(self) -> PopularityBySize:
        return PopularityBySize(self.users.popularity, self.bundles)

    def served(self, walks: Walks, stored: Floats) -> Floats:
        """Return the share of each group's requests that complete, given (helpers, files) bytes.

        Of a bundle it counts all files or none. `failure` also counts the smaller ones alone.
        """
        plans = stored[:, None]
        return walks.served(plans, self.sizes, self.scale, self.slot_bytes, self.popularity).ravel()


def storage_problem(scenario: Scenario, pinned: Bools | None = None) -> StorageProblem:
    """State a scenario's problem file by file. `pinned` is (helpers, files)."""
    users = MovingUsers.of(scenario)
    return users.problem(Bundles.singles(users.catalogue), pinned)


def chain_of(scenario: Scenario, mobility: Mobility, profile: Indices) -> Chain:
    """Turn movement among the scenario's helpers into arrays."""
    number = {helper.id: index for index, helper in enumerate(scenario.helpers)}
    moves = sorted(
        (number[source], number[target], probability)
        for source, row in mobility.transitions.items()
        for target, probability in row.items()
        if probability
    )
    source, target, probability = map(np.array, zip(*moves, strict=True))
    return Chain(
        deadline=mobility.deadline_slots,
        initial=np.array([mobility.initial.get(helper, 0.0) for helper in number]),
        profile=profile,
        source=source,
        target=target,
        probability=probability,
    )


def _warn_of_large_files(users: MovingUsers) -> None:
    catalogue, wanted = users.catalogue, users.popularity.file
    hopeless = np.unique(wanted[catalogue.sizes[wanted] > users.most_bytes])
    if len(hopeless):
        log.warning(
            "%d of %d files are too large to download in time, so their requests always fail: "
            "%r is %s, but a user collects at most %s (deadline_slots %d times slot_bytes %s)",
            len(hopeless),
            len(catalogue),
            catalogue.ids[hopeless[0]],
            format_size(catalogue.sizes[hopeless[0]]),
            format_size(users.most_bytes),
            users.chain.deadline,
            format_size(int(users.slot_bytes.max())),
        )
