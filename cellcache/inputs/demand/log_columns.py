"""Which columns of a table make a request log, under the names that servers give them."""

import re

from cellcache.inputs.report import InputReport, some
from cellcache.inputs.sites.helper_ids import AREAS, HELPER_NAMES, drop_idle_areas
from cellcache.inputs.sites.places import USER_NAMES
from cellcache.inputs.tables.columns import Column, Roles, Table, most_are
from cellcache.inputs.tables.rows import describe
from cellcache.inputs.tables.time_columns import LOOKS_LIKE_TIME
from cellcache.inputs.traces.columns import TIME_NAMES

_ADDRESS_NAMES = (
    "clientip requestclientip remoteaddr remoteip requestremoteip requestremoteaddr remoteaddress "
    "remotehost cip clientaddress clientaddr clientipaddress clienthost sourceip sourceaddress "
    "srcip src srcaddr cliip ip ipaddress ipaddr"
)
REQUESTS = Roles(
    {
        "file": "url requesturi urloriginal urlfull clientrequesturi requesturl fullurl csuri uri "
        "file fileid path filename csuristem urlpath uripath requestpath clientrequestpath reqpath "
        "requestline documenturi object objectid content contentid video videoid item itemid "
        "resource request key name title id",
        "query": "csuriquery urlquery uriquery querystring querystr requestquery "
        "clientrequestquery args query qs",
        "size": "size filesize objectsize bytes bodybytessent bytessent sccontentlen scbytes "
        "httpresponsebodybytes httpresponsebytes edgeresponsebodybytes edgeresponsebytes "
        "responsesize responsebytes responsebodysize bodysentbytes bodybytes sentbytes bytesout "
        "downstreamcontentsize contentlength senthttpcontentlength",
        "range": "contentrange senthttpcontentrange",
        "client": f"{USER_NAMES} {_ADDRESS_NAMES}",
        "forwarded": "xforwardedfor httpxforwardedfor csxforwardedfor forwardedfor xff "
        "proxyaddxforwardedfor httpxrealip xrealip httpcfconnectingip",
        "host": "xhostheader cshost clientrequesthost requesthost httphost reqhost urldomain "
        "vhost virtualhost host servername domain hostheader authority bucket ssitename",
        "status": "httpresponsestatuscode edgeresponsestatus status statuscode httpstatus scstatus "
        "httpstatuscode responsestatus downstreamstatus response responsecode httpcode code",
        "method": "method httpmethod requestmethod httprequestmethod clientrequestmethod csmethod "
        "reqmethod verb",
        "count": "requests count hits views downloads requestcount popularity weight",
        "helper": HELPER_NAMES,
        **AREAS,
        "time": f"{TIME_NAMES} timelocal timeiso8601 edgestarttimestamp msec starttime startutc",
        "date": "date",
    },
    "--requests-columns",
)
REQUEST_LINE = re.compile(r"[A-Z]+ (/|\*|\w+://).*|[A-Z]+ .* HTTP/[\d.]+")
_ADDRESS = re.compile(r"\d+(\.\d+){3}(:\d+)?|\[?[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*(\]:\d+)?")
_SITE = re.compile(r"([\w-]+\.)+[A-Za-z][\w-]*\.?(:\d+)?")
_OF_A_SERVER = re.compile(r"(?i)server|^s[-_]|de?st|upstream|origin|edge|local|proxy|host|backend")
_BY_CONTENT = {
    "file": re.compile(r"([A-Z]+ )?(/|https?://).*"),
    "method": re.compile(r"GET|HEAD|POST|PUT|DELETE|OPTIONS"),
    "status": re.compile(r"20[046]|30[1-8]|40[0-4]|50[0-4]"),
    "time": LOOKS_LIKE_TIME,
    "size": re.compile(r"\d+|-"),
    "client": re.compile(r".*"),
}
_UNFAMILIAR = {  # what a column of unknown name holds, if it would change the result
    "method": _BY_CONTENT["method"],
    "status": _BY_CONTENT["status"],
    "client": _ADDRESS,
    "query": re.compile(r"(?!fwd=)\??[\w.%-]+=[^\s;]*"),  # fwd= is a miss in Cache-Status
    "host": _SITE,
}


