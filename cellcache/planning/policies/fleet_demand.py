"""Everyone's requests, and the share of the next ones that each file can expect.

Each file's requests are counted at several half-lives, from a third of a period to thousands.
A count predicts in two ways: as it stands, and scaled up for a file that is too young to have
gathered its full count, which suits news. The forecast is a blend of all those predictions.
Every new period scores them on requests that they had not seen, and moves weight to those that
foresaw most (expectation-maximisation for a mixture). So the data choose the half-life.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from cellcache.config.arrays import Floats, Ints
from cellcache.config.documents import Model
from cellcache.planning.policies.exchange import Bytes, Count

HALF_LIVES = 3.0 ** np.arange(-1, 9)
"""In periods."""
MAX_TRACKED_FILES = 100_000
EVIDENCE_PERIODS = 5
EVIDENCE_REQUESTS = 2000
"""The weights rest on about so many of the latest periods, or on so many requests if more."""
FLOOR = 1e-5
"""A request to which the blend gave less than this share counts as not foreseen."""

_Counts = Annotated[list[Count], Field(min_length=len(HALF_LIVES), max_length=len(HALF_LIVES))]


class FleetCounts(Model):
    """All that `FleetDemand` has learned."""

    time: float
    files: dict[str, tuple[Bytes, Annotated[float, Field(ge=1)], _Counts]]
    """Each file's size, its age in periods, and its count at each half-life."""
    evidence: tuple[_Counts, _Counts]


class FleetDemand:
    """The faded counts of at most `MAX_TRACKED_FILES` files."""

    def __init__(self, period_seconds: float, saved: FleetCounts | None = None) -> None:
        self._period = period_seconds
        known = saved.files if saved else {}
        self.files = list(known)
        self.sizes = np.array([size for size, _, _ in known.values()], np.int64)
        self._rows = {file: row for row, file in enumerate(known)}
        self._ages = np.array([age for _, age, _ in known.values()], float)
        counts = np.array([counts for _, _, counts in known.values()], float)
        self._counts = counts.reshape(len(known), len(HALF_LIVES)).T.copy()
        """(half-lives, files)"""
        self._time = saved.time if saved else None
        self._evidence = np.ravel(saved.evidence) if saved else np.ones(2 * len(HALF_LIVES))
        """The requests that each prediction is credited with having foreseen."""
        self._predict()

    def add(self, requests: dict[str, tuple[int, int]], now: float) -> None:
        """Count a period's requests, given as each file's size and count.

        A lull changes nothing until it ends, since an old forecast is better than none.
        """
        if not requests:
            return
        known = len(self.files)
        rows = np.array([self._rows.setdefault(file, len(self._rows)) for file in requests])
        counts = np.array([count for _, count in requests.values()], float)
        self._score(rows[rows < known], counts[rows < known])
        periods = max(0.0, now - (now if self._time is None else self._time)) / self._period
        self._counts *= np.exp2(-np.minimum(periods / HALF_LIVES, 30))[:, None]
        self._ages += periods
        self._time = now
        self._admit([file for file in requests if self._rows[file] >= known])
        self.sizes[rows] = [size for size, _ in requests.values()]
        self._counts[:, rows] += counts
        self._predict()
        self.trim(MAX_TRACKED_FILES)

    def trim(self, most: int) -> None:
        """If more than so many files are counted, forget those that are least expected."""
        if len(self.files) > most:
            self._keep(np.argsort(-self.shares(), kind="stable")[: most * 3 // 4])

    def forget(self, file: str) -> None:
        """Expect no more requests for a file, until some come."""
        if (row := self._rows.get(file)) is not None:
            self._counts[:, row] = self._predictions[:, row] = 0

    def shares(self) -> Floats:
        """Return the probability that the next request is for each of `files`."""
        scales = (self._weights() / self._totals).astype(np.float32)
        shares: Floats = np.minimum(scales @ self._predictions, 1, dtype=float)
        return shares

    def half_life(self) -> tuple[float, float]:
        """Return the blend's median half-life in seconds, and all files' count at that one."""
        weights = self._weights().reshape(2, -1).sum(axis=0)
        # The data cannot tell apart half-lives that are longer than they are.
        half_lives = np.minimum(HALF_LIVES, self._ages.max(initial=1)) * self._period
        scales = np.log(half_lives), np.log1p(self._totals[: len(weights)])
        seconds, requests = (np.interp(0.5, weights.cumsum() - weights / 2, s) for s in scales)
        return float(np.exp(seconds)), float(np.expm1(requests))

    def state(self) -> FleetCounts:
        columns = self.sizes.tolist(), self._ages.tolist(), self._counts.T.tolist()
        return FleetCounts(
            time=self._time or 0,
            files=dict(zip(self.files, zip(*columns, strict=True), strict=True)),
            evidence=self._evidence.reshape(2, -1).tolist(),
        )

    def _predict(self) -> None:
        # Counts that have faded to almost nothing would make the arithmetic very slow.
        self._counts *= self._counts > 1e-20
        counts = self._counts.astype(np.float32)
        decays = (np.log(0.5) / HALF_LIVES).astype(np.float32)[:, None]
        grown = -np.expm1(np.maximum(decays * self._ages.astype(np.float32), -20))
        self._predictions = np.vstack([counts, counts / grown])
        """(2 * half-lives, files) in proportion to the requests to come."""
        self._totals = np.maximum(self._predictions.sum(axis=1), 1e-20, dtype=float)

    def _weights(self) -> Floats:
        return _as_weights(self._evidence)

    def _score(self, rows: Ints, counts: Floats) -> None:
        foreseen = self._predictions[:, rows] / self._totals[:, None]
        keep = max(1 - 1 / EVIDENCE_PERIODS, np.exp(-counts.sum() / EVIDENCE_REQUESTS))
        weights = self._weights()
        credit = weights * (foreseen @ (counts / (weights @ foreseen + FLOOR)))
        self._evidence = keep * self._evidence + credit

    def _admit(self, files: list[str]) -> None:
        if files:
            self.files += files
            self.sizes = np.append(self.sizes, np.ones(len(files), np.int64))
            self._ages = np.append(self._ages, np.ones(len(files)))
            self._counts = np.hstack([self._counts, np.zeros((len(HALF_LIVES), len(files)))])

    def _keep(self, rows: Ints) -> None:
        self.files = [self.files[row] for row in rows.tolist()]
        self._rows = {file: row for row, file in enumerate(self.files)}
        self.sizes, self._ages = self.sizes[rows], self._ages[rows]
        self._counts = self._counts.take(rows, axis=1)
        self._predict()


def _as_weights(evidence: Floats) -> Floats:
    """Keep every weight above 0, from which it could never grow again."""
    lifted = evidence + 1e-4 * float(evidence.sum()) + 1e-9
    return lifted / float(lifted.sum())
