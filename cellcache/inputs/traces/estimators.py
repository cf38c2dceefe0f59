"""From presence to the Markov chain of chapter 1."""

import logging

import numpy as np

from cellcache.config.arrays import Floats, Indices
from cellcache.config.scenario import Mobility
from cellcache.inputs.options import LearnOptions
from cellcache.inputs.report import InputReport, counted
from cellcache.inputs.traces.presence import Presence

log = logging.getLogger(__name__)

_SELDOM = 5  # moments


def estimate(presence: Presence, options: LearnOptions, report: InputReport) -> Mobility:
    """Estimate where walks start and how they go on.

    `sampled` counts pairs of consecutive moments. `encounters` (chapter 1, section VI) counts
    every change of helper, and a stay for each slot that a user spends wholly at one helper.
    """
    trace = presence.trace
    count = len(trace.helpers)
    stays, rows = presence.sample(options.slot_seconds, report)
    seen = np.bincount(stays.helper, stays.moments, count)
    staying = seen - np.bincount(stays.helper, minlength=count)
    pairs = stays.continued()
    if options.estimator == "encounters":
        visit = np.cumsum(np.diff(trace.helper, prepend=trace.helper[0]) != 0)[rows]
        staying += np.bincount(stays.helper[1:][pairs & (visit[1:] == visit[:-1])], minlength=count)
        helper, pairs = trace.helper, presence.changes()
    else:
        helper = stays.helper
    sources, targets = helper[:-1][pairs], helper[1:][pairs]

    users = 1 + np.count_nonzero(np.diff(stays.user))
    report.note("Moving users", f"{users:,}, present at {counted(int(seen.sum()), 'moment')}")
    if not len(sources) and not staying.any():
        log.warning(
            "%s: no user is seen in two slots running, so nobody moves; check the columns, "
            "--slot-seconds and --absent-after",
            trace.name,
        )
    elif not options.smoothing and (seldom := int((seen < _SELDOM).sum())) > max(count / 10, 2):
        log.warning(
            f"{seldom:,} of {count:,} helpers were seen at fewer than {_SELDOM} moments; "
            "--smoothing 5 keeps a plan from neglecting them"
        )

    weights = seen + options.smoothing
    shares = zip(trace.helpers, (weights / weights.sum()).tolist(), strict=True)
    return Mobility(
        slot_seconds=options.slot_seconds,
        deadline_slots=options.deadline_slots,
        initial={name: share for name, share in shares if share},
        transitions=_transitions(trace.helpers, sources, targets, staying + options.smoothing),
    )


def _transitions(
    helpers: list[str], sources: Indices, targets: Indices, staying: Floats
) -> dict[str, dict[str, float]]:
    """Return the chain's rows, from single moves and from each helper's count of further stays."""
    count = len(helpers)
    totals = np.bincount(sources, minlength=count) + staying
    staying = np.where(totals > 0, staying, 1)  # a helper of which nothing is known keeps its users
    totals[totals == 0] = 1
    width = np.int32(count) if count < 2**15 else np.int64(count)  # fewer bits sort faster
    pairs, moves = np.unique(sources * width + targets, return_counts=True)
    pairs, where = np.unique(np.append(pairs, np.arange(count) * (count + 1)), return_inverse=True)
    source, target = np.divmod(pairs, count)
    shares = np.bincount(where, np.append(moves, staying)) / totals[source]
    rows: dict[str, dict[str, float]] = {name: {} for name in helpers}
    for here, there, share in zip(source.tolist(), target.tolist(), shares.tolist(), strict=True):
        if share:
            rows[helpers[here]][helpers[there]] = share
    return rows
