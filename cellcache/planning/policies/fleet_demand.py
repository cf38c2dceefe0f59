"""Everyone's requests, and the share of the next ones that each file can expect.

Each file's requests are counted at several half-lives, from a third of a period to thousands.
The shares of each count are a forecast of their own, and the one that is published is a blend of
them. Every new period scores them on requests that they had not seen, and moves weight to those
that foresaw most (expectation-maximisation for a mixture). So the data choose the half-life.
"""

import numpy as np
from pydantic import Field

from cellcache.config.arrays import Floats, Ints
from cellcache.config.documents import Model
from cellcache.planning.policies.exchange import Bytes

HALF_LIVES = 3.0 ** np.arange(-1, 10)
"""In periods."""
MAX_TRACKED_FILES = 100_000
EVIDENCE_PERIODS = 20
EVIDENCE_REQUESTS = 2000
"""The weights rest on about so many of the latest periods, or on so many requests if more."""


class FleetCounts(Model):
    """All that `FleetDemand` has learned."""

    time: float
    files: dict[str, tuple[Bytes, list[float]]]
    """Each file's size, and its count at each half-life."""
    evidence: list[float] = Field(min_length=len(HALF_LIVES), max_length=len(HALF_LIVES))


class FleetDemand:
    """The faded counts of at most `MAX_TRACKED_FILES` files."""

    def __init__(self, period_seconds: float, saved: FleetCounts | None = None) -> None:
        self._half_lives = HALF_LIVES * period_seconds
        known = saved.files if saved else {}
        self.files = list(known)
        self.sizes = np.array([size for size, _ in known.values()], np.int64)
        self._rows = {file: row for row, file in enumerate(known)}
        counts = np.array([counts for _, counts in known.values()], float)
        self._counts = counts.reshape(len(known), len(HALF_LIVES)).T.copy()
        """(half-lives, files)"""
        self._time = saved.time if saved else 0.0
        self._evidence = np.array(saved.evidence) if saved else np.ones(len(HALF_LIVES))
        """The requests that each half-life is credited with having foreseen."""

    def add(self, requests: dict[str, tuple[int, int]], now: float) -> None:
        """Count a period's requests, given as each file's size and count. A lull fades nothing."""
        if not requests:
            return
        self._admit([file for file in requests if file not in self._rows])
        rows = np.array([self._rows[file] for file in requests])
        self.sizes[rows] = [size for size, _ in requests.values()]
        counts = np.array([count for _, count in requests.values()], float)
        self._score(rows, counts)
        # Not quite to nothing, since a ranking that is very old is better than none.
        halvings = np.clip((now - self._time) / self._half_lives, 0, 30)
        self._counts *= np.exp2(-halvings)[:, None]
        self._counts[self._counts < 1e-30] = 0
        self._counts[:, rows] += counts
        self._time = now
        if len(self.files) > MAX_TRACKED_FILES:
            self._keep(np.argsort(-self.shares(), kind="stable")[: MAX_TRACKED_FILES * 3 // 4])

    def forget(self, file: str) -> None:
        """Expect no more requests for a file, until some come."""
        if file in self._rows:
            self._counts[:, self._rows[file]] = 0

    def shares(self) -> Floats:
        """Return the probability that the next request is for each of `files`."""
        return self._scales() @ self._counts

    @property
    def half_life_seconds(self) -> float:
        """The weighted geometric mean of the half-lives."""
        return float(np.exp(self._weights() @ np.log(self._half_lives)))

    @property
    def requests(self) -> float:
        """The same mean of all files' counts: as many requests as the blend is good for."""
        return float(np.expm1(self._weights() @ np.log1p(self._counts.sum(axis=1))))

    def state(self) -> FleetCounts:
        entries = zip(self.sizes.tolist(), self._counts.T.tolist(), strict=True)
        files = dict(zip(self.files, entries, strict=True))
        return FleetCounts(time=self._time, files=files, evidence=self._evidence.tolist())

    def _weights(self) -> Floats:
        # A weight of 0 could never grow again.
        weights: Floats = self._evidence / self._evidence.sum() + 1e-4
        return weights / float(weights.sum())

    def _scales(self) -> Floats:
        """Return the weight of one request in each count."""
        totals: Floats = np.maximum(self._counts.sum(axis=1), 1e-30)
        return self._weights() / totals

    def _score(self, rows: Ints, counts: Floats) -> None:
        foreseen = self._counts[:, rows] / np.maximum(self._counts.sum(axis=1), 1e-30)[:, None]
        weights = self._weights()
        keep = max(1 - 1 / EVIDENCE_PERIODS, np.exp(-counts.sum() / EVIDENCE_REQUESTS))
        for _ in range(ITER):
            credit = weights * (foreseen @ (counts / (weights @ foreseen + FLOOR)))
            evidence = keep * self._evidence + credit + 1e-9
            weights = evidence / evidence.sum() + 1e-4
        self._evidence = evidence

    def _admit(self, files: list[str]) -> None:
        if files:
            self._rows.update({file: row for row, file in enumerate(files, len(self.files))})
            self.files += files
            self.sizes = np.append(self.sizes, np.ones(len(files), np.int64))
            self._counts = np.hstack([self._counts, np.zeros((len(HALF_LIVES), len(files)))])

    def _keep(self, rows: Ints) -> None:
        self.files = [self.files[row] for row in rows.tolist()]
        self.sizes, self._counts = self.sizes[rows], self._counts.take(rows, axis=1)
        self._rows = {file: row for row, file in enumerate(self.files)}


ITER = 3
FLOOR = 1e-5
