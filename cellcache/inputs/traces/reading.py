"""Reading traces of any kind into one form: who was where from when."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellcache.config import limits
from cellcache.config.arrays import Bools, Indices, Ints
from cellcache.config.errors import InputError
from cellcache.inputs.options import TraceOptions
from cellcache.inputs.report import InputReport, counted, some
from cellcache.inputs.sites.geography import SiteMap, read_positions
from cellcache.inputs.sites.helper_ids import HelperIds, merged
from cellcache.inputs.sites.places import Sites
from cellcache.inputs.tables.archives import DataFrame, InputFile, each_file, name_of
from cellcache.inputs.tables.columns import Column, Table
from cellcache.inputs.tables.date_formats import NO_TIME
from cellcache.inputs.tables.ids import NONE, Ids, warn_of_lookalikes
from cellcache.inputs.tables.opening import Source, open_tables
from cellcache.inputs.tables.rows import Rows, batches, note_columns
from cellcache.inputs.tables.time_columns import format_span, read_durations, with_times
from cellcache.inputs.traces.blocks import Block, each_block, in_order, taken
from cellcache.inputs.traces.columns import DEPARTURE, TRACE, trace_columns
from cellcache.inputs.traces.sessions import as_events

AWAY = NONE
"""In place of a helper: the user has departed."""

_FAILURE = r"(?i)fail|reject|denied|refused"


@dataclass(frozen=True)
class Trace:
    """Rows in order of user, then time. No two rows of one user have the same time."""

    name: str
    users: list[str]
    helpers: list[str]
    user: Indices
    """(rows,) into `users`."""
    time: Ints
    """(rows,) microseconds of Unix time."""
    helper: Indices
    """(rows,) into `helpers`, or AWAY."""
    marks_departures: bool


def read_trace(
    sources: Sequence[Source],
    sites: Sites | None,
    options: TraceOptions,
    report: InputReport,
    known: Collection[str] = (),
) -> Trace:
    """Read files, folders, archives and DataFrames as one trace. Its helpers start with the sites.

    A helper that could be spelled in several ways is spelled as the sites or the `known` ids are.
    """
    reader = _TraceReader(sites, known, options, report)
    with each_file(sources) as files:
        for file, owner in zip(files, _owners(files), strict=True):
            for table in open_tables(file, reader.roles, options, report):
                reader.add(table, owner, is_alone=len(files) == 1)
    names = [name_of(file) for file in files]
    name = names[0] if len(names) == 1 else f"the trace in {some(names, 2)}"
    report.warn_of_skipped()
    if not reader.rows:
        raise InputError(f"{name}: it holds no rows of data")
    report.progress("Sorting the trace")
    trace = reader.finish(name)
    report.note("Trace", f"{counted(reader.rows, 'row')} in {counted(len(files), 'table')}")
    report.note("Time span", format_span(trace.time))
    return trace


class _TraceReader:
    """Gathers the rows of many tables."""

    def __init__(
        self,
        sites: Sites | None,
        known: Collection[str],
        options: TraceOptions,
        report: InputReport,
    ) -> None:
        self.roles = TRACE.naming(options.columns)
        self._sites, self._options, self._report = sites, options, report
        self._map: SiteMap | None = None
        self._users = Ids("users", limits.MAX_USERS)
        self._helpers = HelperIds([*(sites.helpers if sites else ()), *known])
        self._events: list[Block] = []
        self._sessions: list[Block] = []
        self._event_words: dict[str, set[str]] = defaultdict(set)
        self.rows = 0

    def add(self, table: Table, owner: str, is_alone: bool) -> None:
        """Read a table. If it has no column of users, its rows are the owner's."""
        options, report = self._options, self._report
        if not table.sample:
            if not is_alone:
                report.warn(table.name, "skipped this and any other file with no rows of data")
            return
        sites = self._sites.helpers if self._sites else ()
        columns = trace_columns(table, self.roles, sites, options, report)
        per_file = "" if "user" in columns else ", one user in each file"
        is_usual = table.format or (not is_alone and not table.header)  # as at Dartmouth
        if per_file and not is_usual and not options.user_per_file:
            report.warn(table.name, "it has no column of users, so took each file for one user")
        note_columns("Trace", table, columns, report, per_file)
        self._add_rows(table, columns, owner)

    def _add_rows(self, table: Table, columns: dict[str, Column], owner: str) -> None:
        read = batches(table, columns, self._options, self._report)
        roles = ("time", "end") if "end" in columns else ("time",)
        for rows, (time, *ends) in with_times(read, *roles):
            if "user" in rows:
                user = self._users.read(rows, "user")
            else:
                user = np.full(len(rows), self._users.number(owner), np.int32)
            if "duration" in rows:
                length = read_durations(rows, "duration")
                ends = [np.where(length == NO_TIME, NO_TIME, time + length)]
            if ends:
                is_reversed = (ends[0] != NO_TIME) & (ends[0] < time)
                rows.reject(is_reversed, None, "the session ends before it starts")
            helper = self._events_of(rows) if "event" in rows else self._places(rows)
            block: Block = [user, time, helper, *ends]
            block = block if rows.kept.all() else [column[rows.kept] for column in block]
            (self._sessions if ends else self._events).append(block)
            self.rows += len(block[0])
            if self.rows > limits.MAX_ROWS:
                raise InputError(f"{table.name}: past the limit of {limits.MAX_ROWS:,} rows")

    def finish(self, name: str) -> Trace:
        if any(len(user) for user, *_ in self._sessions):
            self._events[:0] = each_block(as_events, *in_order(self._sessions))
        user, time, helper = in_order(self._events)
        if helper.min() < AWAY:
            user, time, helper = taken(_departures_that_count(user, helper), user, time, helper)
        helpers, helper = self._renumbered(name, helper)
        warn_of_lookalikes(name, "helpers", helpers, self._report)
        warn_of_lookalikes(name, "users", self._users.names, self._report)
        for topic, words in self._event_words.items():
            self._report.note(topic, some(sorted(words), 8) or "none")
        marks_departures = bool(helper.min() == AWAY)
        is_latest = np.append((user[1:] != user[:-1]) | (time[1:] != time[:-1]), True)
        if not is_latest.all():
            user, time, helper = taken(is_latest, user, time, helper)
        return Trace(name, self._users.names, helpers, user, time, helper, marks_departures)

    def _places(self, rows: Rows, optional: Bools | bool = False) -> Indices:
        if "lat" in rows:
            return self._nearest_sites(rows)
        return self._helpers.read(rows, "helper", optional)

    def _events_of(self, rows: Rows) -> Indices:
        """Return each row's helper. Leaving helper h is -2 - h, until the rows are in order."""
        events = rows.text("event")
        if re.fullmatch("(?i)acct.?status.?type", rows.columns["event"].title):  # RFC 2866
            events = events.replace({"1": "Start", "2": "Stop", "3": "Interim-Update"})
            is_of_helper = events.str.contains("(?i)^(7|8|accounting.o(n|ff))$").to_numpy()
            rows.skip(is_of_helper, "the event is an access point's own start or stop")
        is_leaving = events.str.contains(DEPARTURE).to_numpy()
        rows.skip(events.str.contains(_FAILURE).to_numpy() & ~is_leaving, "the event is a failure")
        for topic, which in {"presence": ~is_leaving, "departure": is_leaving}.items():
            words = events.filter(which & rows.kept).unique().sort().head(100)
            self._event_words[f"Events of {topic}"].update(words)
        helper = self._places(rows, optional=is_leaving)
        return np.where(is_leaving, -2 - helper, helper)

    def _nearest_sites(self, rows: Rows) -> Indices:
        if not self._sites or not self._sites.helpers:
            raise InputError(f"{rows.table.name}: it holds positions, so give the sites by --sites")
        self._map = self._map or self._sites.map()
        positions = read_positions(rows).compress(rows.kept, axis=0)
        self._map.check_near(rows, positions)
        helper = np.zeros(len(rows), np.int32)
        helper[rows.kept] = self._map.nearest(positions)
        return helper

    def _renumbered(self, name: str, helper: Indices) -> tuple[list[str], Indices]:
        """List the sites, then other helpers by name, so that the order of rows does not matter."""
        names, merging = merged(self._helpers.names(name, self._report))
        sites = len(self._sites.helpers) if self._sites else 0
        helper = np.maximum(helper, AWAY)
        is_seen = np.zeros(len(names) + 1, bool)
        is_seen[merging[np.bincount(helper + 1).nonzero()[0] - 1]] = True
        others = (n for n in range(sites, len(names)) if is_seen[n] and names[n].upper() != "OFF")
        order = [*range(sites), *sorted(others, key=names.__getitem__)]
        numbers = np.full(len(names) + 1, AWAY, np.int32)  # AWAY is the last index
        numbers[order] = np.arange(len(order))
        return [names[number] for number in order], numbers[merging][helper]


def _owners(files: list[InputFile | DataFrame]) -> list[str]:
    """Name the user that each table would stand for: by the file's name, if that is distinct."""
    paths = [
        f.path if isinstance(f, InputFile) else Path(f"table {n}") for n, f in enumerate(files, 1)
    ]
    stems = [Path(re.sub(r"\.(gz|bz2|xz|zst)$", "", path.name)).stem for path in paths]
    counts = Counter(stems)
    owners = [stem if counts[stem] == 1 else str(p) for stem, p in zip(stems, paths, strict=True)]
    return [  # GeoLife keeps each of a user's trips as USER/Trajectory/TRIP.plt
        path.absolute().parent.parent.name if path.absolute().match("*/Trajectory/*.plt") else owner
        for path, owner in zip(paths, owners, strict=True)
    ]


def _departures_that_count(user: Indices, helper: Indices) -> Bools:
    """A roaming device often leaves its old helper just after it has joined the new one."""
    rows = np.arange(len(user))
    joined = np.maximum.accumulate(np.where(helper >= AWAY, rows, 0))
    is_elsewhere = (user[joined] == user) & (helper[joined] >= 0) & (helper[joined] != -2 - helper)
    counts: Bools = (helper >= AWAY) | ~is_elsewhere
    return counts
