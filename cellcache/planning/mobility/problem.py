"""The storage problem, eq. (3)-(5), as arrays."""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellcache.config.arrays import Bools, Floats, Indices, Ints
from cellcache.config.errors import InputError
from cellcache.config.scenario import Mobility, Scenario
from cellcache.config.units import format_size
from cellcache.planning.mobility.chain import Chain
from cellcache.planning.mobility.walks import Walks, list_walks

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class StorageProblem:
    """What to store for moving users. Helpers and files are numbered in the scenario's order."""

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

    @cached_property
    def walks(self) -> Walks | None:
        """Every walk that can happen, or None if they are too many to list."""
        return list_walks(self.chain)

    @cached_property
    def too_large(self) -> Bools:
        """(files,) those that not even the fastest helper can send within the deadline."""
        return self.sizes > self.chain.deadline * int(self.slot_bytes.max())

    def served(self, walks: Walks, stored: Floats) -> Floats:
        """Return the share of each group's requests that complete, given (helpers, files) bytes."""
        return walks.served(stored[:, None], self.sizes, self.slot_bytes, self.popularity).ravel()


def storage_problem(scenario: Scenario, pinned: Bools | None = None) -> StorageProblem:
    """Turn a scenario into arrays. `pinned` is (helpers, files), and must fit the caches."""
    if scenario.mobility is None:
        raise InputError("the scenario has no mobility, so there are no moving users to plan for")
    if pinned is None:
        pinned = np.zeros((len(scenario.helpers), len(scenario.files)), bool)
    popularity, profile = _profiles(scenario)
    problem = StorageProblem(
        sizes=np.array([file.size for file in scenario.files]),
        cache_bytes=np.array([helper.cache for helper in scenario.helpers]),
        slot_bytes=np.array([helper.slot_bytes for helper in scenario.helpers]),
        pinned=pinned,
        popularity=popularity,
        chain=_chain(scenario, scenario.mobility, profile),
    )
    _warn_of_large_files(scenario, problem)
    return problem


def _profiles(scenario: Scenario) -> tuple[Floats, Indices]:
    def row(weights: dict[str, float] | None) -> bytes:
        shares = np.array([(weights or {}).get(file.id, 0.0) for file in scenario.files])
        return bytes((shares / (shares.sum() or 1)).data)

    general = row(scenario.popularity)
    rows: dict[bytes, int] = {}
    profile = [
        rows.setdefault(row(helper.popularity) if helper.popularity else general, len(rows))
        for helper in scenario.helpers
    ]
    return np.array([np.frombuffer(shares) for shares in rows]), np.array(profile, np.int32)


def _chain(scenario: Scenario, mobility: Mobility, profile: Indices) -> Chain:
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


def _warn_of_large_files(scenario: Scenario, problem: StorageProblem) -> None:
    [hopeless] = np.nonzero(problem.too_large & problem.popularity.any(axis=0))
    if len(hopeless):
        first, slots = scenario.files[hopeless[0]], problem.chain.deadline
        log.warning(
            "%d of %d files are too large to download in time, so their requests always fail: "
            "%r is %s, but a user collects at most %s (deadline_slots %d times slot_bytes %s)",
            len(hopeless),
            len(scenario.files),
            first.id,
            format_size(first.size),
            format_size(slots * int(problem.slot_bytes.max())),
            slots,
            format_size(int(problem.slot_bytes.max())),
        )
