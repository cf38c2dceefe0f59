"""Where each user is at each multiple of the slot. The cost follows the rows, not the time span."""

import hashlib
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import polars as pl

from cellcache.config.arrays import Bools, Indices, Ints
from cellcache.config.errors import InputError
from cellcache.inputs.options import TraceOptions
from cellcache.inputs.report import InputReport, quoted
from cellcache.inputs.tables.time_columns import SECOND, format_span, parse_time
from cellcache.inputs.traces.blocks import Block, each_block, joined, taken
from cellcache.inputs.traces.reading import AWAY, Trace

_FOR_EVER = 2**61  # microseconds; a time can be added to it


@dataclass(frozen=True)
class Stays:
    """Runs of moments that one user spends at one helper. Moment m is at m slots of Unix time."""

    users: list[str]
    user: Indices
    """(stays,) into `users`."""
    helper: Indices
    """(stays,) into a list of helpers."""
    first: Ints
    """(stays,) the first moment."""
    moments: Ints
    """(stays,) how many, at least 1."""

    def take(self, which: Bools | Ints) -> Self:
        user, helper, first, moments = taken(
            which, self.user, self.helper, self.first, self.moments
        )
        return replace(self, user=user, helper=helper, first=first, moments=moments)

    def continued(self) -> Bools:
        """Say, of all stays but the last, whether its user is in the next one a moment later."""
        is_adjacent = self.first[1:] == self.first[:-1] + self.moments[:-1]
        continued: Bools = is_adjacent & (self.user[1:] == self.user[:-1])
        return continued


@dataclass(frozen=True)
class Presence:
    """The part of a trace that the options choose, and for how long each row holds."""

    trace: Trace
    absent_after: int
    """Microseconds, as are `since` and `until`."""
    since: int
    until: int

    @classmethod
    def of(cls, trace: Trace, options: TraceOptions) -> Self:
        seconds = options.absent_after
        if seconds is None:
            seconds = np.inf if trace.marks_departures else 600
        since = parse_time(options.since, "--since", options) if options.since else -_FOR_EVER
        until = parse_time(options.until, "--until", options) if options.until else _FOR_EVER
        if fold := options.fold or options.except_fold:
            rows = (_in_fold(trace.users, fold) == bool(options.fold))[trace.user]
            if not rows.any():
                raise InputError(f"{trace.name}: the fold {fold} leaves no users")
            trace = replace(
                trace, user=trace.user[rows], time=trace.time[rows], helper=trace.helper[rows]
            )
        return cls(trace, round(min(seconds * SECOND, _FOR_EVER)), since, until)

    def sample(self, slot_seconds: float, report: InputReport) -> tuple[Stays, Bools]:
        """Return the stays, in order of user and then time, and which rows gave one."""
        trace, slot = self.trace, max(round(min(slot_seconds * SECOND, _FOR_EVER)), 1)
        blocks = each_block(partial(self._stays, slot), trace.user, trace.time, trace.helper)
        *columns, rows = joined(blocks)
        if not rows.any():
            span = format_span(trace.time)
            raise InputError(
                f"{trace.name}: nobody is present at any multiple of {slot_seconds:g} s; the rows "
                f"run from {span}, so check --slot-seconds, --absent-after, --since and --until"
            )
        stays = Stays(trace.users, *columns)
        longest = int(stays.moments.argmax())
        days = stays.moments[longest] * slot_seconds / 86_400
        if days > 2 and stays.moments[longest] > 0.2 * stays.moments.sum(dtype=float):
            report.warn(
                trace.name,
                f"one stay, of the user {quoted(trace.users[stays.user[longest]])}, lasts "
                f"{days:,.0f} days and outweighs most others; --absent-after cuts such stays short",
            )
        return stays, rows

    def _stays(self, slot: int, user: Indices, time: Ints, helper: Indices) -> Block:
        """Return the columns of `Stays` for some users' rows, and then which rows gave one."""
        last = time.copy()  # the last instant at which each row holds
        np.subtract(time[1:], 1, out=last[:-1], where=user[1:] == user[:-1])
        last = np.minimum(last, time + self.absent_after).clip(max=self.until - 1)
        first = (np.maximum(time, self.since) + slot - 1) // slot
        moments = last // slot + 1 - first
        rows = (moments > 0) & (helper != AWAY)
        return [*(column.compress(rows) for column in (user, helper, first, moments)), rows]

    def changes(self) -> Bools:
        """Say, of all rows but the last, whether its user goes straight on to another helper."""
        user, time, helper = self.trace.user, self.trace.time, self.trace.helper
        is_move: Bools = (user[1:] == user[:-1]) & (helper[1:] != helper[:-1])
        is_move &= (helper[1:] != AWAY) & (helper[:-1] != AWAY)
        is_move &= (time[1:] >= self.since) & (time[1:] < self.until)
        return is_move & (np.diff(time) <= self.absent_after)

    def locate(self, user: Indices, time: Ints) -> Indices:
        """Return the helper that each user was at, at a time of its own, or AWAY."""
        trace = self.trace
        rows = pl.DataFrame({"user": trace.user, "time": trace.time, "helper": trace.helper})
        asked = pl.DataFrame({"user": user, "time": time}).with_row_index().sort("user", "time")
        found = asked.join_asof(
            rows, on="time", by="user", tolerance=self.absent_after, check_sortedness=False
        )
        helper = found.sort("index")["helper"].fill_null(AWAY).to_numpy()
        return np.where((self.since <= time) & (time < self.until), helper, AWAY)


def _in_fold(users: list[str], fold: str) -> Bools:
    """A user's group depends on the id alone, so it is the same in every file, run and version."""
    group, groups = map(int, fold.split("/"))
    digests = (hashlib.sha256(user.encode(errors="replace")).digest() for user in users)
    return np.array([int.from_bytes(digest[:8]) % groups == group - 1 for digest in digests])
