"""Reading request logs as one: the files that they ask for, and the requests that count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cellcache.config.arrays import Ints
from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_BYTES, MAX_FILES
from cellcache.inputs.demand.catalogue import LearnedCatalogue
from cellcache.inputs.demand.log_rows import UNSIZED, LogRows
from cellcache.inputs.demand.ranges import merge_ranges
from cellcache.inputs.demand.urls import file_ids, paths_in
from cellcache.inputs.options import LogOptions
from cellcache.inputs.report import InputReport, counted, some
from cellcache.inputs.sites.helper_ids import merged
from cellcache.inputs.tables.archives import each_file, name_of
from cellcache.inputs.tables.ids import NONE, renumbered, warn_of_lookalikes
from cellcache.inputs.tables.opening import Source, open_tables
from cellcache.inputs.tables.time_columns import format_span, parse_time
from cellcache.inputs.traces.presence import Presence


@dataclass(frozen=True)
class Log:
    """The requests that count, for files of known size."""

    name: str
    catalogue: LearnedCatalogue
    clients: list[str]
    helpers: list[str]
    requests: pl.DataFrame
    """In the log's order: indices `file`, `client` and `helper`, or NONE, and a weight `count`.

    If the log was read as `timed`, there is also `time`, in microseconds of Unix time.
    """

    def seen(self, column: str) -> list[int]:
        """Return the clients or helpers that have any request, in the order of their first."""
        numbers = self.requests[column].unique(maintain_order=True)
        return numbers.filter(numbers != NONE).to_list()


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
    if not sources:
        raise InputError("no request log is given: name one with --requests")
    timed = timed or bool(options.requests_since or options.requests_until)
    rows = LogRows(presence, options, report, timed)
    with each_file(sources) as found:
        names = [name_of(file) for file in found]
        for file in found:
            for table in open_tables(file, rows.roles, options, report):
                if table.sample:
                    rows.add(table)
    name = names[0] if len(names) == 1 else f"the log in {some(names, 2)}"
    report.warn_of_skipped()
    if not rows.frames:
        raise InputError(f"{name}: it holds no rows of data")
    if not rows.count:
        raise InputError(f"{name}: it holds no GET request that was answered with 200, 206 or 304")
    report.progress("Counting the requests")
    requests, files = _by_file(rows, content, name, report)
    requests = merge_ranges(requests, options.range_gap, name, report)
    sizes = _sizes(requests, files, rows, content, name, options, report)
    requests = requests.drop("size", "parts", *[] if timed else ["time"])
    if timed:
        requests = _within_span(name, requests, options, report)
    requests, catalogue = _in_catalogue(requests, files, sizes, content, name, report)
    helpers, numbers = merged(rows.helpers.names(name, report))
    requests = requests.with_columns(helper=numbers[requests["helper"].to_numpy()])
    report.note("Requests", f"{counted(requests.height, 'row')} in {counted(len(names), 'table')}")
    warn_of_lookalikes(name, "clients", rows.clients.names, report)
    return Log(name, catalogue, rows.clients.names, helpers, requests)


def _by_file(
    rows: LogRows, content: dict[str, int] | None, name: str, report: InputReport
) -> tuple[pl.DataFrame, list[str]]:
    """Return the requests with `file` in place of `url` and `host`, and the ids of the files."""
    requests = pl.concat(rows.frames, rechunk=False)
    rows.frames.clear()
    hosts = pl.Series([None, *rows.hosts.names], dtype=pl.String)
    pair = requests["url"].cast(pl.Int64) * len(hosts) + requests["host"] + 1
    pairs = pair.unique(maintain_order=True)
    urls = pl.Series(rows.urls.names, dtype=pl.String)[pairs // len(hosts)]
    if content is None:
        ids = file_ids(urls, hosts[pairs % len(hosts)], name, report)
    else:  # a URL that is not in the folder keeps its own name, for the warning
        paths = paths_in(content, urls.to_list())
        ids = pl.Series(paths).replace("", None).fill_null(urls)
    files = ids.unique(maintain_order=True)
    numbers = ids.replace_strict(files, np.arange(len(files), dtype=np.int32))
    if len(hosts) <= 2:  # as in most logs: a table is then small, and much faster
        table = np.zeros(len(hosts) * len(rows.urls.names), np.int32)
        table[pairs.to_numpy()] = numbers.to_numpy()
        file = pl.Series(table[pair.to_numpy()])
    else:
        file = pair.replace_strict(pairs, numbers)
    return requests.drop("url", "host").with_columns(file=file), files.to_list()


def _sizes(
    requests: pl.DataFrame,
    files: list[str],
    rows: LogRows,
    content: dict[str, int] | None,
    name: str,
    options: LogOptions,
    report: InputReport,
) -> Ints:
    """Return each file's size, or 0 if it is unknown."""
    if content is not None:
        return np.array([content.get(file, 0) for file in files], np.int64)
    file, size = requests["file"].to_numpy(), requests["size"].to_numpy()
    sizes, parts = np.zeros((2, len(files)))
    np.maximum.at(sizes, file, size)
    if rows.lack_of_sizes and "file_size" in options.model_fields_set:
        unsized = file[size == UNSIZED]
        sizes[unsized[sizes[unsized] == 0]] = options.file_size
    elif rows.lack_of_sizes and not sizes.any():
        raise rows.lack_of_sizes
    elif "file_size" in options.model_fields_set:
        report.warn(name, "--file-size has no effect, since the log gives sizes")
    runs = requests.filter(pl.col("parts") > 0)
    np.maximum.at(parts, runs["file"].to_numpy(), runs["parts"].to_numpy())
    if guessed := [files[number] for number in np.flatnonzero((sizes == 0) & (parts > 0))]:
        message = f"only ranges of {some(guessed)} were sent, so a size is the most in one request"
        report.warn(name, f"{message}; --content gives true sizes")
    return np.where(sizes > 0, sizes, parts.clip(max=MAX_BYTES)).astype(np.int64)


def _in_catalogue(
    requests: pl.DataFrame,
    files: list[str],
    sizes: Ints,
    content: dict[str, int] | None,
    name: str,
    report: InputReport,
) -> tuple[pl.DataFrame, LearnedCatalogue]:
    """Leave out the files of no size. Return the requests, numbered as the catalogue's files."""
    fault = "empty, or of unknown size" if content is None else "not in the folder of content"
    file = requests["file"].to_numpy()
    asked = np.bincount(file, minlength=len(files))
    if len(lost := np.flatnonzero((asked > 0) & (sizes == 0))):
        report.warn(name, f"skipped the requests for {some([files[n] for n in lost])}: {fault}")
        report.skip(int(asked[lost].sum()), f"the file is {fault}")
    if content is None:
        kept = np.flatnonzero((asked > 0) & (sizes > 0))
        if len(kept) > MAX_FILES:
            raise InputError(
                f"{name}: its {len(kept):,} files are past the limit of {MAX_FILES:,}; use a part "
                "of it, with --requests-since or --requests-until"
            )
        content = dict(zip([files[n] for n in kept.tolist()], sizes[kept].tolist(), strict=True))
        numbers = np.full(len(files), NONE, np.int32)
        numbers[kept] = np.arange(len(kept))
        file = numbers[file]
    else:
        file = renumbered(file, files, {path: number for number, path in enumerate(content)})
    requests = requests.with_columns(file=file).filter(pl.col("file") != NONE)
    weights = np.bincount(requests["file"], requests["count"], len(content))
    if not weights.any():
        raise InputError(f"{name}: every file that it asks for is {fault}")
    return requests, LearnedCatalogue(content, dict(zip(content, weights.tolist(), strict=True)))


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
