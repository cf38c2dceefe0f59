"""The state, for Prometheus."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

from prometheus_client import Metric, generate_latest

from cellcache.dashboard.history import CAUSES, Json, MeasuredTraffic
from cellcache.dashboard.watcher import State

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

METRICS = {
    "broker_up": "Whether the dashboard is connected to the broker.",
    "coordinator_up": "Whether the coordinator is heard from.",
    "helpers": "The fleet's helpers, by state.",
    "round": "The number of the last committed round.",
    "round_age_seconds": "The time since that round.",
    "round_duration_seconds": "How long that round took.",
    "round_moved_bytes": "What that round moved into caches.",
    "served_ratio": "The share kept off the macro station: of requests if moving, else of bytes.",
    "requests_total": "Requests reported since the dashboard started.",
    "misses_total": "Those that went to the macro station, by cause.",
    "served_bytes_total": "The bytes of requests that helpers served.",
    "missed_bytes_total": "The bytes of requests that went to the macro station.",
    "helper_up": "Whether a helper is online or draining.",
    "helper_cache_bytes": "The size of a helper's cache.",
    "helper_stored_bytes": "What a helper has decided to store.",
    "helper_load_ratio": "The share of a helper's bandwidth that its routes take.",
}

Sample = tuple[str, float | None, dict[str, str]]


@dataclass(frozen=True)
class Scrape:
    """The whole state as `views.state` gives it, and the traffic since the dashboard started."""

    state: Json
    traffic: MeasuredTraffic

    def text(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> list[Metric]:
        """Return the metrics. A figure that is not known is left out, since 0 would be a lie."""
        families = {}
        for name, meaning in METRICS.items():
            kind = "counter" if name.endswith("_total") else "gauge"
            families[name] = Metric(f"cellcache_{name.removesuffix('_total')}", meaning, kind)
        site = {"site": self.state["overview"]["site"]}
        for name, value, labels in (*self._fleet(), *self._users(), *self._helpers()):
            if value is not None:
                families[name].add_sample(f"cellcache_{name}", site | labels, value)
        return list(families.values())

    def _fleet(self) -> Iterator[Sample]:
        overview = self.state["overview"]
        linked = "no_broker" not in overview["problems"]
        yield "broker_up", linked, {}
        yield "coordinator_up", linked and "no_coordinator" not in overview["problems"], {}
        for state in get_args(State):
            yield "helpers", overview["helpers"][state], {"state": state}
        if last := overview["round"]:
            yield "round", last["number"], {}
            yield "round_age_seconds", last["age_seconds"], {}
            yield "round_duration_seconds", last["seconds"], {}
            yield "round_moved_bytes", last["moved_bytes"], {}

    def _users(self) -> Iterator[Sample]:
        for users, tally in vars(self.traffic).items():
            labels, shares = {"users": users}, self.state["overview"][users] or {}
            for figure in ("planned", "measured", "baseline", "bound"):
                yield "served_ratio", shares.get(figure), labels | {"figure": figure}
            yield "requests_total", tally.requests, labels
            yield "served_bytes_total", tally.served_bytes, labels
            yield "missed_bytes_total", tally.missed_bytes, labels
            for cause in CAUSES:
                yield "misses_total", tally.misses[cause], labels | {"cause": cause}

    def _helpers(self) -> Iterator[Sample]:
        for row in self.state["helpers"]:
            labels = {"helper": row["id"]}
            yield "helper_up", row["state"] in ("online", "draining"), labels
            yield "helper_cache_bytes", row["cache"], labels
            yield "helper_stored_bytes", row["stored_bytes"], labels
            yield "helper_load_ratio", row["load"], labels
