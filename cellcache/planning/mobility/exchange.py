"""What the coordinator asks a helper while storage is planned, and what the helper answers."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cellcache.config.arrays import Floats, Indices, Ints
from cellcache.config.documents import Model
from cellcache.config.limits import MAX_BYTES, MAX_DEADLINE_SLOTS, MAX_FILES
from cellcache.planning.mobility.chain import ALMOST_ONE, Chain
from cellcache.planning.mobility.checks import check, require
from cellcache.planning.mobility.walks import Walks

MAX_PLANS = 256
"""How many plans one question may be about."""


class Subproblem(Model):
    """The files, and the part of the chain and of the demand that leads to one helper."""

    sizes: Ints
    """(files,) the bytes of each file."""
    pinned: Indices
    """The files that the helper must hold whole."""
    popularity: Floats
    """(profiles, files) request probabilities, one row for each kind of area nearby."""
    chain: Chain
    """The helpers from which a walk can reach this one in time, and their moves."""
    largest: Ints | None = None
    """(files,) if the files are bundles, the bytes of the largest real file in each."""
    counts: Indices | None = None
    """(files,) for HUA on bundles, how many real files each has. Without it, bundles are
    ranked by popularity per byte."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        files = self.sizes.size
        check("sizes", self.sizes, (files,), MAX_BYTES)
        require(1 <= files <= MAX_FILES and self.sizes.all(), "a file or its size is missing")
        check("pinned", self.pinned, (None,), files - 1)
        check("popularity", self.popularity, (self.chain.profile.max() + 1, files), ALMOST_ONE)
        for name, array in (("largest", self.largest), ("counts", self.counts)):
            if array is not None:
                check(name, array, (files,), MAX_BYTES)
                require(array.all() and (array <= self.sizes).all(), f"{name} does not fit sizes")
        return self

    @property
    def longest_downloads(self) -> Ints:
        """(files,) the most bytes that one request for each needs."""
        return self.sizes if self.largest is None else self.largest


class Neighbourhood(Model):
    """The walks through one helper, before and after it. That helper is number 0."""

    walks: Walks
    """The walks, in groups: all of them, or a sample if they are too many."""
    popularity: Floats
    """(profiles, files) request probabilities where those walks start."""
    slot_bytes: Ints
    """(helpers,) what a user can download in one slot from each helper on those walks."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check("slot_bytes", self.slot_bytes, (None,), MAX_BYTES)
        require(len(self.slot_bytes), "slot_bytes is empty")
        check("helper", self.walks.helper, (None,), len(self.slot_bytes) - 1)
        check("popularity", self.popularity, (None, None), ALMOST_ONE)
        check("profile", self.walks.profile, (None,), len(self.popularity) - 1)
        return self


class Stored(Model):
    """The bytes that helpers store under one or more plans, with the zeros left out."""

    plans: int = Field(ge=1, le=MAX_PLANS)
    """How many plans these are."""
    cells: Indices
    """Positions in an array of (helpers, plans, files), counted row by row."""
    amounts: Floats
    """The bytes at each position."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.cells.shape == self.amounts.shape, "cells and amounts differ in shape")
        check("amounts", self.amounts, (None,), MAX_BYTES)
        return self

    @classmethod
    def of(cls, stored: Floats) -> Self:
        """Pack an array of (helpers, plans, files), or one helper's (plans, files)."""
        cells = np.flatnonzero(stored > 0)
        return cls(plans=stored.shape[-2], cells=cells, amounts=stored.ravel()[cells])

    def unpack(self, files: int) -> Floats:
        """Return one helper's (plans, files)."""
        check("cells", self.cells, (None,), self.plans * files - 1)
        stored = np.zeros(self.plans * files)
        stored[self.cells] = self.amounts
        return stored.reshape(self.plans, files)


class Question(Model):
    """One step of planning for one helper."""

    task: Literal["popular", "knapsack", "reply", "draft"]
    """`popular`: fill the cache with the most popular whole files. `knapsack`: maximise the
    expected download. `reply`: serve the most requests, given what the neighbours hold.
    `draft`, for bundles only: likewise, but amounts are sizes times the chance of storing all."""
    statistics: Subproblem | None = None
    """Sent with the first question of a round, which is the only one that can be a `knapsack`."""
    neighbourhood: Neighbourhood | None = None
    """Sent with the first `reply` or `draft` of a round."""
    stored: Stored | None = None
    """For `reply`, what the helper and its neighbours hold in each plan that is being tried."""
    parts: int = Field(1, ge=1, le=MAX_DEADLINE_SLOTS)
    """For `popular`, store one of this many equal parts of each file instead of all of it."""
    exploring: bool = False
    """For `reply`, give spare room to a random file instead of to popular whole files."""
    seed: int = Field(0, ge=0, lt=2**32)
    """For `reply`, the source of its random choices."""
    temperature: float | None = Field(None, ge=0.01, le=10)
    """For `draft`, how undecided the helper may be. Without it, the helper must decide."""


class Answer(Model):
    """What a helper would store."""

    stored: Stored
    """Its holdings, pins included, for each plan of the question."""
    expected_download: float | None = Field(None, ge=0)
    """For `knapsack`, the share of the requested file that a user gets here, on average."""


@dataclass(frozen=True, eq=False)
class StorageResult:
    """What a storage solver decided.

    Attributes:
        allocation: The (helpers, files) stored fractions, x. They must fit the caches and be 1
            wherever the problem has a pin.
        failure_lower_bound: If the solver proved it, the failure probability that no allocation
            with these pins can go below.
    """

    allocation: Floats
    failure_lower_bound: float | None = None


Steps = Generator[dict[int, Question], dict[int, Answer], StorageResult]
"""The coordinator's side of a solver: it yields questions by helper, and is sent the answers."""
