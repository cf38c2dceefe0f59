"""What access points log: hostapd's lines in syslog, and FreeRADIUS's detail files."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

import polars as pl

from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_COLUMNS
from cellcache.inputs.tables.columns import Roles, Table
from cellcache.inputs.tables.formats.building import (
    OWN_TIMES,
    line_table,
    matched,
    numbered_lines,
)
from cellcache.inputs.tables.text import Text

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_START = (  # RFC 3164; OpenWrt's logread, with a weekday and a year; RFC 5424 and rsyslog
    r"^(?:<\d+>(?:1 )?)?(?:\w{3} )??(?P<time>[A-Za-z]{3} +\d\d? \d\d:\d\d:[\d.]+(?: \d{4})?"
    r"|\d{4}-\d\d-\d\d[T ][\d:.]+(?:Z|[-+][\d:]+)?) "
)
SYSLOG_SIGN = _START + r"\S+ (?:[\w./-]+(?:\[\d*\])?: |.{0,99}\bhostapd\b)"
_LEVEL = r"(?:daemon|user|local\d)\.(?:debug|info|notice|warn|warning|err)"
_MAC = r"[0-9A-Fa-f]{2}(?::[0-9A-Fa-f]{2}){5}"
_EVENT = r"AP-STA-(?:DIS)?CONNECTED|IEEE 802\.11: (?:(?:re|dis)?associated|deauthenticated)"
_HOSTAPD_LINE = (
    rf"{_START}(?:{_LEVEL} |(?<ap>\S+) )??(?:{_LEVEL} |\S*[,:]\S* )*hostapd\b.*? "
    rf"(?:(?<interface>[\w.-]+): )?(?:STA (?<station>{_MAC}) )?(?<event>{_EVENT})"
    rf"(?: (?<mac>{_MAC}))?"
)
_HOSTAPD = ("time", "ap", "interface", "event", "mac")
_ATTRIBUTE = r'^\s+(?<key>[\w-]+) = "?(?<value>.*?)"?\s*$'
_RADIUS = ("Timestamp", "Calling-Station-Id", "Called-Station-Id", "Acct-Status-Type")


def hostapd(text: Text, _: Roles) -> Iterator[Table]:
    """The helper is the host that wrote the line or, if the lines name none, the file's name."""

    def parse(rows: pl.DataFrame, _: Sequence[str]) -> pl.DataFrame:
        return rows.with_columns(
            pl.col("ap").fill_null(text.file.path.name.split(".")[0]),
            mac=pl.coalesce("station", "mac"),
        )

    batches = (
        matched(
            lines.filter(pl.col("text").str.contains(f"hostapd.*({_EVENT})")),
            [_HOSTAPD_LINE],
            "it is hostapd's, but its time or host is in no form of syslog's that is known",
        )
        for lines in numbered_lines(text.blocks())
    )
    table = line_table(text.name, _HOSTAPD, _with_years(batches, text), parse, OWN_TIMES)
    if not table.sample:
        message = "this is a syslog, but no line of it is hostapd's on a station joining or leaving"
        text.report.warn(text.name, message)
    yield table


def radius_detail(text: Text, _: Roles) -> Iterator[Table]:
    """A record is a line with the date, and under it an indented line for each attribute."""

    def records() -> Iterator[pl.DataFrame]:
        rest = pl.DataFrame()
        for lines in numbered_lines(text.blocks()):
            lines = pl.concat([rest, lines], how="diagonal")
            starts = lines["text"].str.contains(r"^\S").arg_true()
            last = starts[-1] if len(starts) else 0  # that record may go on in the next block
            if lines.height - last > MAX_COLUMNS:
                raise InputError(f"{text.name}: past the limit of {MAX_COLUMNS:,} lines a record")
            yield _radius_records(lines[:last])
            rest = lines[last:]
        yield _radius_records(rest)

    yield line_table(text.name, _RADIUS, records(), lambda rows, _: rows, OWN_TIMES)


def _radius_records(lines: pl.DataFrame) -> pl.DataFrame:
    start = pl.when(pl.col("text").str.contains(r"^\S")).then("line").forward_fill()
    pairs = lines.select(
        start.fill_null(1).alias("line"),
        pl.col("text").str.extract_groups(_ATTRIBUTE).struct.unnest(),
    )
    records = pairs.group_by("line", maintain_order=True).agg(
        pl.col("value").filter(pl.col("key") == key).first().alias(key) for key in _RADIUS
    )
    # The other types tell of the access point itself, such as Accounting-On.
    types = ["Start", "Stop", "Interim-Update", "Alive"]
    return records.filter(pl.col("Acct-Status-Type").is_in(types))


def _with_years(batches: Iterator[pl.DataFrame], text: Text) -> Iterator[pl.DataFrame]:
    """Give a year to the times that lack one.

    The first is in the twelve months before the file was last changed, and each later one is
    within half a year of the one before it.
    """
    latest = None  # in months from the year 0
    for rows in batches:
        time = rows["time"]
        name = time.str.extract(r"^([A-Za-z]{3}) +\d+ \S+$").str.to_lowercase()
        month = name.replace_strict(_MONTHS, range(12), default=None, return_dtype=pl.Int64)
        if not month.count():
            yield rows
            continue
        known = month.fill_null(strategy="forward").fill_null(strategy="backward")
        if latest is None:
            changed = text.file.modified() + timedelta(days=1)
            latest = 12 * (changed.year - (known[0] >= changed.month)) + known[0]
            message = f"syslog gives no year, so took {latest // 12} from the date of the file"
            text.report.warn(text.name, message)
        steps = (known.diff().fill_null(known[0] - latest) + 6) % 12 - 6
        months = latest + steps.cum_sum()
        latest = months[-1]
        dated = time + " " + (months // 12).cast(pl.String)
        yield rows.with_columns(time=dated.zip_with(month.is_not_null(), time))
