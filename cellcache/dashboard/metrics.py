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
    "origin_up": "Whether the origin is heard from, in a fleet that has one.",
    "problems": "How many things are wrong now.",
    "problem": "1 for each thing that is wrong now, by kind and service.",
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
    "fills_total": "Files and coded parts that helpers have stored.",
    "fill_bytes_total": "The bytes that helpers have fetched ahead.",
    "backhaul_bytes_total": "The bytes that helpers and users have taken from the origin.",
    "upstream_bytes_total": "The bytes that the origin has taken from the web server.",
    "origin_disk_bytes": "What the origin keeps of a web server's files.",
    "helper_up": "Whether a helper is online or draining.",
    "helper_cache_bytes": "The size of a helper's cache.",
    "helper_stored_bytes": "What a helper has decided to store.",
    "helper_disk_bytes": "What a helper really has on disk.",
    "helper_hits_total": "Requests that a helper has answered from its disk.",
    "helper_misses_total": "Requests that it has passed through, or sent on to the origin.",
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
        for name, value, labels in self._samples():
            if value is not None:
                families[name].add_sample(f"cellcache_{name}", site | labels, value)
        return list(families.values())

    def _samples(self) -> Iterator[Sample]:
        linked = "no_broker" not in self.state["overview"]["problems"]
        yield "broker_up", linked, {}
        yield from self._problems()
        yield from self._counters()
        if linked:  # else the last known state would pass for the present
            yield from (*self._fleet(), *self._shares(), *self._helpers())

    def _problems(self) -> Iterator[Sample]:
        found = dict.fromkeys((p["kind"], p["service"], p["helper"]) for p in self.state["details"])
        yield "problems", len(found), {}
        for kind, service, helper in found:
            labels = {"kind": kind, "service": service}
            yield "problem", 1, labels | ({"helper": helper} if helper else {})

    def _fleet(self) -> Iterator[Sample]:
        overview = self.state["overview"]
        yield "coordinator_up", "no_coordinator" not in overview["problems"], {}
        if origin := overview["origin"]:
            yield "origin_up", origin["up"], {}
            yield "origin_disk_bytes", origin["disk_bytes"] if origin["up"] else None, {}
        for state in get_args(State):
            yield "helpers", overview["helpers"][state], {"state": state}
        if last := overview["round"]:
            yield "round", last["number"], {}
            yield "round_age_seconds", last["age_seconds"], {}
            yield "round_duration_seconds", last["seconds"], {}
            yield "round_moved_bytes", last["moved_bytes"], {}

    def _shares(self) -> Iterator[Sample]:
        for users in vars(self.traffic):
            shares = self.state["overview"][users] or {}
            for figure in ("planned", "measured", "baseline", "bound"):
                yield "served_ratio", shares.get(figure), {"users": users, "figure": figure}

    def _counters(self) -> Iterator[Sample]:
        for name in ("fills", "fill_bytes", "backhaul_bytes", "upstream_bytes"):
            yield f"{name}_total", self.state["overview"]["traffic"][name], {}
        for users, tally in vars(self.traffic).items():
            labels = {"users": users}
            yield "requests_total", tally.requests, labels
            yield "served_bytes_total", tally.served_bytes, labels
            yield "missed_bytes_total", tally.missed_bytes, labels
            for cause in CAUSES:
                yield "misses_total", tally.misses[cause], labels | {"cause": cause}

    def _helpers(self) -> Iterator[Sample]:
        for row in self.state["helpers"]:
            labels, is_up = {"helper": row["id"]}, row["state"] in ("online", "draining")
            yield "helper_up", is_up, labels
            yield "helper_cache_bytes", row["cache"], labels
            yield "helper_stored_bytes", row["stored_bytes"], labels
            yield "helper_load_ratio", row["load"], labels
            if is_up:
                yield "helper_disk_bytes", row["disk_bytes"], labels
                for name in ("hits", "misses"):
                    yield f"helper_{name}_total", (row["traffic"] or {}).get(name), labels
