"""Request logs whose fields have a fixed order: Common and Combined Log Format, Squid's, S3's."""

import re
from collections.abc import Iterator, Sequence

import polars as pl

from cellcache.inputs.tables.columns import Roles, Table
from cellcache.inputs.tables.formats.building import OWN_TIMES, line_table, matched, numbered_lines
from cellcache.inputs.tables.text import Text

QUOTED = r'(?:[^"\\]|\\.)*'
"""What stands between quotes, in which a server escapes any quote."""

_STAMP = r"\[(?:\d\d?/\w{3}/\d{4}:|\d{4}-\d\d-\d\d[T ])[^\]\n]{8,30}\]"
COMMON_SIGN = rf'^[^;\t"\n]{{3,300}} [^\s,;"]+ {_STAMP} "'
SQUID_SIGN = r"^\d{9,10}\.\d{3} +-?\d+ \S+ [A-Z_]+/\d{3} \d+ "
S3_SIGN = rf"^\S+ \S+ {_STAMP} \S+ \S+ \S+ [A-Z0-9]+\.[A-Z_]+\.\S+ "

_ADDRESS = r"(?:[0-9]+(?:\.[0-9]+){3}|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*|unknown)"
_ADDRESSES = rf"{_ADDRESS}(?:, ?{_ADDRESS})*"
_SENDERS = (
    # The peer's address and a forwarded-for list, in either order; a virtual host and the client;
    # or the client alone, in which case lighttpd puts the host second.
    rf"(?<first>{_ADDRESSES}) (?<second>{_ADDRESSES}) - [^\[]+"
    r"|(?<host>[^ ,]+) (?:- )?(?<client>[^ ,]*[^ ,-])(?:, ?[^ ,]+)* (?:- )?- [^\[]+"
    r"|(?<alone>[^ ,]+)(?:, ?[^ ,]+)* (?:- [^\[]+|(?:(?<site>\S+\.\S+)|\S+) \S+ )"
)
_USUAL_ENTRY = (
    r'(?<client>[^ ,]+) - [^ ]+ \[(?<time>[^\]]+)\] "(?<method>[A-Z]+) (?<url>[^ "\\]+) '
    r'HTTP/[0-9.]+" (?<status>[0-9]{3}) (?<bytes>[0-9]+|-)'
)
_ANY_ENTRY = (
    r'^\s*(?:[^"]*? (?:[\w./-]+(?:\[\d+\])?:|\|) +)??'  # what syslog or docker compose puts first
    rf'(?:{_SENDERS})\[(?<time>[^\]]+)\] "(?<method>[^ "]*) ?(?<url>(?:\\.|[^\\])*?)'
    r'(?: HTTP/[\d.]+)?" (?<status>\d{3}) (?<bytes>\d+|-)'
)
_LATER = {  # the fields after the size. To split at quotes is much quicker than a pattern.
    "referer": pl.col("text").str.split_exact('"', 4).struct[3],
    "user_agent": pl.col("text").str.split_exact('"', 6).struct[5],
    "forwarded_for": (pl.col("text").str.split_exact('"', 8).struct[7]).str.extract(
        f"^(?:-|{_ADDRESSES})$", 0
    ),
    "domain_in_extra_fields": pl.col("text").str.extract(
        rf'" \d{{3}} \S+ (?:"{QUOTED}" "{QUOTED}" )?(?:[^"\s]+ |"[^"]*" )*?(?:\w+=)?"?'
        r'((?:[a-z0-9-]+\.)+[a-z]{2,})(?::\d+)?"?(?: |$)'
    ),
    "extra_fields": pl.col("text").str.extract(
        rf'" \d{{3}} \S+(?: "{QUOTED}" "{QUOTED}"(?: "(?:-|{_ADDRESSES})")?)?(?:$| (.*))'
    ),
}
_COMMON = ("client", "time", "method", "url", "status", "bytes")
_OTHER_FORMS = "; --log-format takes the server's own format"

_SQUID = ("time", "elapsed", "client", "result", "status", "bytes", "method", "url", "extra_fields")
_SQUID_ENTRY = (
    r"^(?<time>[0-9.]+) +(?<elapsed>-?[0-9]+) (?<client>[^ ]+) (?<result>[A-Z_]+)/"
    r"(?<status>[0-9]+) (?<bytes>[0-9]+) (?<method>[^ ]+) (?<url>[^ ]+)(?: (?<extra_fields>.*))?$"
)

