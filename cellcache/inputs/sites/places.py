"""Tables of things that stand still: the sites of helpers, and the users of a crowd."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import polars as pl

from cellcache.config import limits
from cellcache.config.arrays import Floats
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.config.units import parse_share, parse_size
from cellcache.inputs.options import LearnOptions, TraceOptions
from cellcache.inputs.report import InputReport, quoted, some
from cellcache.inputs.sites.geography import LATITUDE, LONGITUDE, SiteMap, read_positions
from cellcache.inputs.sites.helper_ids import AREAS, HELPER_NAMES, HelperIds, drop_idle_areas
from cellcache.inputs.tables.archives import DataFrame, InputFile, each_file
from cellcache.inputs.tables.columns import Column, Roles, Table, guess_position
from cellcache.inputs.tables.ids import Ids, canonical, warn_of_lookalikes
from cellcache.inputs.tables.opening import Source, open_tables
from cellcache.inputs.tables.quantities import parse_slot_bytes, read_each
from cellcache.inputs.tables.rows import Rows, batches, describe, note_columns

USER_NAMES = (  # devices first: one person's two devices are in two places
    "user userid uid deviceid device clientmac clientmacaddress mac macaddress devicemac stamac "
    "callingstationid client clientid vehicleid vehicle taxiid taxi cabid cab busid bus card "
    "cardid imsi imei ueid ue subscriber subscriberid username clientname devicename person"
)
SITES = Roles(
    {
        "id": f"id {HELPER_NAMES} stopid name station stationid node nodeid label location "
        "stopname featureid",
        **AREAS,
        "lat": LATITUDE,
        "lon": LONGITUDE,
        "cache": "cache cachesize cachebytes cachecapacity storage storagesize disk disksize",
        "slot_bytes": "slotbytes bytesperslot slotsize rate datarate slotrate",
        "bandwidth": "bandwidth bandwidthbytes bw",
        "kind": "locationtype",
    },
    "--sites-columns",
)
USERS = Roles(
    {"id": f"{USER_NAMES} id ip host name featureid", "lat": LATITUDE, "lon": LONGITUDE},
    "--users-columns",
)


@dataclass(frozen=True)
class Sites:
    name: str
    helpers: dict[str, dict[str, Any]]
    """By id, the fields of a scenario's helper that are known. A cache may be a share."""

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Return those helpers of a scenario that have a position."""
        placed = (h for h in scenario.helpers if h.lat is not None and h.lon is not None)
        return cls("the scenario", {h.id: {"lat": h.lat, "lon": h.lon} for h in placed})

    def map(self) -> SiteMap:
        if unplaced := [name for name, site in self.helpers.items() if "lat" not in site]:
            raise InputError(
                f"{self.name}: found no position for {some(unplaced)}; sites need the columns lat "
                "and lon, or others named with --sites-columns lat=NAME,lon=NAME"
            )
        return SiteMap(np.array([(site["lat"], site["lon"]) for site in self.helpers.values()]))


def read_sites(source: Source, options: TraceOptions, report: InputReport) -> Sites:
    """Read the helpers' ids and positions, and for `learn` their caches, rates and bandwidths."""
    roles = SITES.naming(options.sites_columns)
    ids, found = HelperIds(keep_ssids=True), []
    with _opened(source, roles, options, report) as (table, columns):
        _settle_site_columns(table, columns, roles, report)
        for rows in batches(table, columns, options, report):
            if "kind" in rows:  # GTFS also lists a station's doors, stairs and platform edges
                is_part = rows.text("kind").is_in(["2", "3", "4"]).to_numpy()
                rows.skip(is_part, "it is a part of a station, not a stop")
            is_off = (rows.text("id").str.to_uppercase() == "OFF").to_numpy()
            rows.skip(is_off, "OFF marks a departure, and is no site")
            found.append((rows, ids.read(rows, "id"), dict(_site_fields(rows))))
    helpers: dict[str, dict[str, Any]] = {}
    names = ids.names(table.name, report)
    for rows, numbers, fields in found:
        for row in np.flatnonzero(rows.kept).tolist():
            site = {key: cells[row] for key, cells in fields.items() if cells[row] is not None}
            if helpers.setdefault(names[numbers[row]], site) != site:
                raise InputError(
                    f"{rows.place(row)}: the site {quoted(names[numbers[row]])} is also on an "
                    f"earlier {table.row_word.replace('line', 'row')}, with other values"
                )
    if not helpers:
        raise InputError(f"{table.name}: it holds no sites")
    warn_of_lookalikes(table.name, "sites", list(helpers), report)
    if "lat" in columns and (bare := [name for name, site in helpers.items() if not site]):
        report.warn(table.name, f"took {some(bare)} for sites, though no more is said of them")
    return Sites(table.name, helpers)


