"""One helper's own requests, and what it expects to be asked for next.

The fleet's forecast rests on far more requests, but it is up to a period old, and knows nothing
of local taste. So a helper blends three kinds of prediction: the forecast, its own requests since
that was made, and its own counts at several half-lives. The half-lives are measured in its own
requests, so that a lull fades nothing and no clock is needed. The weights are learned as in
`fleet_demand`, by scoring each prediction on the requests that follow.
"""

from collections.abc import Collection, Sequence
from operator import mul
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from cellcache.config.arrays import Floats
from cellcache.config.documents import Model
from cellcache.planning.policies.exchange import PREDICTORS, Count, Forecast

HALF_LIVES = 3 * 9.0 ** np.arange(PREDICTORS - 2)
"""In requests."""
FRESH_REQUESTS = 10
"""The fresh requests, those since the forecast, have half their weight once they are so many."""
MAX_FRESH_FILES = 20_000
SPARE_FILES = 1000
"""Beside its held files, a helper remembers so many others, or four for each held if more."""
BATCH = 32
"""Predictions are scored so many at a time."""
EVIDENCE_REQUESTS = 1000
"""The weights rest on about so many of the latest requests."""
PRIOR_REQUESTS = 50
"""The fleet's mean weights count as so many requests."""
FLOOR = 1e-4
"""A request to which the blend gave less than this share counts as not foreseen."""
DOUBT = np.array([1, 1, 2, 2, 2])
"""While there is a forecast, a count must foresee this many times as much to keep any weight. Long
ones would otherwise live on rare files that the forecast leaves out, and add noise to the rest."""
LEAST_OWN_WEIGHT = 0.1
"""Counts with less weight than this, together, would add only noise and work."""
SHORT_MEMORY = 4
"""Fresh requests keep their full weight if the forecast rests on at most so many periods. They
speak only until the next forecast, and the file that they push out may have had longer to live."""
BURST_DEVIATIONS = 1.5
"""Whatever the weights, a file gets its share of the fresh requests less so many standard
deviations. So a burst is followed even where there has never been one."""

FIRST_BLEND = [0.6, 0.2, 0.05, 0.1, 0.003, 0.003, 0.003]
"""The weights with which a fleet starts."""

_FADING = 0.5 ** (1 / HALF_LIVES)
_FADES: list[float] = _FADING.tolist()
_EVEN = [1 / PREDICTORS] * PREDICTORS
_NEVER = [0.0] * len(HALF_LIVES)

_Record = Annotated[tuple[Count, ...], Field(min_length=PREDICTORS - 1, max_length=PREDICTORS - 1)]
"""The number of a file's latest request, and then its counts just before that one."""
_Figures = Annotated[list[Count], Field(min_length=PREDICTORS, max_length=PREDICTORS)]


class LocalCounts(Model):
    """All that `LocalDemand` has learned."""

    requests: int = Field(ge=0)
    files: dict[str, _Record]
    evidence: tuple[_Figures, _Figures]


