"""From the tables of request logs to rows of numbers, without the requests that do not count."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from cellcache.config import limits
from cellcache.config.arrays import Bools, Floats, Indices, Ints
from cellcache.config.errors import InputError
from cellcache.config.units import parse_size
from cellcache.inputs.demand.log_columns import (
    REQUEST_LINE,
    REQUESTS,
    is_cellcache_log,
    log_columns,
)
from cellcache.inputs.options import LogOptions
from cellcache.inputs.report import InputReport
from cellcache.inputs.sites.helper_ids import HelperIds
from cellcache.inputs.tables.columns import Column, Table, most_are
from cellcache.inputs.tables.ids import NONE, Ids
from cellcache.inputs.tables.quantities import numbers, parse_count, read_amounts
from cellcache.inputs.tables.rows import Rows, batches, note_columns
from cellcache.inputs.tables.time_columns import with_times
from cellcache.inputs.traces.presence import Presence

UNSIZED = -1
"""The size in a table that has no column for it."""

_IS_URL = r"^(/|\w+://)"
_OF_THE_WHOLE = re.compile(r"(?i)(file|object).?size")
_WITH_PORT = re.compile(r"(\d+\.\d+\.\d+\.\d+):\d+|\[([\da-fA-F:.]+)\](?::\d+)?")
_ADDRESSES = re.compile(r"(\d+\.\d+\.\d+\.\d+(?::\d+)?|[\da-fA-F]*:[\da-fA-F:.]+|unknown) ?,.*")


class LogRows:
    """Gathers the requests of many tables, as frames with these columns:

    `url`, `host`, `client` and `helper` number the ids, or are NONE. `count` is the row's weight.
    `size` is the whole file's, or 0. `part` is the bytes of a range, and null in other rows. `time`
    is null unless it is needed.
    """

    def __init__(
        self, presence: Presence | None, options: LogOptions, report: InputReport, timed: bool
    ) -> None:
        self._presence, self._options, self._report = presence, options, report
        self._timed = timed
        self.roles = replace(
            REQUESTS.naming(options.requests_columns), log_format=options.log_format
        )
        self.urls = Ids("files", 10 * limits.MAX_FILES)  # many will be skipped
        self.hosts = Ids("hosts", limits.MAX_FILES)
        self.clients = Ids("clients", 5 * limits.MAX_USERS, _first_address)
        # The trace's ids come first, so that they have the same numbers here.
        self.helpers = HelperIds(presence.trace.helpers if presence else ())
        for name in presence.trace.users if presence else ():
            self.clients.number(name)
        self.frames: list[pl.DataFrame] = []
        self.count = 0
        self.lack_of_sizes: InputError | None = None

    def add(self, table: Table) -> None:
        columns = self._columns(table)
        note_columns("Request", table, columns, self._report)
        read = batches(table, columns, self._options, self._report)
        if self._timed:
            frames = [self._requests(rows, time) for rows, [time] in with_times(read, "time")]
        else:
            frames = [self._requests(rows, None) for rows in read]
        self.count += sum(frame.height for frame in frames)
        self.frames += frames
        if self.count > limits.MAX_ROWS:
            raise InputError(f"{table.name}: past the limit of {limits.MAX_ROWS:,} requests")

    def _columns(self, table: Table) -> dict[str, Column]:
        columns = log_columns(table, self.roles, self._report)
        if self._timed and "time" not in columns:
            if "date" not in columns:
                raise InputError(
                    f"{self.roles.missing(table, 'time')}. Without times, requests cannot be "
                    "played in order or chosen by time"
                )
            columns["time"] = columns.pop("date")
        if "size" not in columns:
            missing = self.roles.missing(table, "size")
            self.lack_of_sizes = InputError(f"{missing}, or give --file-size")
        elif "count" in columns and "size" not in columns["size"].title.lower():
            message = f"took {columns['size']} for the size of a file, not for all bytes sent"
            self._report.warn(table.name, message)
        return columns

    def _requests(self, rows: Rows, time: Ints | None) -> pl.DataFrame:
        status = _skip_unserved(rows, _split_request_lines(rows))
        count = np.ones(len(rows))
        if "count" in rows:
            count = read_amounts(rows, "count", parse_count)
            rows.reject(np.isnan(count), "count", "is not a number")
            if is_cellcache_log(rows.table):
                rows.skip(count == 0, "it is a later range, or a helper's own fetch", warn=False)
        size, sent = _sizes(rows, status)
        _add_queries(rows)
        url, host = self.urls.read(rows, "file"), self.hosts.read_optional(rows, "host")
        client = self.clients.read_optional(rows, "client")
        if "forwarded" in rows:
            forwarded = self.clients.read_optional(rows, "forwarded")
            client = np.where(forwarded == NONE, client, forwarded)
        helper = self._helpers(rows, client, time)
        is_part = (status == 206) & rows.kept & ("count" not in rows)
        frame = pl.DataFrame(
            {"url": url, "host": host, "client": client, "helper": helper}
            | {"count": count, "size": size}
            | {"part": pl.Series(np.where(is_part, sent, np.nan), nan_to_null=True)}
            | {"time": _times_of(rows, is_part) if time is None else time}
        )
        return frame.filter(rows.kept)

    def _helpers(self, rows: Rows, client: Indices, time: Ints | None) -> Indices:
        """Where the log names no helpers, the trace may tell where each client was."""
        if "helper" in rows:
            return np.where(rows.blank("helper"), NONE, self.helpers.read(rows, "helper", True))
        if self._presence and "time" in rows:
            traced = np.where(client < len(self._presence.trace.users), client, NONE)
            if (traced != NONE).any():
                if time is None:
                    [(_, [time])] = with_times(iter([rows]), "time")
                return self._presence.locate(traced, time)
        return np.full(len(rows), NONE, np.int32)


def _split_request_lines(rows: Rows) -> pl.Series | None:
    """If the files are lines like `GET /a HTTP/1.1`, leave their URLs, and return their methods."""
    if not most_are(REQUEST_LINE, rows.table.cells(rows.columns["file"])):
        return None
    words = rows.text("file").str.replace(r" HTTP/[\d.]+$", "").str.splitn(" ", 2).struct.unnest()
    rows["file"] = words[:, 1]
    return words[:, 0]


def _skip_unserved(rows: Rows, methods: pl.Series | None) -> Floats:
    """Skip all but the GET requests that were served. Return each row's status."""
    if "method" in rows:
        methods = rows["method"].cast(pl.String)
    if methods is not None:
        is_other = methods.ne_missing("GET").to_numpy(writable=True)
        is_other[is_other] = (
            methods.filter(is_other).str.contains(r"(?i)^\s*GET\s*$").ne_missing(True)
        )
        rows.skip(is_other, "the method is not GET")
    if "status" not in rows:
        return np.full(len(rows), 200.0)
    status = numbers(rows["status"].cast(pl.String))
    if np.isnan(status).any():  # like TCP_HIT/200, or 200 OK
        status = numbers(rows.text("status").str.replace(r"^\w+/|\s+[A-Za-z].*", ""))
        rows.reject(
            np.isnan(status) & (rows.text("status") != "-").to_numpy(), "status", "is not a number"
        )
    rows.skip(~np.isin(status, (200, 206, 304)), "the status is not 200, 206 or 304")
    return status


