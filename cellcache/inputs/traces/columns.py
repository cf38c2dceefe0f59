"""Which columns of a table make a trace: of events, of sessions or of positions."""

import re
from collections.abc import Container

from cellcache.config.errors import InputError
from cellcache.inputs.options import TraceOptions
from cellcache.inputs.report import InputReport
from cellcache.inputs.sites.geography import LATITUDE, LONGITUDE
from cellcache.inputs.sites.helper_ids import (
    AREAS,
    HELPER_NAMES,
    ONE_FOR_EACH_SSID,
    drop_idle_areas,
)
from cellcache.inputs.sites.places import USER_NAMES
from cellcache.inputs.tables.columns import Column, Roles, Table, most_are
from cellcache.inputs.tables.time_columns import LOOKS_LIKE_TIME
from cellcache.inputs.traces.headerless import guess_columns

TIME_NAMES = (
    "time timestamp datetime attimestamp ts eventtime eventtimestamp unixtime epoch unix "
    "recordedat gpstime t"
)
DEPARTURE = (
    r"(?i)dis-?assoc|de-?assoc|de-?auth|disconn|detach|(log|sign)(g?ed)?.?(out|off)|offline"
    r"|timed?.?out|expir|terminat|depart|(\b|_)(leave|left|exit|stop|end|ended|off|down)(\b|_)"
)
"""The events that mark one."""
TRACE = Roles(
    {
        "user": f"{USER_NAMES} trackid nodeid node name id",
        "time": f"{TIME_NAMES} seen",
        "date": "date startdate day",
        "start": "start starttime sessionstart sessionstarttime acctstarttime startedat begin "
        "connected connectedat connecttime associationtime assoctime associated login logintime "
        "firstseen startts starttimestamp startdatetime begintime arrival arrivaltime arrivedat",
        "end": "end endtime sessionend sessionendtime acctstoptime endedat stoptime disconnected "
        "disconnectedat disconnecttime disassociationtime disassoctime disassociated logout "
        "logouttime stop finish lastseen endts endtimestamp enddatetime sessionstop finishtime "
        "finishedat logofftime departure departuretime leftat",
        "end_date": "enddate",
        "duration": "duration sessionduration sessiontime acctsessiontime sessionlength "
        "dwelltime dwell",
        "helper": f"{HELPER_NAMES} station stationid location stopid",
        **AREAS,
        "interface": "interface",
        "lat": LATITUDE,
        "lon": LONGITUDE,
        "event": "event eventtype acctstatustype action status state type",
    },
    "--columns",
)
_MEASUREMENTS = re.compile(
    r"(?i)(speed|alt|ele|head|bearing|course|accuracy|[hvp]dop|sat|rssi|signal|snr|channel).*|"
)
_VAGUE_PLACE = re.compile(r"(?i)location|station|stop")


def trace_columns(
    table: Table, roles: Roles, sites: Container[str], options: TraceOptions, report: InputReport
) -> dict[str, Column]:
    """Return the columns to read. If none is for the user, the file is one user."""
    columns = roles.find(table)
    if table.header is None:
        columns |= guess_columns(table, roles, columns, sites, options, report)
    _settle_place(table, columns, roles, report)
    _settle_time(table, columns, roles)
    drop_idle_areas(columns, "helper", roles.named)
    if "event" not in columns:
        _drop(columns, "interface")
    _warn_of_ends(table, columns, roles, report)
    if "helper" in columns and columns["helper"].title.lower() == "bssid":
        ssids = (c for c in table.others(columns) if c.title.lower() in ("ssid", "essid"))
        if any(len(set(table.cells(column))) > 1 for column in ssids):
            report.warn(table.name, ONE_FOR_EACH_SSID)
    if options.user_per_file:
        columns.pop("user", None)
    elif "user" not in columns:
        # Any column that we do not know could tell users apart.
        known = {column.index for column in columns.values()}
        others = (title for i, title in enumerate(table.header or ()) if i not in known)
        if not all(map(_MEASUREMENTS.fullmatch, others)):
            raise InputError(f"{roles.missing(table, 'user')}, or say --user-per-file")
    return columns


