"""What really happened in a trace, in terms of a scenario: to judge a plan on, or to replay."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellcache.config.arrays import Indices, Ints
from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_WALK_STEPS
from cellcache.config.scenario import Mobility, Scenario
from cellcache.inputs.options import TraceOptions
from cellcache.inputs.report import InputReport, some
from cellcache.inputs.sites.places import Sites, index_by_id, read_sites
from cellcache.inputs.tables.ids import NONE, renumbered
from cellcache.inputs.tables.opening import Source
from cellcache.inputs.tables.time_columns import SECOND
from cellcache.inputs.traces.presence import Presence, Stays
from cellcache.inputs.traces.reading import read_trace


def read_walks(
    traces: Sequence[Source],
    scenario: Scenario,
    options: TraceOptions | None = None,
    *,
    keep_unknown: bool = False,
) -> tuple[Ints, Ints]:
    """Return every run of `deadline_slots` moments in which a user was present throughout.

    The distinct walks are (n, deadline) indices into `scenario.helpers`, and their counts (n,).
    A user at a helper that the scenario lacks is absent, or with `keep_unknown` is at the index
    `len(scenario.helpers)`.
    """
    deadline = _mobility(scenario).deadline_slots
    stays = _read(traces, scenario, options or TraceOptions(), keep_unknown)
    # Each moment of a stay past the deadline only adds one more walk that stands still.
    lengths = np.minimum(stays.moments, deadline)
    if lengths.sum() > MAX_WALK_STEPS:
        raise InputError(_too_many(deadline))
    path = np.repeat(stays.helper, lengths)
    weights = np.ones(len(path))
    weights[np.cumsum(lengths) - lengths] += stays.moments - lengths
    presence = np.repeat(np.cumsum(np.append(True, ~stays.continued())), lengths)
    ends = presence[deadline - 1 :]
    starts = np.flatnonzero(presence[: len(ends)] == ends)
    if not len(starts):
        raise InputError(f"no user of the trace is present for {deadline} moments running")
    kinds = _kinds(path.astype(np.int64), deadline)[starts]
    _, examples, kind = np.unique(kinds, return_index=True, return_inverse=True)
    if len(examples) * deadline > MAX_WALK_STEPS:
        raise InputError(_too_many(deadline))
    walks = np.lib.stride_tricks.sliding_window_view(path, deadline)[starts[examples]]
    return walks.astype(np.int64), np.bincount(kind, weights[starts]).astype(np.int64)


def read_stays(
    traces: Sequence[Source], scenario: Scenario, options: TraceOptions | None = None
) -> Stays:
    """Return a trace's stays at `scenario.helpers`, in order of their first moments."""
    stays = _read(traces, scenario, options or TraceOptions(), keep_unknown=False)
    return stays.take(np.argsort(stays.first, kind="stable"))


def walks_at(
    traces: Sequence[Source],
    scenario: Scenario,
    options: TraceOptions,
    users: list[str],
    user: Indices,
    time: Ints,
) -> Indices:
    """Return the walks that start at given times, each of a user: an index into `users`, or NONE.

    They are (n, deadline) indices into `scenario.helpers`: where the user is at that time, a slot
    later, and so on. NONE stands where the trace lacks the user, the user is absent, or the
    scenario lacks the helper.
    """
    mobility, report = _mobility(scenario), InputReport()
    if len(user) * mobility.deadline_slots > MAX_WALK_STEPS:
        raise InputError(f"the requests' walks are past the limit of {MAX_WALK_STEPS:,} steps")
    presence = _presence(traces, scenario, options, report)
    trace = presence.trace
    traced = renumbered(user, users, {name: number for number, name in enumerate(trace.users)})
    if (traced == NONE).all():
        report.warn(trace.name, f"none of its users, {some(trace.users)}, is a client in the log")
    index, slot = index_by_id(scenario), round(mobility.slot_seconds * SECOND)
    if unknown := [name for name in trace.helpers if name not in index]:
        report.warn(trace.name, f"the scenario lacks {some(unknown)}, so users there are absent")
    steps = [presence.locate(traced, time + n * slot) for n in range(mobility.deadline_slots)]
    return renumbered(np.column_stack(steps), trace.helpers, index)


def _presence(
    traces: Sequence[Source], scenario: Scenario, options: TraceOptions, report: InputReport
) -> Presence:
    sites = read_sites(options.sites, options, report) if options.sites else Sites.of(scenario)
    return Presence.of(read_trace(traces, sites, options, report, index_by_id(scenario)), options)


def _read(
    traces: Sequence[Source], scenario: Scenario, options: TraceOptions, keep_unknown: bool
) -> Stays:
    """Return stays in order of user and time, each as long as it can be."""
    report, slot_seconds = InputReport(), _mobility(scenario).slot_seconds
    presence = _presence(traces, scenario, options, report)
    trace, (stays, _) = presence.trace, presence.sample(slot_seconds, report)
    index, count = index_by_id(scenario), len(scenario.helpers)
    helper = np.array([index.get(name, count) for name in trace.helpers], np.int32)[stays.helper]
    if (is_unknown := helper == count).any():
        unknown = some([trace.helpers[number] for number in np.unique(stays.helper[is_unknown])])
        if is_unknown.all():
            raise InputError(f"{trace.name}: the scenario has none of its helpers: {unknown}")
        share = stays.moments[is_unknown].sum() / stays.moments.sum()
        fate = "hold nothing" if keep_unknown else "are left out"
        message = f"the scenario lacks {unknown}, which {fate}: {share:.2%} of the moments"
        report.warn(trace.name, message)
    stays = replace(stays, helper=helper).take(~is_unknown | keep_unknown)
    goes_on = stays.continued() & (stays.helper[1:] == stays.helper[:-1])
    starts = np.flatnonzero(np.append(True, ~goes_on))
    return replace(stays.take(starts), moments=np.add.reduceat(stays.moments, starts))


def _kinds(path: Ints, length: int) -> Ints:
    """Number the windows of a path so that equal ones match, doubling their length each step."""
    kinds, covered = path, 1
    while covered < length:
        step = min(covered, length - covered)
        if kinds.max() >= 2**31:
            kinds = np.unique(kinds, return_inverse=True)[1]
        kinds = kinds[:-step] * (kinds.max() + 1) + kinds[step:]
        covered += step
    return kinds


def _mobility(scenario: Scenario) -> Mobility:
    if scenario.mobility is None:
        raise InputError("a trace is of moving users, and the scenario has no mobility")
    return scenario.mobility


def _too_many(deadline: int) -> str:
    return (
        f"the trace's walks of {deadline} slots are past the limit of {MAX_WALK_STEPS:,} steps; "
        "use a part of it, with --fold, --since or --until"
    )
