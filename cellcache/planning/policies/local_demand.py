"""One helper's own requests, and what it expects to be asked for next.

The fleet's forecast rests on far more requests, but it is up to a period old, and knows nothing
of local taste. So a helper blends it with its own counts at several half-lives. These are
measured in the helper's own requests, so that a lull fades nothing and no clock is needed. The
weights are learned as in `fleet_demand`, by scoring each prediction on the requests that follow.
"""

from collections.abc import Collection, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from cellcache.config.arrays import Floats, Ints
from cellcache.config.documents import Model
from cellcache.planning.policies.exchange import PREDICTORS

HALF_LIVES = 2 * 5.0 ** np.arange(PREDICTORS - 1)
"""In requests."""
SPARE_FILES = 1000
"""Beside its held files, a helper remembers at least so many others, or four for each held."""
BATCH = 16
"""Predictions are scored so many at a time."""
EVIDENCE_REQUESTS = 1000
"""The weights rest on about so many of the latest requests."""
PRIOR_REQUESTS = 50
"""The fleet's mean weights count as so many requests."""
FLOOR = 1e-4

_DECAY = -np.log(2) / HALF_LIVES
_EVEN = np.full(PREDICTORS, 1 / PREDICTORS)
_Count = Annotated[float, Field(ge=0)]
_Counts = Annotated[list[_Count], Field(min_length=len(HALF_LIVES), max_length=len(HALF_LIVES))]


class LocalCounts(Model):
    """All that `LocalDemand` has learned."""

    requests: int = Field(ge=0)
    files: dict[str, _Counts]
    """Each file's count at each half-life."""
    evidence: list[_Count] = Field(min_length=PREDICTORS, max_length=PREDICTORS)


class LocalDemand:
    """Faded counts of the files that are held, and of the latest others."""

    def __init__(self, held: Collection[str], saved: LocalCounts | None = None) -> None:
        self._held = held
        self.requests = saved.requests if saved else 0
        known = saved.files if saved else {}
        # Row 0 stays empty, and stands for every file that is not known.
        self._rows = {file: row for row, file in enumerate(known, 1)}
        self._counts = np.array([np.zeros(len(HALF_LIVES)), *known.values()])
        """(rows, half-lives) as they were when each file was last asked for."""
        self._asked = np.full(len(self._counts), float(self.requests))
        """(rows,) when that was, in requests."""
        self._evidence = np.array(saved.evidence) if saved else np.zeros(PREDICTORS)
        self._prior: Sequence[float] = _EVEN.tolist()
        self._batch = np.zeros((BATCH, PREDICTORS))
        self._weigh()

    def count(self, file: str, fleet_share: float) -> None:
        """Count a request, for a file to which the fleet's forecast gave this share."""
        row = self._rows.get(file) or self._admit(file)
        counts = self._counts[row]
        counts *= np.exp(_DECAY * (self.requests - self._asked[row]))
        place = self.requests % BATCH
        self._batch[place, 0], self._batch[place, 1:] = fleet_share, counts
        counts += 1
        self._asked[row] = self.requests
        self.requests += 1
        if place == BATCH - 1:
            self._score()
        elif self.requests < BATCH:
            self._weigh()

    def lean_on(self, prior: Sequence[float] | None) -> None:
        """Take the weights to use for want of evidence: the fleet's, or else even ones."""
        self._prior = prior or _EVEN.tolist()

    def shares(self, files: Sequence[str], fleet_shares: Floats) -> Floats:
        """Return the probability that the next request here is for each file."""
        rows = np.array([self._rows.get(file, 0) for file in files])
        shares: Floats = self._faded(rows) @ self._scales[1:] + self._scales[0] * fleet_shares
        return shares

    def state(self) -> LocalCounts:
        counts = self._faded(np.array(list(self._rows.values()), int)).tolist()
        files = dict(zip(self._rows, counts, strict=True))
        return LocalCounts(requests=self.requests, files=files, evidence=self._evidence.tolist())

    def _faded(self, rows: Ints) -> Floats:
        ages = self.requests - self._asked.take(rows)
        faded: Floats = self._counts.take(rows, axis=0) * np.exp(ages[:, None] * _DECAY)
        return faded

    def _score(self) -> None:
        foreseen = self._batch * self._scales
        credit = (1 / (foreseen.sum(axis=1) + FLOOR)) @ foreseen
        self._evidence = self._evidence * (1 - BATCH / EVIDENCE_REQUESTS) + credit
        self._weigh()

    def _weigh(self) -> None:
        # A weight of 0 could never grow again.
        weights = self._evidence + PRIOR_REQUESTS * (np.array(self._prior) + 1e-3)
        weights /= weights.sum()
        self.blend: list[float] = weights.tolist()
        """The weight of the fleet's forecast, and of each half-life."""
        weights[1:] *= np.expm1(-_DECAY) / -np.expm1(_DECAY * max(self.requests, 1))
        self._scales = weights  # each over the total of its counts

    def _admit(self, file: str) -> int:
        if len(self._rows) + 1 == len(self._counts):
            self._make_room()
        row = self._rows[file] = len(self._rows) + 1
        return row

    def _make_room(self) -> None:
        """Forget the files that are least expected, and leave as many empty rows as remain."""
        files = list(self._rows)
        if len(files) > (most := len(self._held) + max(SPARE_FILES, 4 * len(self._held))):
            expected = self.shares(files, np.zeros(len(files)))
            expected[[file in self._held for file in files]] = np.inf
            files = [files[i] for i in np.argsort(-expected, kind="stable")[:most].tolist()]
        rows = [0, *(self._rows[file] for file in files), *[0] * (len(files) // 2 + 16)]
        self._counts, self._asked = self._counts[rows], self._asked[rows]
        self._rows = {file: row for row, file in enumerate(files, 1)}
