"""The coordinator's side of `guided` and `prefetch`: it pools reports, and passes on the news.

It never says what a helper should hold. It says what everyone is asking for, who passes the
helper, and what the neighbours hold, and the helper decides.
"""

import math
import zlib
from collections import Counter
from typing import Literal

import numpy as np

from cellcache.config.documents import Model
from cellcache.config.scenario import Scenario
from cellcache.planning.policies.allowances import allowances
from cellcache.planning.policies.catchments import Catchments
from cellcache.planning.policies.exchange import (
    NO_STOCK,
    Blend,
    Catchment,
    DemandReport,
    Forecast,
    Stock,
    Vicinity,
    alone,
    key_of,
)
from cellcache.planning.policies.fleet_demand import MAX_TRACKED_FILES, FleetCounts, FleetDemand
from cellcache.planning.policies.local_demand import FIRST_BLEND

PUBLISHED_CACHES = 16
"""The forecast stops at the files that would fill so many of the largest cache."""
TRACKED_FORECASTS, LEAST_TRACKED_FILES = 8, 5000
"""Beyond so many times the forecast's files, counts would slow every period and tell nothing."""
TRAFFIC_REQUESTS = 200
"""Where requests begin is judged by the latest, about so many for each helper."""
DRIFT = 0.1
"""Catchments are cut again once this share of the requests begins at other helpers."""
BLEND_REQUESTS = 1000
"""The helpers' mean weights rest on about so many of the latest requests."""


class ForecasterState(Model):
    """What a `Forecaster` has learned. Stocks are not part of it: helpers report them again."""

    format: Literal[1] = 1
    counts: FleetCounts
    starts: dict[str, float]
    blend: Blend