def read_users(
    source: Source, site_map: SiteMap, options: LearnOptions, report: InputReport
) -> tuple[list[str], Floats]:
    """Return the ids of a crowd's users, and their positions, (users, 2)."""
    roles = USERS.naming(options.users_columns)
    with _opened(source, roles, options, report) as (table, columns):
        if "lat" not in columns:
            raise roles.missing(table, "lat")
        note_columns("User", table, columns, report)
        found = list(batches(table, columns, options, report))
    ids = Ids("users", limits.MAX_USERS)
    users: dict[int, list[float]] = {}
    count = 0
    for rows in found:
        if "id" in rows:
            numbers = ids.read(rows, "id").tolist()
        else:
            numbers = [ids.number(f"u{count + row}") for row in range(1, len(rows) + 1)]
        count += len(rows)
        positions = read_positions(rows)
        site_map.check_near(rows, positions[rows.kept])
        for row in np.flatnonzero(rows.kept).tolist():
            position = positions[row].tolist()
            if users.setdefault(numbers[row], position) != position:
                raise InputError(
                    f"{rows.place(row)}: the user {quoted(ids.names[numbers[row]])} is also on an "
                    "earlier row, elsewhere; users who move belong in a trace"
                )
    if not users:
        raise InputError(f"{table.name}: it holds no users")
    names = ids.names
    return [names[number] for number in users], np.array(list(users.values()))


def index_by_id(scenario: Scenario) -> dict[str, int]:
    """Return each helper's index, by its id as a table would spell it."""
    ids = [helper.id for helper in scenario.helpers]
    return {spell(name): i for spell in (canonical, str) for i, name in enumerate(ids)}


@contextmanager
def _opened(
    source: Source, roles: Roles, options: TraceOptions, report: InputReport
) -> Iterator[tuple[Table, dict[str, Column]]]:
    with each_file([source]) as files:
        table = next(open_tables(_the_table(source, files), roles, options, report), None)
        if table is None:
            raise InputError(f"{source}: it holds no rows of data")
        yield table, _columns(table, roles, report)


def _the_table(source: Source, files: list[InputFile | DataFrame]) -> InputFile | DataFrame:
    """Of a folder or an archive: its only file, a GTFS feed's stops, or a KMZ file's map."""
    if len(files) == 1:
        return files[0]
    paths = [file for file in files if isinstance(file, InputFile)]
    match [f for f in paths if f.path.name == "stops.txt" or f.path.suffix == ".kml"]:
        case [file]:
            return file
    names = some([file.path.name for file in paths])
    raise InputError(f"{source}: this folder or zip archive holds {names}; give one of them")


def _settle_site_columns(
    table: Table, columns: dict[str, Column], roles: Roles, report: InputReport
) -> None:
    if "id" not in columns:
        raise roles.missing(table, "id")
    drop_idle_areas(columns, "id", roles.named)
    note_columns("Site", table, columns, report)
    for column in table.others(columns):
        if re.search("(?i)cache|storage|capacity|bandwidth|slot", column.title):
            report.warn(table.name, f"ignored {column}; --sites-columns gives it a role")


def _columns(table: Table, roles: Roles, report: InputReport) -> dict[str, Column]:
    if not table.sample:
        raise InputError(f"{table.name}: it holds no rows of data")
    columns = roles.find(table)
    if table.header is None and not columns:
        values = table.values()
        columns = guess_position(values)
        if len(values) > 1:
            raise roles.missing(table, "id")
        if values:
            columns["id"] = Column(min(values))
        report.warn(table.name, f"it has no header, so took {describe(columns)}")
    for role, partner in (("lat", "lon"), ("lon", "lat")):
        if role in columns and partner not in columns:
            raise roles.missing(table, partner)
    return columns


def _site_fields(rows: Rows) -> Iterator[tuple[str, list[Any]]]:
    if "lat" in rows:
        positions = read_positions(rows, optional=True)
        for role, degrees in zip(("lat", "lon"), positions.T, strict=True):
            yield role, pl.Series(degrees, nan_to_null=True).to_list()
    if not isinstance(rows.options, LearnOptions):
        return
    parsers: dict[str, Callable[[str], int | str]] = {
        "cache": _parse_cache,
        "slot_bytes": partial(parse_slot_bytes, slot_seconds=rows.options.slot_seconds),
        "bandwidth": _parse_bandwidth,
    }
    for role, parse in parsers.items():
        if role in rows:
            values = read_each(rows, role, parse)
            if any(isinstance(value, int) and 0 < value < 10_000 for value in values):
                message = f"took {rows.columns[role]} for bytes; a unit may be missing, as in 5 GB"
                rows.report.warn(rows.table.name, message)
            yield role, values


def _parse_cache(text: str) -> int | str:
    return parse_size(text) if parse_share(text) is None else text


def _parse_bandwidth(text: str) -> int:
    if re.search("(?i)(/s|bps|hz)$", text):
        raise InputError(
            "is not what a helper can send in one period, like 5 GB; "
            "--sites-columns bandwidth= leaves the column out"
        )
    return parse_size(text)
