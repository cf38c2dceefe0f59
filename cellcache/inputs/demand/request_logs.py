"""Reading request logs: web servers' logs, and tables of requests or of files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import unquote

import numpy as np
import polars as pl

from cellcache.config import limits
from cellcache.config.arrays import Indices, Ints
from cellcache.config.errors import InputError
from cellcache.config.units import parse_size
from cellcache.inputs.demand.catalogue import Catalogue
from cellcache.inputs.options import LogOptions
from cellcache.inputs.report import InputReport, counted, some
from cellcache.inputs.sites.places import HELPER_NAMES, USER_NAMES
from cellcache.inputs.tables import web_log
from cellcache.inputs.tables.columns import Column, Roles, Table, most_are
from cellcache.inputs.tables.ids import NONE, Ids, canonical, warn_of_lookalikes
from cellcache.inputs.tables.opening import Source, each_file, open_table
from cellcache.inputs.tables.quantities import numbers, parse_count, read_amounts
from cellcache.inputs.tables.rows import Rows, batches, describe
from cellcache.inputs.tables.time_columns import (
    LOOKS_LIKE_TIME,
    format_span,
    parse_time,
    with_times,
)
from cellcache.inputs.traces.columns import TIME_NAMES
from cellcache.inputs.traces.presence import Presence

REQUESTS = Roles(
    {
        "file": "url uri file fileid path filename requesturi requesturl csuristem object objectid "
        "content contentid video videoid item itemid resource request key name title id",
        "size": "size filesize objectsize bytes bytessent bodybytessent scbytes responsesize "
        "responsebytes contentlength",
        "client": f"{USER_NAMES} clientip remoteaddr remotehost cip ip ipaddress host",
        "status": "status statuscode httpstatus scstatus response responsecode code",
        "method": "method httpmethod requestmethod csmethod verb",
        "count": "requests count hits views downloads requestcount popularity weight",
        "helper": HELPER_NAMES,
        "time": f"{TIME_NAMES} timelocal",
        "date": "date",
    },
    "--requests-columns",
)
_BY_CONTENT = {
    "file": re.compile(r"(/|https?://).*"),
    "method": re.compile(r"GET|HEAD|POST|PUT|DELETE|OPTIONS"),
    "status": re.compile(r"20[046]|30[1-8]|40[0-4]|50[0-4]"),
    "time": LOOKS_LIKE_TIME,
    "size": re.compile(r"\d+|-"),
    "client": re.compile(r".*"),
}


@dataclass(frozen=True)
class Log:
    """The requests that count, for files of known size."""

    name: str
    catalogue: Catalogue
    clients: list[str]
    helpers: list[str]
    requests: pl.DataFrame
    """In the log's order: indices `file`, `client` and `helper`, or NONE, and a weight `count`.

    If the log was read as `timed`, there is also `time`, in microseconds of Unix time.
    """

    def seen(self, column: str) -> list[int]:
        """Return the clients or helpers that have any request, in the order of their first."""
        return [n for n in self.requests[column].unique(maintain_order=True) if n != NONE]


def read_log(
    sources: Sequence[Source],
    content: dict[str, int] | None,
    presence: Presence | None,
    options: LogOptions,
    report: InputReport,
    *,
    timed: bool = False,
) -> Log:
    """Read logs as one. Given the sizes of real files, only requests for those count.

    Where the log names no helpers, a trace may tell where each client was.
    """
    reader = _LogReader(presence, options, report, timed)
    names = [reader.add(source, content is not None) for source in each_file(list(sources))]
    name = names[0] if len(names) == 1 else f"the log in {some(names, 2)}"
    report.warn_of_skipped()
    if not sum(part.height for part in reader.parts):
        raise InputError(f"{name}: it holds no GET request that was answered with 200, 206 or 304")
    requests, urls = pl.concat(reader.parts), reader.files.names
    if timed or options.requests_since or options.requests_until:
        requests = _within_span(name, requests, options, report)
    if content is None:
        largest = requests.group_by("file", maintain_order=True).agg(pl.col("size").max())
        sizes = {urls[url]: int(size) for url, size in largest.filter(pl.col("size") > 0).rows()}
        files, fault = urls, "empty, or of unknown size"
    else:
        sizes, files, fault = content, _paths(urls, content), "not in the folder of content"
    index = {file: number for number, file in enumerate(sizes)}
    url = requests["file"].to_numpy()
    file = np.array([index.get(file, NONE) for file in files], np.int32)[url]
    if lost := [urls[number] for number in np.unique(url[file == NONE])]:
        report.warn(name, f"skipped the requests for {some(lost)}: {fault}")
        report.skip(int((file == NONE).sum()), f"the file is {fault}")
    requests = requests.with_columns(file=file).filter(pl.col("file") != NONE).drop("size")
    weights = np.bincount(requests["file"], requests["count"], len(sizes))
    if not weights.any():
        raise InputError(f"{name}: every file that it asks for is {fault}")
    report.note("Requests", f"{counted(requests.height, 'row')} in {counted(len(names), 'table')}")
    warn_of_lookalikes(name, "clients", reader.clients.names, report)
    catalogue = Catalogue(sizes, dict(zip(sizes, weights.tolist(), strict=True)))
    return Log(name, catalogue, reader.clients.names, reader.helpers.names, requests)


def _within_span(
    name: str, requests: pl.DataFrame, options: LogOptions, report: InputReport
) -> pl.DataFrame:
    """Keep the requests that --requests-since and --requests-until choose."""
    chosen = requests
    if since := options.requests_since:
        chosen = chosen.filter(pl.col("time") >= parse_time(since, "--requests-since", options))
    if until := options.requests_until:
        chosen = chosen.filter(pl.col("time") < parse_time(until, "--requests-until", options))
    if not chosen.height:
        raise InputError(
            f"{name}: --requests-since and --requests-until leave no requests; "
            f"they run from {format_span(requests['time'].to_numpy())}"
        )
    if outside := requests.height - chosen.height:
        report.skip(outside, "the time is outside --requests-since and --requests-until")
    report.note("Request times", format_span(chosen["time"].to_numpy()))
    return chosen


class _LogReader:
    """Gathers the requests of many tables."""

    def __init__(
        self, presence: Presence | None, options: LogOptions, report: InputReport, timed: bool
    ) -> None:
        self._timed = timed or bool(options.requests_since or options.requests_until)
        self._presence, self._options, self._report = presence, options, report
        self._roles = REQUESTS.naming(options.requests_columns)
        self.files = Ids("files", 10 * limits.MAX_FILES)  # many will be skipped
        self.clients = Ids("clients", 5 * limits.MAX_USERS)
        self.helpers = Ids("helpers", limits.MAX_HELPERS)
        self.parts: list[pl.DataFrame] = []
        if presence:  # the trace's ids come first, so that they have the same numbers here
            for name in presence.trace.helpers:
                self.helpers.number(name)
            for name in presence.trace.users:
                self.clients.number(name)

    def add(self, source: Source, sizes_are_known: bool) -> str:
        """Read one table, and return its name."""
        table = open_table(source, self._roles, self._options, self._report)
        if not table.sample:
            return table.name
        columns = self._roles.find(table)
        if table.header is None and not columns:
            columns = _guess(table)
            self._report.warn(table.name, f"it has no header, so took {describe(columns)}")
        if "file" not in columns:
            raise self._roles.missing(table, "file")
        if "time" not in columns and "date" in columns and self._timed:
            columns["time"] = columns.pop("date")
        if "time" not in columns and self._timed:
            raise InputError(
                f"{self._roles.missing(table, 'time')}. Without times, requests cannot be played "
                "in order or chosen by time"
            )
        is_size_given = sizes_are_known or "file_size" in self._options.model_fields_set
        if "size" not in columns and not is_size_given:
            raise InputError(f"{self._roles.missing(table, 'size')}, or give --file-size")
        if "count" in columns and "size" in columns and "size" not in columns["size"].title.lower():
            message = f"took {columns['size']} for the size of a file, not for all bytes sent"
            self._report.warn(table.name, message)
        self._report.note("Request columns", describe(columns))
        options = self._options
        if table.header is web_log.HEADER:  # its times have one form, whatever the trace's have
            options = options.model_copy(update={"time_format": None})
        read = batches(table, columns, options, self._report)
        if self._timed:
            self.parts += [self._requests(rows, time) for rows, [time] in with_times(read, "time")]
        else:
            self.parts += [self._requests(rows, None) for rows in read]
        return table.name

    def _requests(self, rows: Rows, time: Ints | None) -> pl.DataFrame:
        is_whole = np.ones(len(rows), bool)
        if "method" in rows:
            method = rows.text("method").str.to_uppercase()
            rows.skip((method != "GET").to_numpy(), "the method is not GET")
        if "status" in rows:
            status = numbers(rows.text("status").str.replace(r"^\w+/|\s+[A-Za-z].*", ""))  # 200 OK
            rows.reject(np.isnan(status), "status", "is not a number")
            rows.skip(~np.isin(status, (200, 206, 304)), "the status is not 200, 206 or 304")
            is_whole = status == 200
        size = np.full(len(rows), float(self._options.file_size))
        if "size" in rows:
            size = np.where(is_whole, np.nan_to_num(read_amounts(rows, "size", parse_size)), 0)
        count = np.ones(len(rows))
        if "count" in rows:
            count = read_amounts(rows, "count", parse_count)
            rows.reject(np.isnan(count), "count", "is not a number")
        file = self.files.read(rows, "file")
        client = _optional_ids(rows, "client", self.clients)
        helper = _optional_ids(rows, "helper", self.helpers)
        if self._presence and "helper" not in rows and "time" in rows:
            traced = np.where(client < len(self._presence.trace.users), client, NONE)
            if (traced != NONE).any():
                if time is None:
                    [(_, [time])] = with_times(iter([rows]), "time")
                helper = self._presence.locate(traced, time)
        part = {"file": file, "client": client, "helper": helper, "count": count, "size": size}
        return pl.DataFrame(part | {"time": time} if self._timed else part).filter(rows.kept)


def _optional_ids(rows: Rows, role: str, ids: Ids) -> Indices:
    if role not in rows:
        return np.full(len(rows), NONE, np.int32)
    return np.where(rows.blank(role), NONE, ids.read(rows, role, optional=True))


def _guess(table: Table) -> dict[str, Column]:
    """Tell columns by their content. A role that two columns could play is left open."""
    values = table.values()
    found = {}
    for role, pattern in _BY_CONTENT.items():
        match [index for index, cells in values.items() if most_are(pattern, cells)]:
            case [index]:
                found[role] = Column(index)
                del values[index]
            case [_, *_] if role != "client":
                raise REQUESTS.missing(table, role, f"single {role}")
    return found


def _paths(urls: list[str], content: dict[str, int]) -> list[str]:
    """Return the file of a folder that each URL asks for, as a web server would find it."""
    by_spelling = {canonical(path): path for path in content}
    paths = (unquote(re.sub(r"^(\w+://[^/]*)?/|[?#].*", "", url)) for url in urls)
    return [
        by_spelling.get(url) or by_spelling.get(canonical(path), "")
        for url, path in zip(urls, paths, strict=True)
    ]