class Forecaster:
    """Takes reports at any time. `close` ends a period, and `vicinity` tells of that moment."""

    def __init__(
        self,
        period_seconds: float,
        state: ForecasterState | None = None,
        *,
        published: int = 20_000,
    ) -> None:
        self._period, self._published = period_seconds, published
        self._demand = FleetDemand(period_seconds, state.counts if state else None)
        self._starts = dict(state.starts) if state else {}  # the faded requests begun at each
        self._blend = np.array(state.blend) if state else np.array(FIRST_BLEND)
        # Since the last close.
        self._requests: dict[str, tuple[int, int]] = {}
        self._begun: Counter[str] = Counter()
        self._reports: dict[str, DemandReport] = {}  # each helper's latest
        # As of the last close.
        self._time = 0.0
        self._busy_periods = self._period_requests = 0  # those with requests, and the latest's
        self._unsurveyed = 0  # the requests since `_traffic` was checked
        self._stocks: dict[str, Stock] = {}
        self._allowances: dict[str, int] | None = None
        # From the scenario.
        self._helpers: list[str] = []
        self._catchments: Catchments | None = None
        self._published_bytes = math.inf
        self._traffic: dict[str, float] = {}  # the shares of first stops that `_cut` rests on
        self._cut: dict[str, tuple[list[str], Catchment]] = {}

    def survey(self, scenario: Scenario) -> None:
        """Take the helpers, the movement and the crowd from a scenario. Its files play no part."""
        self._helpers = [helper.id for helper in scenario.helpers]
        self._catchments = Catchments(scenario)
        self._published_bytes = PUBLISHED_CACHES * max(h.cache for h in scenario.helpers)
        self._traffic, self._cut = self._shares_of_starts(), {}

    def take(self, helper: str, report: DemandReport) -> None:
        """Pool a helper's report."""
        self._reports[helper] = report
        pooled, begun = self._requests, 0
        for file, (size, count) in report.requests.items():
            begun += count
            if file in pooled:
                pooled[file] = size, count + pooled[file][1]
            elif len(pooled) < MAX_TRACKED_FILES:
                pooled[file] = size, count
        self._begun[helper] += begun

    def leave(self, helper: str) -> None:
        """Stop counting on what a helper holds, until it reports again."""
        self._reports.pop(helper, None)

    def forget(self, file: str) -> None:
        """Drop a file from the forecast, so that nobody fetches it ahead."""
        self._requests.pop(file, None)
        self._demand.forget(file)

    def close(self, now: float, budget: int | None = None) -> Forecast:
        """End a period. `budget` is the most bytes that all helpers may fetch ahead in the next."""
        self._demand.add(self._requests, now)
        self._note_traffic()
        self._requests, self._begun, self._time = {}, Counter(), now
        self._stocks = {helper: report.stock for helper, report in self._reports.items()}
        forecast = self._forecast(now)
        self._demand.trim(max(LEAST_TRACKED_FILES, TRACKED_FORECASTS * len(forecast.files)))
        self._allowances = None
        if budget is not None:
            wishes = {helper: report.wishes for helper, report in self._reports.items()}
            traffic = {helper: self._traffic.get(helper, 0.0) for helper in self._reports}
            lot = int(np.median(forecast.sizes)) if forecast.files else 1
            self._allowances = allowances(budget, wishes, traffic, lot)
        return forecast

    def vicinity(self, helper: str) -> Vicinity:
        """Return what a helper may know of its neighbours and of the budget."""
        if helper not in self._cut:
            self._cut[helper] = self._around(helper)
        neighbours, catchment = self._cut[helper]
        return Vicinity.model_construct(
            time=self._time,
            catchment=catchment,
            stocks=[self._stocks.get(neighbour, NO_STOCK) for neighbour in neighbours],
            seed=zlib.crc32(str(self._busy_periods).encode(), key_of(helper)),
            allowance=None if self._allowances is None else self._allowances.get(helper, 0),
        )

    def state(self) -> ForecasterState:
        """Return what was learned up to the last close."""
        counts, blend = self._demand.state(), self._blend.tolist()
        return ForecasterState(counts=counts, starts=self._starts, blend=blend)

    def _forecast(self, now: float) -> Forecast:
        demand = self._demand
        shares = demand.shares()
        order = np.flatnonzero(shares)
        if len(order) > self._published:
            order = np.argpartition(-shares, self._published)[: self._published]
        order = order[np.argsort(-shares[order], kind="stable")]
        # A file that is large beside a cache must not hide all those behind it.
        useful = np.minimum(demand.sizes[order], self._published_bytes / PUBLISHED_CACHES**2)
        order = order[useful.cumsum() <= self._published_bytes]
        half_life, requests = demand.half_life()
        return Forecast(
            time=now,
            period_seconds=self._period,
            half_life_seconds=half_life,
            requests=requests,
            period_requests=self._period_requests,
            files=[demand.files[row] for row in order.tolist()],
            sizes=demand.sizes[order],
            shares=shares[order],
            blend=self._blend.tolist(),
        )

    def _note_traffic(self) -> None:
        """Follow where requests begin, and how the helpers there blend their predictions."""
        begun = {helper: n for helper, n in self._begun.items() if n and helper in self._reports}
        if not (total := sum(begun.values())):
            return
        blends = np.array([self._reports[helper].blend for helper in begun])
        mean = np.array(list(begun.values()), float) @ blends / total
        self._blend += (mean - self._blend) * -math.expm1(-total / BLEND_REQUESTS)
        self._period_requests = total
        self._busy_periods += 1
        for helper, count in begun.items():
            self._starts[helper] = self._starts.get(helper, 0) + count
        self._unsurveyed += total
        if self._unsurveyed < 5 * len(self._reports):
            return
        keep = min(1, TRAFFIC_REQUESTS * len(self._reports) / sum(self._starts.values()))
        self._starts = {helper: count * keep for helper, count in self._starts.items()}
        self._unsurveyed = 0
        shares, before = self._shares_of_starts(), self._traffic
        if sum(max(share - before.get(helper, 0), 0) for helper, share in shares.items()) > DRIFT:
            self._traffic, self._cut = shares, {}

    def _shares_of_starts(self) -> dict[str, float]:
        """Return where requests begin. The scenario's word counts as a few requests a helper."""
        counts = dict(self._starts)
        if self._catchments:
            expected = 0.1 + 5 * len(self._helpers) * self._catchments.starts
            for helper, count in zip(self._helpers, expected.tolist(), strict=True):
                counts[helper] = counts.get(helper, 0) + count
        total = sum(counts.values())
        return {helper: count / total for helper, count in counts.items()}

    def _around(self, helper: str) -> tuple[list[str], Catchment]:
        if self._catchments and helper in self._helpers:
            starts = np.array([self._traffic[other] for other in self._helpers])
            if found := self._catchments.around(self._helpers.index(helper), starts):
                return [self._helpers[number] for number in found[0]], found[1]
        return [], alone(self._traffic.get(helper) or 1 / (len(self._traffic) + 1))