def _settle_place(
    table: Table, columns: dict[str, Column], roles: Roles, report: InputReport
) -> None:
    """Keep either the helper or the position. A helper was measured, so it wins if it is one."""
    has_position = "lat" in columns and "lon" in columns
    if "helper" not in columns and not has_position:
        role = "lon" if "lat" in columns else "lat" if "lon" in columns else "helper"
        raise roles.missing(table, role, "helper or position" if role == "helper" else role)
    is_doubtful = "helper" not in columns or (
        "helper" not in roles.named
        and ("lat" in roles.named or _VAGUE_PLACE.match(columns["helper"].title))
    )
    if not (has_position and is_doubtful):
        return _drop(columns, "lat", "lon")
    event = columns.get("event")
    if event and "event" not in roles.named:  # a vehicle's "stop" or "off" is no departure
        del columns["event"]
        if any(re.search(DEPARTURE, cell) for cell in table.cells(event)):
            advice = f"if it marks departures, say --columns event={event.index + 1}"
            report.warn(table.name, f"passed over {event}; {advice}")
    # A position that has a time of its own is a fix on some trip, whose start and end are not its.
    is_fix = "time" in columns and "start" in columns
    for role in ("end", "end_date", "duration"):
        cells = table.cells(columns[role]) if role in columns else []
        is_time = any(re.search(r"\d[-:/.]\d|^\d{6}", cell) for cell in cells) or role != "end"
        if role not in roles.named and (is_fix or (cells and not is_time)):
            _drop(columns, role)
    return _drop(columns, "helper")


def _warn_of_ends(
    table: Table, columns: dict[str, Column], roles: Roles, report: InputReport
) -> None:
    """Without its end, a session would be taken for one moment."""
    if {"end", "duration"} & (columns.keys() | roles.named.keys()) or "event" in columns:
        return
    for column in table.others(columns):
        cells, role = table.cells(column), ""
        if re.search("(?i)duration|length|elapsed", column.title):
            role = "duration"
        elif most_are(LOOKS_LIKE_TIME, cells) and _is_later(table, columns["time"], column):
            role = "end"
        if role:
            advice = f"if it is each session's {role}, say --columns {role}={column.index + 1}"
            report.warn(table.name, f"passed over {column}; {advice}")


def _is_later(table: Table, start: Column, end: Column) -> bool:
    """Compare as text, which is right for nearly all pairs in nearly all spellings."""
    pairs = [(row[start.index], row[end.index]) for row in table.sample if row[end.index]]
    return 2 * sum(first[:2] == last[:2] and first < last for first, last in pairs) > len(pairs)


def _settle_time(table: Table, columns: dict[str, Column], roles: Roles) -> None:
    """Keep `time`, which is also a session's start, and at most one of `end` and `duration`."""
    if "end" not in columns and "end_date" in columns:
        columns["end"] = columns.pop("end_date")
    # Beside an event, a duration is of the session so far, as RADIUS logs it.
    is_so_far = "event" in columns and "start" not in columns and "duration" not in roles.named
    if "end" in columns or is_so_far:
        _drop(columns, "duration")
    is_session = "end" in columns or "duration" in columns
    if is_session:
        _drop(columns, "event")
    # Beside a time, a start is of something else, such as a bus's trip, unless it has an end.
    start = columns.pop("start", None)
    if start and "time" not in roles.named and (is_session or "time" not in columns):
        columns["time"] = start
    if "time" not in columns:
        if "date" not in columns:
            raise roles.missing(table, "time")
        columns["time"] = columns.pop("date")
    if "end" in columns and "date" in columns:
        columns.setdefault("end_date", columns["date"])


def _drop(columns: dict[str, Column], *roles: str) -> None:
    for role in roles:
        columns.pop(role, None)