_S3 = ("bucket", "time", "client", "method", "url", "query", "status", "object_size")
_S3_ENTRY = (
    r"^\S+ (?<bucket>\S+) \[(?<time>[^\]]+)\] (?<client>\S+) \S+ \S+ (?<method>\S+) (?<url>\S+) "
    r'(?:-|"[^?]*?(?:\?(?<query>\S*).*?)?") (?<status>\d{3}|-) \S+ (?<sent>\d+|-) '
    r"(?<object_size>\d+|-)(?:\s|$)"
)
_S3_SIGNING = r"(?i)(^|&)(x-amz-[\w-]+|awsaccesskeyid|signature|expires|response-[\w-]+|x-id)=[^&]*"


def common_log(text: Text, _: Roles) -> Iterator[Table]:
    """Common Log Format and all that extends it, before the client or after the size."""

    def parse(lines: pl.DataFrame, titles: Sequence[str]) -> pl.DataFrame:
        rows = _entries(lines, titles)
        if "first" not in rows.columns:
            return rows
        return rows.with_columns(
            client=pl.coalesce("client", "alone", "second" if is_client_second else "first"),
            host=pl.coalesce("host", "site", "first" if has_hosts else None),
        )

    top = _entries(next(numbered_lines([text.head.encode()])), list(_LATER))
    seen = {column.name: column.drop_nulls().n_unique() for column in top}
    has_hosts = bool(seen.get("host"))  # which are addresses when a client gives no name
    # There are more clients than proxies.
    is_client_second = has_hosts or seen.get("second", 0) > seen.get("first", 0)
    header = (*_COMMON, "host", *filter(seen.get, _LATER))
    yield line_table(text.name, header, numbered_lines(text.blocks()), parse, OWN_TIMES)


def _entries(lines: pl.DataFrame, titles: Sequence[str]) -> pl.DataFrame:
    usual = [f"^{_USUAL_ENTRY}", rf"^(?<host>[a-z][a-z0-9-]*\.[^ ,]+) {_USUAL_ENTRY}"]
    patterns = [rf"{entry}(?:[ \t]|$)" for entry in (*usual, _ANY_ENTRY)]
    rows = matched(lines, patterns, f"it is not in Common Log Format{_OTHER_FORMS}")
    return rows.with_columns(**{title: _LATER[title] for title in titles if title in _LATER})


def squid_log(text: Text, _: Roles) -> Iterator[Table]:
    def parse(lines: pl.DataFrame, _: Sequence[str]) -> pl.DataFrame:
        return matched(lines, [_SQUID_ENTRY], f"it is not in Squid's native format{_OTHER_FORMS}")

    if re.search(r"://\S+\? ", text.head):
        message = "Squid cut off the queries, so different files may be one: see strip_query_terms"
        text.report.warn(text.name, message)
    yield line_table(text.name, _SQUID, numbered_lines(text.blocks()), parse, OWN_TIMES)


def s3_log(text: Text, _: Roles) -> Iterator[Table]:
    """The file is the object's key, which is the same whether the URL names the bucket or not."""

    def parse(lines: pl.DataFrame, _: Sequence[str]) -> pl.DataFrame:
        size, status = pl.col("object_size"), pl.col("status")
        return matched(lines, [_S3_ENTRY], "it is not in the format of S3's log").with_columns(
            pl.col("method").str.replace(r"^(REST|WEBSITE)\.GET\.OBJECT$", "GET"),
            pl.col("query").str.replace_all(_S3_SIGNING, "").str.strip_chars_start("&"),
            url="/" + encoded_once(pl.col("url")).str.strip_prefix("/"),
            object_size=pl.when((size == "-") & (status == "200")).then("sent").otherwise(size),
        )

    yield line_table(text.name, _S3, numbered_lines(text.blocks()), parse, OWN_TIMES)


def encoded_once(urls: pl.Expr) -> pl.Expr:
    """Amazon's logs encode what the client had already encoded, so that a space is %2520."""
    return urls.str.replace_all("%25([0-9A-Fa-f]{2})", "%${1}")
