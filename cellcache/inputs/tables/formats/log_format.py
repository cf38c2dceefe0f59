"""`--log-format`: a log read by the `log_format` of nginx or the `LogFormat` of Apache."""

import re
from collections.abc import Sequence

import polars as pl

from cellcache.config.errors import InputError
from cellcache.inputs.tables.columns import Table
from cellcache.inputs.tables.formats.building import line_table, matched, numbered_lines
from cellcache.inputs.tables.formats.web_logs import QUOTED
from cellcache.inputs.tables.text import Text

_MOST_FIELDS = 100
_NGINX_FIELD = re.compile(r"\$(?:\{(\w+)\}|(\w+))")
_APACHE_FIELD = re.compile(r"%[<>]?!?[\d,]*(?:\{([^}]*)\})?[<>]?(\^\w\w|[A-Za-z%])")
_APACHE_NAMES = {  # as nginx calls them
    "a": "remote_addr",
    "h": "remote_host",
    "u": "remote_user",
    "t": "time_local",
    "r": "request",
    "m": "request_method",
    "U": "uri",
    "q": "query_string",
    "s": "status",
    "b": "body_bytes_sent",
    "B": "body_bytes_sent",
    "O": "bytes_sent",
    "v": "server_name",
    "V": "http_host",
}
_SHAPES = {  # of the fields whose end the next character does not show
    "time_local": r"[^ ]+ [-+]\d{4}",
    "time_iso8601": r"\d{4}-[\d-]+T[\d:.]+(?:Z|[-+][\d:]+)",
    "http_x_forwarded_for": r'[^\s,"]*(?:, ?[^\s,"]+)*',
    "proxy_add_x_forwarded_for": r'[^\s,"]*(?:, ?[^\s,"]+)*',
    "status": r"\d{3}|-",
    "host": r"[^/\s]*",
    "http_host": r"[^/\s]*",
    "server_name": r"[^/\s]*",
    "request_uri": r"(?:[/*-]|\w+://).*?|",
    "uri": r"(?:[/*-]|\w+://)[^?\s]*[^?]*?|",
    "is_args": r"\??",
}


def custom_log(text: Text, log_format: str) -> Table:
    """Return a log as a table whose titles are nginx's names for the format's fields."""
    pieces, time_format = _pieces(_bare(log_format))
    header = list(dict.fromkeys(pieces[1::2]))
    if not 0 < len(pieces) // 2 <= _MOST_FIELDS:
        raise InputError(
            f"--log-format: it must have 1 to {_MOST_FIELDS} fields, like $request or %r; "
            "put it in single quotes, or the shell takes them out"
        )

    def parse(lines: pl.DataFrame, titles: Sequence[str]) -> pl.DataFrame:
        patterns = [_pattern(pieces, titles, time_format, is_strict) for is_strict in (True, False)]
        rows = matched(lines, patterns, "it does not fit --log-format")
        return rows.drop("text").rename({f"_{n}": title for n, title in enumerate(titles)})

    lines = numbered_lines(text.blocks())
    return line_table(text.name, header, lines, parse, {"time_format": time_format})


def _bare(given: str) -> str:
    """Return the format itself, from it or from the whole line of the server's configuration."""
    if re.match(r"\s*(log_format|LogFormat)\s|\s*'.*'\s*;?\s*$", given, re.DOTALL):
        strings = re.findall(rf"""'((?:[^'\\]|\\.)*)'|"({QUOTED})\"""", given)
        given = "".join(single or double for single, double in strings)
    return given.replace('\\"', '"').replace("\\t", "\t").removesuffix("\\n").strip()


def _pieces(log_format: str) -> tuple[list[str], str | None]:
    """Return fixed texts with the fields' names between them, and any special form of the time."""
    is_nginx = bool(_NGINX_FIELD.search(log_format))
    pieces, time_format, end = [""], None, 0
    for field in (_NGINX_FIELD if is_nginx else _APACHE_FIELD).finditer(log_format):
        pieces[-1] += log_format[end : field.start()]
        argument, letter, end = field[1], field[2], field.end()
        if is_nginx:
            pieces += [f"${n}" if (n := argument or letter) in ("line", "fault") else n, ""]
        elif letter == "%":
            pieces[-1] += "%"
        elif letter == "t" and not argument:
            pieces[-1] += "["
            pieces += ["time_local", "]"]
        elif letter == "t":
            form = re.sub("^(begin|end):", "", argument)
            is_whole = bool(re.search("%[dejFDsc]|^[mu]?sec$", form)) and "time" not in pieces[1::2]
            time_format = form if is_whole and "%" in form else time_format
            pieces += ["time" if is_whole else field[0], ""]
        elif argument and letter in "io":
            name = argument.lower().replace("-", "_")
            pieces += [f"http_{name}" if letter == "i" else f"sent_http_{name}", ""]
        else:  # under a title that can have no role, as `%T` would for `t`
            pieces += [_APACHE_NAMES.get(letter, f"field {field[0]}"), ""]
    pieces[-1] += log_format[end:]
    return pieces, time_format


def _pattern(
    pieces: list[str], titles: Sequence[str], time_format: str | None, is_strict: bool
) -> str:
    """Return the pattern of a line. If it is strict, no field holds the character after it."""
    pattern, wanted = "^" + pl.escape_regex(pieces[0]), list(titles)
    for name, after in zip(pieces[1::2], pieces[2::2], strict=True):
        shape = ".*?"
        if name in _SHAPES:
            shape = _SHAPES[name]
        elif name == "time" and time_format:
            shape = r"\S+" + r" +\S+" * time_format.count(" ") + "?"
        elif after.startswith('"') and is_strict:
            shape = QUOTED
        elif after and is_strict:
            shape = f"[^{pl.escape_regex(after[0])}]*"
        if name == "query_string" and pattern.endswith(")"):  # straight after the path
            shape = r"(?:\?\S*?)?|\S*?"
        group = f"<_{titles.index(name)}>" if name in wanted else ":"
        wanted = [title for title in wanted if title != name]
        pattern += f"(?{group}{shape}){pl.escape_regex(after)}"
    return pattern + r"\s*$"
