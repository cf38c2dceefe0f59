"""From a log to the requests that policies are given, and from what they missed to figures."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_BYTES
from cellcache.config.scenario import Scenario
from cellcache.inputs.demand.timeline import Timeline
from cellcache.inputs.options import LogOptions
from cellcache.inputs.report import some
from cellcache.inputs.tables.opening import Source
from cellcache.inputs.tables.time_columns import SECOND
from cellcache.planning.policies.journeys import NOBODY, journeys
from cellcache.planning.policies.playback import Workload
from cellcache.studies.simulation.rows import Course

log = logging.getLogger(__name__)

STRETCHES = 50
"""The most points that a line of the plot has."""


def workload_of(
    scenario: Scenario, timeline: Timeline, traces: Sequence[Source], options: LogOptions, seed: int
) -> Workload:
    """Give each request of a log its walk, or its user of the crowd."""
    helper = timeline.helpers_in(scenario)
    if (lost := (helper == NOBODY) & (timeline.helper != NOBODY)).any():
        names = [timeline.helpers[number] for number in np.unique(timeline.helper[lost])]
        log.warning(
            "%s: the scenario has no helper %s, so %s of %s requests begin where it expects",
            *(timeline.name, some(names), f"{lost.sum():,}", f"{len(lost):,}"),
        )
    walks = timeline.walks_in(traces, scenario, options) if traces else None
    user = timeline.users_in(scenario)
    found = journeys(
        scenario, client=timeline.client, helper=helper, user=user, walks=walks, seed=seed
    )
    return Workload(timeline.files, timeline.sizes, timeline.file, timeline.time / SECOND, found)


class Ledger:
    """Adds up each policy's traffic, after the warm-up and over time."""

    def __init__(self, workload: Workload, warm_up: float) -> None:
        self.warm_up = warm_up
        self._workload = workload
        self._sizes = workload.sizes[workload.file]
        if self._sizes.sum(dtype=float) > MAX_BYTES:
            raise InputError("the log asks for more than the limit of 2^62 bytes")
        time = workload.time
        self._start = min(time[0] + warm_up, time[-1])
        self._counted = slice(int(time.searchsorted(self._start)), None)
        self._stretches = int(np.clip(len(time) // 100, 1, STRETCHES))

    def figures(self, missed: Ints, fills: list[tuple[float, int]]) -> dict[str, Any]:
        """Return the fields of a row, given the bytes that each request missed."""
        counted, time = missed[self._counted], self._workload.time
        fill_times, fill_bytes = np.array(fills, float).reshape(-1, 2).T
        return {
            "requests": len(counted),
            "served_requests": int(np.count_nonzero(counted == 0)),
            "bytes": int(self._sizes[self._counted].sum()),
            "missed_bytes": int(counted.sum()),
            "fill_bytes": sum(size for when, size in fills if when >= self._start),
            "course": Course(
                bytes=self._over_time(time, self._sizes),
                missed_bytes=self._over_time(time, missed),
                fill_bytes=self._over_time(fill_times, fill_bytes),
            ),
        }

    def unavoidable_bytes(self, scenario: Scenario) -> int:
        """Return the bytes that any caches miss, if they start empty and know no future."""
        found = self._workload.journeys
        rates = np.array([*(helper.slot_bytes or 0 for helper in scenario.helpers), 0], float)
        most = sum((rates[slot] for slot in found.walks.T), np.zeros(len(self._sizes)))
        in_range = np.array([*(np.inf if near else 0 for near in found.ranges), 0])
        most = np.where(found.user == NOBODY, most, in_range[found.user])
        most[np.unique(self._workload.file, return_index=True)[1]] = 0
        sendable = np.minimum(most, self._sizes).astype(np.int64)
        return int((self._sizes - sendable)[self._counted].sum())

    def _over_time(self, times: Floats, amounts: Floats | Ints) -> list[int]:
        first, last = self._workload.time[[0, -1]]
        stretch = ((times - first) * (self._stretches / (last - first or 1))).astype(int)
        totals = np.bincount(stretch.clip(0, self._stretches - 1), amounts, self._stretches)
        return [int(total) for total in totals]
