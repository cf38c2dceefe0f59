"""The formats of text, in one table.

A reader turns text into rows under titles that its own field uses, such as `remote_addr`. It does
not know what the rows are for: finding each role's column, and all that follows, is shared. To add
a format, write its reader with the help of `building`, and give it a row in `FORMATS`.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from cellcache.inputs.tables.columns import Roles, Table
from cellcache.inputs.tables.delimited import delimited_table
from cellcache.inputs.tables.formats import json_records, maps, w3c, web_logs, wifi
from cellcache.inputs.tables.formats.log_format import custom_log
from cellcache.inputs.tables.text import Text


class Format(NamedTuple):
    name: str
    sign: str
    """A pattern that is found in the first lines of such a file."""
    read: Callable[[Text, Roles], Iterator[Table]]


FORMATS = (  # the first that fits is taken
    Format("a GPX file", maps.XML + r"gpx\b", maps.gpx),
    Format("a KML file", maps.XML + r"kml\b", maps.kml),
    Format("XML", r"\A\s*<(\?xml|!--|[A-Za-z][\w:-]*( [^>]*=|>\s*<))", maps.other_xml),
    Format("GeoJSON", r'\A[\s\x1e]*\{(?s:.*?)"type"\s*:\s*"Feature', json_records.geojson),
    Format("JSON lines", r'^\{ ?".*\} *\n+\{ ?"', json_records.json_lines),
    Format(
        "JSON",
        r'\A(\s*(//|/\*|```).*\n)?\s*(\{\s*["}]|\[\s*(\{|\]\s*\Z))',
        json_records.json_document,
    ),
    Format("a W3C request log", r"^#Fields:\s", w3c.w3c_log),
    Format("S3's request log", web_logs.S3_SIGN, web_logs.s3_log),
    Format("a request log in Common Log Format", web_logs.COMMON_SIGN, web_logs.common_log),
    Format("Squid's request log", web_logs.SQUID_SIGN, web_logs.squid_log),
    Format("a GeoLife trace", r"WGS.84.*\n.*Altitude.is.in.Feet", maps.geolife),
    Format("a RADIUS detail file", r"^[ \t]+Acct-Status-Type = ", wifi.radius_detail),
    Format("a syslog", wifi.SYSLOG_SIGN, wifi.hostapd),
)


def text_tables(text: Text, roles: Roles) -> Iterator[Table]:
    """Yield the tables in a text. One that shows no format's sign is CSV, or of its kin."""
    if roles.log_format:
        yield replace(custom_log(text, roles.log_format), format="a log in --log-format")
        return
    for name, sign, read in FORMATS:
        if re.search(sign, text.head, re.MULTILINE):
            yield from (replace(table, format=name) for table in read(text, roles))
            return
    yield delimited_table(text, roles)
