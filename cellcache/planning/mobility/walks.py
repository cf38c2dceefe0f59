"""Walks, grouped by the helpers that they meet: the order of a walk changes no download."""

from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from cellcache.config.arrays import Floats, Indices, Ints
from cellcache.config.documents import Model
from cellcache.config.limits import MAX_DEADLINE_SLOTS, MAX_HELPERS
from cellcache.config.plan import COMPLETE
from cellcache.planning.mobility.chain import ALMOST_ONE, Chain
from cellcache.planning.mobility.checks import check, require
from cellcache.planning.mobility.ragged import entries_of

MAX_LISTING_WORK = 4_000_000
"""How many partial walks a listing may look at, over all slots."""
MAX_LISTED_SLOTS = 10_000_000
"""How large its result may be, as groups times the deadline."""
BLOCK_CELLS = 500_000
"""Groups times plans times files that are judged at once, to bound the memory."""


class Walks(Model):
    """Groups of walks. Those of a group make the same stops and follow the same popularity.

    A stop is a helper together with the number of slots that a walk spends there, eta.
    """

    helper: Indices
    """(stops,) the helper of each stop."""
    slots: Indices
    """(stops,) the slots spent there. A stop of 0 slots is padding."""
    stops: Indices
    """(width, groups) the stops of each group."""
    profile: Indices
    """(groups,) the row of the popularity that the group's requests follow."""
    probability: Floats
    """(groups,) the probability of each group, the sum of eq. (1) over its walks."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        stops, groups = self.helper.size, self.profile.size
        check("helper", self.helper, (stops,), MAX_HELPERS - 1)
        check("slots", self.slots, (stops,), MAX_DEADLINE_SLOTS)
        check("stops", self.stops, (None, groups), stops - 1)
        check("profile", self.profile, (groups,), MAX_HELPERS - 1)
        check("probability", self.probability, (groups,), ALMOST_ONE)
        require(1 <= len(self.stops) <= MAX_DEADLINE_SLOTS, "stops has the wrong shape")
        return self

    def limits(self, slot_bytes: Ints) -> Floats:
        """Return the (stops,) most bytes that each stop lets a user download."""
        return np.multiply(self.slots, slot_bytes[self.helper], dtype=np.float64)

    def multisets(self) -> tuple[Indices, Ints]:
        """Return the distinct columns of `stops`, and which of them each group has."""
        return np.unique(self.stops, axis=1, return_inverse=True)

    def downloads(self, stored: Floats, scale: Floats, slot_bytes: Ints) -> Floats:
        """Return the bytes that each group collects: the sum of u in eq. (2).

        `stored` is (helpers, columns) in bytes, and the result is (groups, columns). `scale` is
        (columns,): see `StorageProblem.scale`.
        """
        offered = np.minimum(
            stored.take(self.helper, axis=0), self.limits(slot_bytes)[:, None] * scale
        )
        collected: Floats = offered.take(self.stops[0], axis=0)
        for stop in self.stops[1:]:
            collected += offered.take(stop, axis=0)
        return collected

    def served(
        self, stored: Floats, sizes: Ints, scale: Floats, slot_bytes: Ints, popularity: Floats
    ) -> Floats:
        """Return the (groups, plans) share of requests that complete, eq. (2).

        `stored` is (helpers, plans, files) in bytes.
        """
        groups, (helpers, plans, _) = len(self.profile), stored.shape
        share = np.zeros((groups, plans))
        held = np.flatnonzero(stored.any(axis=(0, 1)))
        width = max(BLOCK_CELLS // share.size, 8)
        for start in range(0, len(held), width):
            files = held[start : start + width]
            columns = stored[..., files].reshape(helpers, -1)
            collected = self.downloads(columns, np.tile(scale[files], plans), slot_bytes)
            complete = collected.reshape(groups, plans, -1) >= COMPLETE * sizes[files]
            share += np.einsum("gpf,gf->gp", complete, popularity[:, files].take(self.profile, 0))
        return share


def group_walks(chain: Chain, walks: Ints, weights: Floats) -> Walks:
    """Group (count, slots) walks, whose weights become probabilities that sum to 1."""
    marks = _marks(chain)
    keys = marks[0, walks].sum(axis=1) + marks[1, chain.profile[walks[:, 0]]]
    kept, probability = _merge(keys, weights / weights.sum())
    return _as_stops(walks[kept], chain.profile[walks[kept, 0]], probability)


def list_walks(chain: Chain) -> Walks | None:
    """List every walk that can happen, or return None if they are too many."""
    marks, fanout = _marks(chain), np.diff(chain.first_move)
    here = np.flatnonzero(chain.initial).astype(np.int32)
    probability, keys = chain.initial[here], marks[0, here] + marks[1, chain.profile[here]]
    # Each slot keeps its helpers and their parents in the slot before, so no walk is copied.
    tree = [(here, np.arange(len(here)))]
    work = 0
    for _ in range(chain.deadline - 1):
        work += fanout[here].sum()
        if work > MAX_LISTING_WORK:
            return None
        parent, move = entries_of(chain.first_move, here)
        here = chain.target[move]
        keys = keys[parent] + marks[0, here]
        # Walks with the same past and the same present have the same future.
        kept, probability = _merge(
            keys + marks[2, here], probability[parent] * chain.probability[move]
        )
        here, keys = here[kept], keys[kept]
        tree.append((here, parent[kept]))
    kept, probability = _merge(keys, probability)
    if len(kept) * chain.deadline > MAX_LISTED_SLOTS:
        return None
    walks = np.empty((len(kept), chain.deadline), np.int64)
    for slot, (here, parent) in reversed(list(enumerate(tree))):
        walks[:, slot], kept = here[kept], parent[kept]
    return _as_stops(walks, chain.profile[walks[:, 0]], probability)


def _marks(chain: Chain) -> NDArray[np.uint64]:
    """Return (3, helpers) fixed random numbers, whose sums name multisets (Zobrist hashing).

    The chance that any two of a million multisets get one name is about 1e-7.
    """
    return np.random.default_rng(0).integers(2**64, size=(3, len(chain.initial)), dtype=np.uint64)


def _merge(keys: NDArray[np.uint64], weights: Floats) -> tuple[Ints, Floats]:
    """Return the first position of each distinct key, and the sum of its weights."""
    order = keys.argsort()
    starts = np.flatnonzero(np.append(True, np.diff(keys[order]) != 0))
    return np.minimum.reduceat(order, starts), np.add.reduceat(weights[order], starts)


def _as_stops(walks: Ints, profile: Indices, probability: Floats) -> Walks:
    walks = np.sort(walks, axis=1)
    groups, deadline = walks.shape
    new = np.diff(walks, axis=1, prepend=-1) != 0
    starts = np.flatnonzero(new)
    names = walks.ravel()[starts] * (deadline + 1) + np.diff(starts, append=walks.size)
    distinct, stop = np.unique(np.append(0, names), return_inverse=True)  # stop 0 is the padding
    lengths = new.sum(axis=1)
    stops = np.zeros((groups, lengths.max()), np.int32)
    stops[np.arange(lengths.max()) < lengths[:, None]] = stop[1:]
    helper, slots = np.divmod(distinct, deadline + 1)
    return Walks(
        helper=helper, slots=slots, stops=stops.T.copy(), profile=profile, probability=probability
    )
