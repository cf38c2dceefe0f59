"""Playing a request log through policies, each on the same walks."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from cellcache.config.documents import from_options
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.config.units import bytes_of
from cellcache.inputs.demand.timeline import Timeline, read_timeline
from cellcache.inputs.options import LogOptions
from cellcache.planning.policies.guided_group import GuidedGroup
from cellcache.planning.policies.playback import Playback
from cellcache.planning.policies.table import POLICIES, Conditions
from cellcache.studies.simulation.results import Simulation
from cellcache.studies.simulation.rows import PolicyRow
from cellcache.studies.simulation.schedule import opening_of, period_of, warm_up_of
from cellcache.studies.simulation.workloads import Ledger, workload_of
from cellcache.studies.sweeps import Point, Value, points, with_cache

log = logging.getLogger(__name__)


def simulate(
    scenario: Scenario,
    requests: Any,
    *,
    policies: str | Sequence[str] | None = None,
    trace: Any = None,
    period: float | str | None = None,
    warm_up: float | str = 0,
    cache: int | str | None = None,
    sweeps: Mapping[str, Sequence[Value] | None] | None = None,
    budget: int | str | None = None,
    fill_hours: str | None = None,
    q: float | None = None,
    seed: int = 0,
    progress: Callable[[int, int, str], None] | None = None,
    **log_options: Any,
) -> Simulation:
    """Play a request log, in order of time, through caches under each policy.

    Args:
        scenario: The helpers, their caches and rates, and how users move or where they stand.
            Only the policy `plan` uses its files.
        requests: The log: a path, a data frame or a list of them.
        policies: Names from `cellcache.policies.POLICIES`. By default all, but `plan` only if the
            scenario has some of the log's files.
        trace: Where the log's clients were, as for `evaluate`. Other walks follow the chain.
        period: How often the forecast is renewed, in seconds or like "10min". A crowd's
            bandwidth is also for one period. By default it suits the length of the log.
        warm_up: A first stretch that is played but not counted, like "1d" or "10%".
        cache: Replaces every helper's cache: a size, or a share of the log's files like "5%".
        sweeps: Like `{"cache": ["1%", "5%"]}`, where None stands for the usual values.
        budget: The most bytes that all helpers together may fetch ahead in a period.
        fill_hours: When they may, like "01:00-06:00", in the option `time_zone`.
        q: The probability that `qlru` stores a missed file: 0.1 by default.
        seed: For the walks that are drawn, and for `qlru`.
        progress: Is told the requests played, the requests in all, and what is being played.
        **log_options: How to read the log and the trace, as for `learn`: `file_size`,
            `requests_since`, `requests_until`, `requests_columns`, `time_zone` and so on.

    Returns:
        A row for each policy, at each value of the sweep.

    Raises:
        InputError: An option is wrong, or the log cannot be read or has no times.
        CellcacheError: A policy overfills a cache.
    """
    options = LogOptions.given(**log_options)
    names, along = _names(policies), _points(sweeps or {}, cache)
    given = {"scenario": scenario, "budget": budget, "q": q, "seed": seed}
    conditions = from_options(Conditions, given | {"period": period_of(period, span=0)})
    opening = opening_of(fill_hours, options.time_zone)
    _warn_of_idle_options(names, budget=budget, fill_hours=fill_hours, q=q)

    timeline = requests
    if not isinstance(requests, Timeline):
        timeline = read_timeline(_listed(requests), options)
    workload = workload_of(scenario, timeline, _listed(trace), options, seed)
    span = float(workload.time[-1] - workload.time[0])
    period, ledger = period_of(period, span), Ledger(workload, warm_up_of(warm_up, span))
    if "plan" in names and not _can_plan(scenario, timeline, is_named=bool(policies)):
        names.remove("plan")

    rows: list[PolicyRow] = []

    def tell(playing: str, done: int) -> None:
        if progress:
            count = len(timeline)
            progress(len(rows) * count + done, len(along) * len(names) * count, playing)

    for point in along:
        sized = scenario
        if point:
            size = point.given if point.unit == "%" else int(point.value)
            sized = with_cache(scenario, bytes_of(str(size), sum(timeline.sizes.tolist())))
        place = point.fields() if point and sweeps else {}
        for name in names:
            playing = f"{name} at {point}" if place else name
            tell(playing, 0)
            policy = POLICIES[name]
            group = policy.start(
                conditions.model_copy(update={"scenario": sized, "period": period})
            )
            playback = Playback(sized, group, period, opening)
            figures = ledger.figures(
                playback.play(workload, partial(tell, playing)), playback.fills
            )
            if isinstance(group, GuidedGroup) and group.forecast and group.forecast.files:
                figures["half_life_seconds"] = round(group.forecast.half_life_seconds, 3)
            rows.append(PolicyRow(policy=name, ordinary=policy.ordinary, **place, **figures))
    return Simulation(
        rows=rows,
        period_seconds=period,
        span_seconds=span,
        warm_up_seconds=ledger.warm_up,
        unavoidable_bytes=ledger.unavoidable_bytes(scenario),
    )


def _listed(sources: Any) -> list[Any]:
    if sources is None:
        return []
    return list(sources) if isinstance(sources, list | tuple) else [sources]


def _names(policies: str | Sequence[str] | None) -> list[str]:
    listed = policies.split(",") if policies and isinstance(policies, str) else policies
    names = list(dict.fromkeys(name.strip() for name in listed or POLICIES))
    for name in names:
        if name not in POLICIES:
            raise InputError(f"there is no policy {name!r}: choose from {', '.join(POLICIES)}")
    return names


def _points(
    sweeps: Mapping[str, Sequence[Value] | None], cache: int | str | None
) -> Sequence[Point | None]:
    if other := sweeps.keys() - {"cache"}:
        raise InputError(f"a simulation can sweep only the cache, and not {min(other)!r}")
    if sweeps and cache is not None:
        raise InputError("give --cache or --sweep cache, not both")
    if sweeps:
        return points("cache", sweeps["cache"])
    return [None] if cache is None else points("cache", [cache])


def _warn_of_idle_options(names: list[str], **options: object) -> None:
    fetching = any(not POLICIES[name].ordinary and name not in ("plan", "guided") for name in names)
    for option, value in options.items():
        user, is_used = ("qlru", "qlru" in names) if option == "q" else ("prefetch", fetching)
        if value is not None and not is_used:
            log.warning("--%s has no effect without the policy %s", option.replace("_", "-"), user)


def _can_plan(scenario: Scenario, timeline: Timeline, *, is_named: bool) -> bool:
    """Say whether to play `plan`, and warn if the scenario's files are not the log's."""
    planned = {file.id: file.size for file in scenario.files}
    sizes = np.array([planned.get(file, 0) for file in timeline.files])
    if not sizes.any():
        if is_named:
            log.warning(
                "plan can serve nothing, since the scenario has none of the log's files: "
                "make it with learn --requests"
            )
        return is_named
    if other := np.count_nonzero((sizes > 0) & (sizes != timeline.sizes)):
        log.warning(
            "%d of the log's %d files have another size in the scenario, by which plan stores them",
            other,
            len(sizes),
        )
    return True
