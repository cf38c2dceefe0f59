"""`learn`: a scenario from any of a trace, sites, users, a request log and a folder of content."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cellcache.config.documents import StrPath
from cellcache.config.errors import InputError, explain
from cellcache.config.limits import MAX_BYTES
from cellcache.config.scenario import Scenario
from cellcache.config.units import bytes_of, format_size
from cellcache.inputs.demand import popularity
from cellcache.inputs.demand.catalogue import LearnedCatalogue, content_sizes, numbered
from cellcache.inputs.demand.crowd import all_demand, logged_crowd, placed_crowd
from cellcache.inputs.demand.request_logs import read_log
from cellcache.inputs.options import LearnOptions
from cellcache.inputs.report import InputReport, some
from cellcache.inputs.sites.places import Sites, read_sites
from cellcache.inputs.tables.opening import Source
from cellcache.inputs.traces.estimators import estimate
from cellcache.inputs.traces.presence import Presence
from cellcache.inputs.traces.reading import read_trace

logger = logging.getLogger(__name__)

Fields = dict[str, Any]

_FOR_A_TRACE = (
    "columns user_per_file absent_after slot_seconds deadline_slots estimator smoothing slot_bytes"
)


@dataclass(frozen=True)
class Sources:
    traces: Sequence[Source] = ()
    sites: Source | None = None
    users: Source | None = None
    requests: Sequence[Source] = ()
    content: StrPath | None = None


def learn(
    *traces: Source,
    sites: Source | None = None,
    users: Source | None = None,
    requests: Source | Sequence[Source] | None = None,
    content: StrPath | None = None,
    **options: Any,
) -> Scenario:
    """Build a scenario, as `cellcache learn` does.

    Each table is the path of a file, folder or zip archive, or a DataFrame of pandas or polars. Its
    content tells its format. Warnings go to the logger `cellcache`.

    Args:
        traces: Who was where, and when. They give the scenario its moving users.
        sites: The helpers' ids, and any of their positions, caches and rates.
        users: The positions of a crowd. It needs `sites`, `range` and a bandwidth.
        requests: One request log or several, which give the files and their popularity. With no
            trace and no `users`, the log's clients are the crowd. With no log, files are made up.
        content: A folder whose files are the catalogue.
        options: The command's options, with underscores: `slot_seconds=60`, `cache="5%"`,
            `columns={"user": "Badge"}`. None stands for the default.

    Returns:
        A checked scenario. Its `save` writes it to a file.

    Raises:
        InputError: A file cannot be read, could be read in two ways or is past a limit; an option
            is unknown or wrong; or nothing gives the scenario any users. The message names the
            file and line, and the option that helps.
    """
    logs: Sequence[Any] = requests if isinstance(requests, list | tuple) else [requests]
    sources = Sources(traces, sites, users, [log for log in logs if log is not None], content)
    return build(sources, LearnOptions.given(**options), InputReport())


def build(sources: Sources, options: LearnOptions, report: InputReport) -> Scenario:
    """Build a scenario, and tell the report what was understood on the way."""
    _check_enough(sources, options)
    _warn_of_idle_options(sources, options)
    sites = None if sources.sites is None else read_sites(sources.sites, options, report)
    helpers = {name: dict(site) for name, site in sites.helpers.items()} if sites else {}
    fields: Fields = {}
    presence = None
    if sources.traces:
        presence = Presence.of(read_trace(sources.traces, sites, options, report), options)
        report.progress("Estimating the chain")
        fields["mobility"] = estimate(presence, options, report)
        _add_helpers(helpers, presence.trace.helpers, sites)

    content = None if sources.content is None else content_sizes(Path(sources.content))
    log = None
    if sources.requests:
        log = read_log(
            sources.requests,
            content,
            None if options.same_popularity else presence,
            options,
            report,
        )
        catalogue = log.catalogue
        _add_helpers(helpers, [log.helpers[number] for number in log.seen("helper")], sites)
        if presence and not options.same_popularity:
            for name, local in popularity.local_popularity(log, report).items():
                helpers[name]["popularity"] = local
    else:
        sizes = content or numbered(options.files, options.file_size)
        catalogue = LearnedCatalogue.ranked(sizes, options.zipf_shape, options.zipf_shift)

    defaults: Fields = {"cache": options.cache, "bandwidth": options.bandwidth}
    if presence:
        defaults["slot_bytes"] = options.slot_bytes
    counted_users: Fields = {}
    if sources.users is not None and sites:
        fields["users"] = placed_crowd(sources.users, sites, catalogue, log, options, report)
    elif log and not presence:
        fields["users"], demand = logged_crowd(log, helpers, report), all_demand(log)
        if demand < MAX_BYTES:  # nothing else could be wrong, and a check of millions takes seconds
            counted_users, fields["users"] = {"users": fields["users"]}, []
        if options.bandwidth is None:
            defaults["bandwidth"] = demand
            report.note("Bandwidth", "no limit, where none is given")
    report.warn_of_skipped()

    report.progress("Checking the scenario")
    whole = sum(catalogue.sizes.values())
    fields["helpers"] = [{"id": name} | defaults | own for name, own in helpers.items()]
    for helper in fields["helpers"]:
        helper["cache"] = bytes_of(helper["cache"], whole)
        if "users" in fields and helper["bandwidth"] is None:
            raise InputError(f"a crowd needs --bandwidth: the site {helper['id']!r} gives none")
    made_up = "" if log else ", made up" if content is None else ", popularity made up"
    report.note("Helpers", f"{len(helpers):,}, {_describe_caches(fields['helpers'])}")
    report.note("Files", f"{len(catalogue.sizes):,}, {format_size(whole)} in all{made_up}")
    try:
        return Scenario.model_validate(catalogue.fields() | fields).model_copy(update=counted_users)
    except ValidationError as error:
        raise InputError(f"the input gives no valid scenario: {explain(error)}") from None


def _check_enough(sources: Sources, options: LearnOptions) -> None:
    if sources.users is not None and (sources.sites is None or options.range is None):
        raise InputError("--users needs --sites and --range, to find the helpers of each user")
    if sources.users is None and options.range is not None:
        raise InputError("--range is the reach of helpers to --users, which is not given")
    if not sources.traces and (
        options.since or options.until or options.fold or options.except_fold
    ):
        raise InputError("--since, --until and the folds choose from a trace, and none is given")
    if not sources.requests and (options.requests_since or options.requests_until):
        raise InputError("--requests-since and --requests-until choose from --requests, not given")
    if not sources.traces and sources.users is None and not sources.requests:
        raise InputError(
            "a scenario needs users: give a trace, --users with --sites, or --requests"
        )


def _warn_of_idle_options(sources: Sources, options: LearnOptions) -> None:
    has_log, has_users = bool(sources.requests), sources.users is not None
    groups = [  # whether they matter, and if not then why
        (bool(sources.traces), "without a trace", _FOR_A_TRACE),
        (has_log, "without --requests", "requests_columns log_format range_gap same_popularity"),
        (sources.sites is not None, "without --sites", "sites_columns"),
        (has_users, "without --users", "users_columns requests_per_user seed"),
        (has_users or not sources.traces, "without a crowd", "bandwidth"),
        (not has_log, "since the log gives the files", "files zipf_shape zipf_shift"),
        (sources.content is None, "since --content gives the files", "files file_size"),
    ]
    for matters, cause, names in groups:
        for name in () if matters else names.split():
            if getattr(options, name) != LearnOptions.model_fields[name].default:
                logger.warning("--%s has no effect %s", name.replace("_", "-"), cause)


def _add_helpers(helpers: dict[str, Fields], names: list[str], sites: Sites | None) -> None:
    new = [name for name in names if name not in helpers]
    if new and sites:
        logger.warning("%s: it lacks %s, which get the default settings", sites.name, some(new))
    helpers.update({name: {} for name in new})


def _describe_caches(helpers: list[Fields]) -> str:
    caches = [helper["cache"] for helper in helpers]
    ends = dict.fromkeys(format_size(size) for size in (min(caches), max(caches)))
    return f"with caches of {' to '.join(ends)}"