def log_columns(table: Table, roles: Roles, report: InputReport) -> dict[str, Column]:
    """Return the columns to read."""
    columns = roles.find(table)
    if table.header is None and not columns:
        columns = _guess(table)
        report.warn(table.name, f"it has no header, so took {describe(columns)}")
    _prefer_filled(table, columns, roles)
    _settle_unfamiliar(table, columns, roles, report)
    _settle_host(table, columns, roles, report)
    drop_idle_areas(columns, "helper", roles.named)
    if "client" in columns and "forwarded" not in roles.named:
        is_address = most_are(_ADDRESS, table.cells(columns["client"]))
        if "client" in roles.named or not is_address:  # a proxy hides only an address
            columns.pop("forwarded", None)
    if "file" not in columns:
        raise roles.missing(table, "file")
    return columns


def is_cellcache_log(table: Table) -> bool:
    """Say whether the origin or a helper wrote this. `size` is then a whole file's on any row."""
    return {"file", "size", "sent", "requests"} <= set(table.header or ())


def _prefer_filled(table: Table, columns: dict[str, Column], roles: Roles) -> None:
    """Choose between columns whose names fit equally well, by what they hold."""
    if "client" in columns and "client" not in roles.named:
        # Servers have a field for the user, and fill it only for those who logged in.
        address = Roles({"client": _ADDRESS_NAMES}, roles.option).find(table).get("client")
        if address and len(table.cells(columns["client"])) < len(table.cells(address)):
            columns["client"] = address
    if "file" not in roles.named and "query" not in columns:
        # The request line has the query, which a column for the path may lack.
        lines = (c for c in table.others(columns) if most_are(REQUEST_LINE, table.cells(c)))
        paths = table.cells(columns["file"]) if "file" in columns else []
        if (line := next(lines, None)) and not any("?" in path for path in paths):
            columns["file"] = line


def _settle_unfamiliar(
    table: Table, columns: dict[str, Column], roles: Roles, report: InputReport
) -> None:
    """Use a column of unknown name if only one role fits it. If that is a guess, only warn."""
    urls = table.cells(columns["file"]) if "file" in columns else []
    given = {
        "method": most_are(REQUEST_LINE, urls),
        "query": any("?" in url for url in urls),
        "host": any("://" in url for url in urls),
    }
    for role, pattern in _UNFAMILIAR.items():
        is_found = role in columns and (role != "host" or bool(table.cells(columns[role])))
        if is_found or role in roles.named or given.get(role):
            continue
        fitting = [c for c in table.others(columns) if most_are(pattern, table.cells(c))]
        if role == "client":
            fitting = [column for column in fitting if not _OF_A_SERVER.search(column.title)]
        if role == "host":  # one host changes nothing
            fitting = [column for column in fitting if len(set(table.cells(column))) > 1]
        if not fitting:
            continue
        column, option = fitting[0], f"{roles.option} {role}="
        is_sure = role == "method" or (
            role in ("status", "client") and re.search("(?i)stat|code|ip|addr|peer", column.title)
        )
        if is_sure and len(fitting) == 1:
            columns[role] = column
            report.warn(table.name, f"took {column} for the {role}; {option} leaves it out")
        else:
            advice = f"if it is the {role}, say {option}{column.index + 1}"
            held = some(list(dict.fromkeys(table.cells(column))))
            report.warn(table.name, f"passed over {column}, which holds {held}; {advice}")


def _settle_host(
    table: Table, columns: dict[str, Column], roles: Roles, report: InputReport
) -> None:
    """Old logs call the client `host`, and new ones the server. A client tells which."""
    if "host" not in columns or "host" in roles.named or columns["host"].title.lower() != "host":
        return
    cells = table.cells(columns["host"])
    if "client" in columns or "client" in roles.named or "forwarded" in columns:
        if most_are(_ADDRESS, cells) or _names_the_clients(table, columns):
            del columns["host"]
        return
    columns["client"] = columns.pop("host")
    if most_are(_SITE, cells) and 3 * len(set(cells)) <= len(cells) + 1:
        advice = f"if it is the server, say {roles.option} host=host"
        report.warn(table.name, f"took {columns['client']} for the client; {advice}")


def _names_the_clients(table: Table, columns: dict[str, Column]) -> bool:
    """Say whether each of many clients has a host of its own."""
    client, host = columns.get("client", columns["host"]).index, columns["host"].index
    pairs = {(row[client], row[host]) for row in table.sample}
    return client != host and 5 < len(pairs) == len(dict(pairs)) == len({h for _, h in pairs})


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