class LocalDemand:
    """Faded counts of the files that are `held`, and of the likeliest others."""

    def __init__(self, held: Collection[str], saved: LocalCounts | None = None) -> None:
        self._held = held
        self._requests = saved.requests if saved else 0
        self._records = dict(saved.files) if saved else {}
        self._evidence = np.array(saved.evidence) if saved else np.zeros((2, PREDICTORS))
        """The requests that each prediction is credited with, and those that it could have been."""
        self._batch: list[float] = []  # of each request not yet scored: see `count`
        self._forecast: Forecast | None = None
        self._scales: Floats
        self.own_weight: float
        """The weight of the counts together, or 0 if the forecast leaves them nothing to add."""
        self.follow(None)
        self._weigh()

    def follow(self, forecast: Forecast | None) -> None:
        """Take the latest forecast, or go on without one."""
        self.fleet_shares = forecast.share_of if forecast else {}
        self._fresh: dict[str, int] = {}
        self._fresh_total = 0
        had_forecast, self._forecast = self._forecast is not None, forecast
        if had_forecast != (forecast is not None):
            self._weigh()

    def count(self, file: str) -> None:
        """Count a request, and note what each prediction made of it."""
        fleet, counts, fresh = self.fleet_shares, self._counts(file), self._fresh.get(file, 0)
        self._batch += self._fresh_total, bool(fleet), fleet.get(file, 0.0), fresh, *counts
        self._records[file] = self._requests, *counts
        self._requests += 1
        if fleet and len(self._fresh) < MAX_FRESH_FILES:
            self._fresh[file] = fresh + 1
            self._fresh_total += 1
        if len(self._batch) == BATCH * (PREDICTORS + 2):
            self._score()
            self._forget()
        elif self._requests < BATCH and self._requests.bit_count() == 1:
            self._weigh()  # since the totals of the counts have doubled

    @property
    def trust(self) -> float:
        """How much the forecast still tells, from 0 to 1."""
        return max(0.0, 1 - self.own_weight)

    def share(self, file: str) -> tuple[float, float]:
        """Return a file's share of the next requests that begin here, and of those that pass.

        As far as the forecast fails here, it is taken to fail for those who pass as well.
        """
        fleet, fresh = self.fleet_shares.get(file, 0.0), self._fresh.get(file, 0)
        counts = self._counts(file) if self.own_weight else _NEVER
        predictions = fleet, fresh * self._per_fresh, *counts
        blended: float = sum(map(mul, self._scales.tolist(), predictions))
        local = max(blended, float(self._burst(fresh)))
        return local, local + self.trust * (fleet - local)

    def shares(self, files: Sequence[str]) -> tuple[Floats, Floats]:
        """Return `share` for many files."""
        fleet = np.array([self.fleet_shares.get(file, 0.0) for file in files])
        shares: Floats = self._scales[0] * fleet
        if self.own_weight:
            shares += self._by_counts(files)
        if self._fresh:
            fresh = np.array([self._fresh.get(file, 0) for file in files])
            shares += self._scales[1] * self._per_fresh * fresh
            shares = np.maximum(shares, self._burst(fresh))
        return shares, shares + self.trust * (fleet - shares)

    def state(self) -> LocalCounts:
        evidence = self._evidence.tolist()
        return LocalCounts(requests=self._requests, files=self._records, evidence=evidence)

    @property
    def _per_fresh(self) -> float:
        """What each fresh request adds to its file's prediction."""
        if (forecast := self._forecast) is None:
            return 0
        lasting = min(1, SHORT_MEMORY * forecast.period_requests / (forecast.requests + 1))
        return lasting / (self._fresh_total + FRESH_REQUESTS)

    def _burst(self, fresh: Any) -> Any:
        """Return the least share that a count of fresh requests proves, or an array of them."""
        return (fresh - BURST_DEVIATIONS * fresh**0.5) / (self._fresh_total + 1)

    def _by_counts(self, files: Sequence[str]) -> Floats:
        """Return the part of the files' shares that comes from their counts."""
        shares = np.zeros(len(files))
        if known := [index for index, file in enumerate(files) if file in self._records]:
            records = np.array([self._records[files[index]] for index in known], float)
            fading = np.exp((self._requests - records[:, :1]) * np.log(_FADING))
            shares[known] = ((records[:, 1:] + 1) * fading) @ self._scales[2:]
        return shares

    def _counts(self, file: str) -> list[float]:
        if record := self._records.get(file):
            age = self._requests - record[0]
            return [(n + 1) * fade**age for n, fade in zip(record[1:], _FADES, strict=False)]
        return _NEVER

    def _score(self) -> None:
        batch = np.array(self._batch).reshape(BATCH, -1)
        self._batch.clear()
        fresh_totals, had_forecast, foreseen = batch[:, 0], batch[:, 1], batch[:, 2:] * self._scales
        foreseen[:, 1] /= fresh_totals + FRESH_REQUESTS
        self._evidence *= 1 - BATCH / EVIDENCE_REQUESTS
        credit, chances = self._evidence
        credit += (1 / (foreseen.sum(axis=1) + FLOOR)) @ foreseen
        chances[0] += had_forecast.sum()
        chances[1] += (fresh_totals / (fresh_totals + FRESH_REQUESTS)).sum()
        chances[2:] += BATCH + had_forecast.sum() * (DOUBT - 1)
        self._weigh()

    def _weigh(self) -> None:
        credit, chances = self._evidence
        # A weight of 0 could never grow again.
        prior = PRIOR_REQUESTS * (
            np.array(self._forecast.blend if self._forecast else _EVEN) + 1e-4
        )
        weights = np.minimum((credit + prior) / (chances + PRIOR_REQUESTS), 1)
        self.blend: list[float] = weights.tolist()
        """The weight of each prediction."""
        own = sum(self.blend[2:])
        self.own_weight = own if own > LEAST_OWN_WEIGHT or not self._forecast else 0.0
        weights[2:] *= (1 / _FADING - 1) / (1 - _FADING ** max(self._requests, 1))
        self._scales = weights  # a count's is over the total of all files' counts

    def _forget(self) -> None:
        most = len(self._held) + max(SPARE_FILES, 4 * len(self._held))
        if len(self._records) > 1.5 * most:
            files = list(self._records)
            shares = self._by_counts(files)
            shares[[file in self._held for file in files]] = np.inf
            kept = np.argsort(-shares, kind="stable")[:most].tolist()
            self._records = {files[index]: self._records[files[index]] for index in kept}
