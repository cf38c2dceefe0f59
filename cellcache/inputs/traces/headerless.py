"""Telling the columns of a trace that has no header by their content."""

import re
from collections.abc import Container
from itertools import pairwise

from cellcache.config.errors import InputError
from cellcache.inputs.options import TraceOptions
from cellcache.inputs.report import InputReport, some
from cellcache.inputs.tables.columns import Column, Roles, Table, guess_position, most_are
from cellcache.inputs.tables.rows import describe
from cellcache.inputs.tables.time_columns import LOOKS_LIKE_TIME

_NOT_IDS = re.compile(r"[01]|-\d+|-?\d+[.,]\d+")  # flags, signal strengths, speeds


def guess_columns(
    table: Table,
    roles: Roles,
    named: dict[str, Column],
    sites: Container[str],
    options: TraceOptions,
    report: InputReport,
) -> dict[str, Column]:
    """Tell the columns that the user did not name by their content."""
    taken = {column.index for column in named.values()}
    values = {index: cells for index, cells in table.values().items() if index not in taken}
    found: dict[str, Column] = {}
    if not named.keys() & {"time", "start"}:
        times = [index for index, cells in values.items() if most_are(LOOKS_LIKE_TIME, cells)]
        if not times or (times[1:] and not _are_start_and_end(table, times)):
            raise roles.missing(table, "time", "single time")
        found |= {role: Column(index) for role, index in zip(("time", "end"), times, strict=False)}
        values = {index: cells for index, cells in values.items() if index not in times}
    if not named.keys() & {"helper", "lat"}:
        found |= guess_position(values)
    wanted = [] if "user" in named or options.user_per_file else ["user"]
    if not (named | found).keys() & {"helper", "lat"}:
        wanted.append("helper")
    if wanted and values:
        is_odd = any(all(map(_NOT_IDS.fullmatch, cells)) for cells in values.values())
        if len(values) > len(wanted) or is_odd:
            raise InputError(
                f"{table.name}: with no header, the columns of {some(table.sample[0], 12)} are "
                "unclear; number them, as in --columns user=1,time=2,helper=3, and say "
                "--user-per-file if each file is one user"
            )
        order = _user_then_helper(table, values, sites, report)
        found |= {role: Column(i) for role, i in zip(wanted[::-1], order[::-1], strict=False)}
    if "lat" in found:
        report.warn(table.name, f"it has no header, so took {describe(found)}")
    return found


def _are_start_and_end(table: Table, times: list[int]) -> bool:
    """Long ids look like times too, but an end begins with the same digits as its start."""
    if len(times) != 2:
        return False
    pairs = [(row[times[0]], row[times[1]]) for row in table.sample]
    return 2 * sum(start[:4] == end[:4] and start != end for start, end in pairs) > len(pairs)


def _user_then_helper(
    table: Table, values: dict[int, list[str]], sites: Container[str], report: InputReport
) -> list[int]:
    if len(values) == 1:
        return list(values)
    (first, left), (second, right) = values.items()
    signs = [sum(c.upper() == "OFF" or c in sites for c in set(cells)) for cells in (left, right)]
    if bool(signs[0]) != bool(signs[1]):
        return [second, first] if signs[0] else [first, second]
    changes = [sum(a != b for a, b in pairwise(cells)) for cells in (left, right)]
    if changes[0] > 2 * changes[1]:  # the rows are grouped by the second, as they often are by user
        raise InputError(
            f"{table.name}: with no header, either of columns {first + 1} and {second + 1} could "
            f"be the user; say which, as in --columns user={second + 1},helper={first + 1}"
        )
    report.warn(
        table.name,
        f"it has no header, so took column {first + 1} for users and {second + 1} for helpers; "
        "--columns says otherwise",
    )
    return [first, second]
