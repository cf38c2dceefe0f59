"""A log's single requests in order of time, to be played through caches or into a fleet."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from cellcache.config.arrays import Indices, Ints
from cellcache.config.documents import StrPath
from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_ROWS
from cellcache.config.scenario import Scenario
from cellcache.inputs.demand.catalogue import content_sizes
from cellcache.inputs.demand.request_logs import read_log
from cellcache.inputs.options import LogOptions, TraceOptions
from cellcache.inputs.report import InputReport
from cellcache.inputs.sites.places import index_by_id
from cellcache.inputs.tables.ids import renumbered
from cellcache.inputs.tables.opening import Source
from cellcache.inputs.traces.walks import walks_at


@dataclass(frozen=True)
class Timeline:
    """Requests in order of time. Those with equal times keep the order of the log."""

    name: str
    """What to call the log in a message."""
    files: list[str]
    sizes: Ints
    """(files,) bytes, at least 1."""
    clients: list[str]
    helpers: list[str]
    time: Ints
    """(requests,) microseconds of Unix time."""
    file: Indices
    """(requests,) into `files`."""
    client: Indices
    """(requests,) into `clients`, or NONE (-1) if the log does not say."""
    helper: Indices
    """(requests,) into `helpers`, or NONE."""

    def __len__(self) -> int:
        return len(self.time)

    def helpers_in(self, scenario: Scenario) -> Indices:
        """Return each request's logged helper as an index into `scenario.helpers`, or NONE."""
        return renumbered(self.helper, self.helpers, index_by_id(scenario))

    def users_in(self, scenario: Scenario) -> Indices:
        """Return each request's client as an index into `scenario.users`, or NONE."""
        index = {user.id: number for number, user in enumerate(scenario.users or ())}
        return renumbered(self.client, self.clients, index)

    def walks_in(
        self, traces: Sequence[Source], scenario: Scenario, options: TraceOptions
    ) -> Indices:
        """Return each request's walk in a trace: see `walks_at`."""
        return walks_at(traces, scenario, options, self.clients, self.client, self.time)


def read_timeline(
    logs: Sequence[Source],
    options: LogOptions | None = None,
    report: InputReport | None = None,
    content: StrPath | None = None,
) -> Timeline:
    """Read the requests that `learn` would count, from logs in any order.

    A row with a count stands for that many requests at its time. Given a folder of `content`, the
    files are the folder's. Raises InputError if a log has no times.
    """
    known = None if content is None else content_sizes(Path(content))
    log = read_log(logs, known, None, options or LogOptions(), report or InputReport(), timed=True)
    requests = log.requests
    if not requests["time"].is_sorted():
        requests = requests.sort("time", maintain_order=True)
    if (requests["count"] != 1).any():
        requests = _one_by_one(log.name, requests)
    sizes = log.catalogue.sizes
    return Timeline(
        log.name,
        list(sizes),
        np.fromiter(sizes.values(), np.int64),
        log.clients,
        log.helpers,
        *(requests[column].to_numpy() for column in ("time", "file", "client", "helper")),
    )


def _one_by_one(name: str, requests: pl.DataFrame) -> pl.DataFrame:
    counts = requests["count"].to_numpy()
    if (counts % 1).any():
        raise InputError(f"{name}: to be played, each count of requests must be a whole number")
    if counts.sum() > MAX_ROWS:
        raise InputError(f"{name}: its counts are past the limit of {MAX_ROWS:,} requests")
    return requests[np.arange(len(counts)).repeat(counts.astype(np.int64))]
