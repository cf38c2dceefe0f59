"""Which requests can reach each helper, and which other helpers those meet."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cellcache.config.arrays import Floats
from cellcache.config.limits import MAX_BYTES
from cellcache.config.scenario import Scenario
from cellcache.planning.policies.exchange import Catchment
from cellcache.planning.policies.journeys import appetites, movement, ranges

MAX_NEIGHBOURS = 16
LEAST_OVERLAP = 0.02
"""A helper is told of those that share most of its requests. Others count as holding nothing."""
MAX_GROUPS = 64
WALKS_PER_HELPER = 500
MAX_SAMPLED_SLOTS = 2_000_000
DISTRUST = 0.02
"""The share of requests for which a helper counts on no neighbour. What it has heard is a period
old, and without this two helpers that cover each other would see no worth in any shared file."""

_Stops = tuple[tuple[int, int], ...]
"""Helpers in rising order, each with the most bytes that a request can take from it."""


class _Way(NamedTuple):
    first: int
    stops: _Stops
    probability: float
    """Among the requests that begin at `first`."""


class Catchments:
    """Cuts each helper's part out of a scenario's walks and crowd. Helpers go by their numbers."""

    def __init__(self, scenario: Scenario) -> None:
        helpers = len(scenario.helpers)
        self.starts = np.zeros(helpers)
        """(helpers,) the share of requests that the scenario expects to begin at each."""
        self._slot_bytes = [helper.slot_bytes or 0 for helper in scenario.helpers]
        self._through: list[list[_Way]] = [[] for _ in range(helpers)]
        self._totals = np.zeros(helpers)  # of the ways' probabilities: 2 with walks and a crowd
        for way in (*self._walks(scenario), *self._ranges(scenario)):
            self._totals[way.first] += way.probability
            for helper, _ in way.stops:
                self._through[helper].append(way)
        self.starts /= self.starts.sum() or 1

    def around(self, helper: int, starts: Floats) -> tuple[list[int], Catchment] | None:
        """Return a helper's neighbours and catchment, given each helper's share of first stops."""
        scale = (starts / np.maximum(self._totals, 1)).tolist()
        ways = [(way, way.probability * scale[way.first]) for way in self._through[helper]]
        if not ways:
            return None
        shared: defaultdict[int, float] = defaultdict(float)
        for way, share in ways:
            for other, _ in way.stops:
                shared[other] += share
        least = LEAST_OVERLAP * shared.pop(helper)
        close = [other for other, share in shared.items() if share >= least]
        neighbours = sorted(close, key=lambda other: -shared[other])[:MAX_NEIGHBOURS]
        number = {other: index for index, other in enumerate(neighbours)}

        groups: defaultdict[tuple[int, _Stops], list[float]] = defaultdict(lambda: [0.0, 0.0])
        for way, share in ways:
            own, is_passing = dict(way.stops)[helper], way.first != helper
            others = tuple((number[other], most) for other, most in way.stops if other in number)
            groups[own, others][is_passing] += share * (1 - DISTRUST)
            groups[own, ()][is_passing] += share * DISTRUST
        # A helper at which the scenario begins no request may be asked all the same.
        if not self._totals[helper]:
            groups[MAX_BYTES, ()][0] += scale[helper]
        return neighbours, _catchment(groups, self._slot_bytes[helper])

    def _walks(self, scenario: Scenario) -> Iterator[_Way]:
        if scenario.mobility is None:
            return
        chain, helpers = movement(scenario, scenario.mobility), len(self.starts)
        self.starts += chain.initial
        count = max(1, min(WALKS_PER_HELPER, MAX_SAMPLED_SLOTS // (helpers * chain.deadline)))
        draws = np.random.default_rng(0).random((chain.deadline - 1, helpers * count))
        walks = np.sort(chain.walk_on(np.arange(helpers).repeat(count), draws), axis=1)
        rates = self._slot_bytes
        for first, own in enumerate(walks.reshape(helpers, count, -1)):
            for walk, times in Counter(map(tuple, own.tolist())).items():
                stops = ((h, min(n * rates[h], MAX_BYTES)) for h, n in Counter(walk).items())
                yield _Way(first, tuple(stops), times / count)

    def _ranges(self, scenario: Scenario) -> Iterator[_Way]:
        weights: defaultdict[tuple[int, ...], float] = defaultdict(float)
        begun = np.zeros(len(self.starts))
        for in_range, appetite in zip(ranges(scenario), appetites(scenario) + 1e-12, strict=True):
            if in_range:
                weights[tuple(in_range)] += appetite
                begun[in_range[0]] += appetite
        self.starts += begun
        for helpers, weight in weights.items():
            for helper in helpers:
                self._slot_bytes[helper] = 0  # the crowd takes whole files only
            stops = tuple((helper, MAX_BYTES) for helper in sorted(helpers))
            yield _Way(helpers[0], stops, weight / begun[helpers[0]])


def _catchment(groups: dict[tuple[int, _Stops], list[float]], slot_bytes: int) -> Catchment:
    """Keep the largest groups, and let them stand for the rest."""
    kept = sorted(groups, key=lambda group: -sum(groups[group]))[:MAX_GROUPS]
    shares = np.array([groups[group] for group in kept]).T
    totals = np.array(list(groups.values())).sum(axis=0)
    shares *= (totals / np.maximum(shares.sum(axis=1), 1e-300))[:, None]
    stops = sorted({stop for _, others in kept for stop in others})
    return Catchment(
        shares=shares,
        own_bytes=np.array([own for own, _ in kept], float),
        stops=np.array([[stop in others for stop in stops] for _, others in kept], bool),
        neighbour=np.array([neighbour for neighbour, _ in stops], np.int32),
        stop_bytes=np.array([most for _, most in stops], float),
        slot_bytes=slot_bytes,
    )