def _sizes(rows: Rows, status: Floats) -> tuple[Floats, Floats]:
    """Return the size of each row's whole file, or 0, and the bytes that were sent."""
    size, sent = np.full(len(rows), float(UNSIZED)), np.zeros(len(rows))
    if "size" in rows:
        sent = np.nan_to_num(read_amounts(rows, "size", parse_size))
        is_whole = _OF_THE_WHOLE.match(rows.columns["size"].title) or is_cellcache_log(rows.table)
        size = sent if is_whole else np.where(status == 200, sent, 0)
    if "range" in rows:
        size = np.fmax(size, numbers(rows.text("range").str.extract(r"/(\d{1,18})$")))
    return size, sent


def _add_queries(rows: Rows) -> None:
    """Put back the query of a URL that the format cut in two."""
    if "query" in rows:
        url, query = rows.text("file"), rows.text("query").str.strip_prefix("?")
        is_cut = url.str.contains(_IS_URL) & ~url.str.contains("?", literal=True)
        rows["file"] = (url + "?" + query).zip_with(is_cut & ~query.is_in(["", "-"]), url)


def _times_of(rows: Rows, which: Bools) -> pl.Series:
    """Return the times of some rows, if all of those can be read. `learn` can do without them."""
    times = pl.repeat(None, len(rows), dtype=pl.Int64, eager=True)
    if "time" in rows and which.any():
        with suppress(InputError):
            strict = rows.options.model_copy(update={"skip_bad_rows": False})
            some = replace(rows, frame=rows.frame.filter(which), options=strict, kept=which[which])
            [(_, [found])] = with_times(iter([some]), "time")
            return times.scatter(np.flatnonzero(which), found)
    return times


def _first_address(client: str) -> str:
    """Proxies add their addresses after the client's. A port changes with each connection."""
    if match := _ADDRESSES.fullmatch(client):
        client = match[1]
    match = _WITH_PORT.fullmatch(client)
    return (match[1] or match[2]) if match else client
