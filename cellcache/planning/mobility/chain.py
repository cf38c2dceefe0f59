"""The Markov chain that users follow, and what a helper works out from it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from cellcache.config.arrays import Floats, Indices, Ints
from cellcache.config.documents import Model
from cellcache.config.limits import MAX_DEADLINE_SLOTS
from cellcache.planning.mobility.checks import MAX_CELLS, check, require
from cellcache.planning.mobility.ragged import row_starts

ALMOST_ONE = 1 + 1e-9
"""The most that a probability can be after rounding."""


class Chain(Model):
    """How users move. In a message it is the part that leads to one helper, which is number 0."""

    deadline: int = Field(ge=1, le=MAX_DEADLINE_SLOTS)
    """The slots that a request may take, d."""
    initial: Floats
    """(helpers,) the probability that a request starts at each helper, P_init."""
    profile: Indices
    """(helpers,) which row of the popularity such a request follows."""
    source: Indices
    """(moves,) the helper that each possible move leaves, in rising order."""
    target: Indices
    """(moves,) the helper that it reaches."""
    probability: Floats
    """(moves,) its probability, M[source, target]."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        helpers, moves = self.initial.size, self.source.size
        require(helpers, "a chain needs a helper")
        check("initial", self.initial, (helpers,), ALMOST_ONE)
        check("profile", self.profile, (helpers,), helpers - 1)
        check("source", self.source, (moves,), helpers - 1)
        check("target", self.target, (moves,), helpers - 1)
        check("probability", self.probability, (moves,), ALMOST_ONE)
        leaving = np.bincount(self.source, self.probability, helpers)
        require(leaving.max() <= ALMOST_ONE, "the moves from a helper sum to more than 1")
        return self

    @cached_property
    def first_move(self) -> Ints:
        """(helpers + 1,) where each helper's moves begin."""
        return row_starts(self.source, len(self.initial))

    def sample(self, count: int, rng: np.random.Generator) -> Ints:
        """Draw (count, deadline) walks, eq. (1)."""
        starts = rng.choice(len(self.initial), count, p=self.initial)
        return self.walk_on(starts, rng.random((self.deadline - 1, count)))

    def walk_on(self, starts: Ints, draws: Floats) -> Ints:
        """Return the walks from given helpers that (deadline - 1, count) uniform draws choose."""
        walks = np.empty((len(starts), self.deadline), np.int64)
        walks[:, 0] = starts
        # The moves of all helpers lie end to end on one line, so one search serves every walk.
        line = np.append(0, self.probability.cumsum())
        for slot, draw in enumerate(draws, 1):
            here = walks[:, slot - 1]
            move = np.searchsorted(line, line[self.first_move[here]] + draw, "right")
            walks[:, slot] = self.target[np.minimum(move, self.first_move[here + 1]) - 1]
        return walks

    def first_passages(self, helper: int) -> Iterator[Floats]:
        """Yield r[:, helper](l) for l = 1 to d - 1: eq. (16), and eq. (15) as corrected.

        r[i, j](l), the probability that a walk from i next meets j after exactly l moves, is the
        sum over k != j of M[i, k] * r[k, j](l - 1).
        """
        onward = np.zeros(len(self.initial))
        onward[helper] = 1
        for _ in range(self.deadline - 1):
            flow = self.probability * onward[self.target]
            passage = np.bincount(self.source, flow, len(onward)).astype(float)
            yield passage
            onward = passage.copy()
            onward[helper] = 0

    def meetings(self, helper: int, most: int) -> Floats:
        """Return the probability that a walk meets the helper at least k = 1..`most` times.

        The result is (profiles, most), split by the profile of the walk's first helper. Times
        the popularity it is eq. (14), up to the constant pi(0) * alpha.
        """
        require(len(self.initial) * self.deadline <= MAX_CELLS, "the chain is too large")
        # first[t, i]: a walk from i first meets the helper in slot t.
        first = np.array([np.zeros(len(self.initial)), *self.first_passages(helper)])
        returns = first[:, helper].copy()
        first[:, helper] = 0
        first[0, helper] = 1
        # again[k, t]: a user who is there in slot t returns at least k times before the deadline.
        again = np.empty((most, self.deadline))
        took = np.eye(1, self.deadline)[0]
        for k in range(most):
            again[k] = took.cumsum()[::-1]
            took = np.convolve(took, returns)[: self.deadline]
        meetings = np.zeros((self.profile.max() + 1, most))
        np.add.at(meetings, self.profile, (again @ first * self.initial).T)
        return meetings
