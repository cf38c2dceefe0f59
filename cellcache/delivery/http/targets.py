"""Files' ids and their URLs.

In a folder, an id is the decoded path, and a query means nothing. In front of a web server, an id
is the decoded path and then the query as it was sent. There, `%`, `?`, a `/` within a name and
bytes that are not UTF-8 stay encoded in the path, so that no two files have one id.

Our own parameters travel in the query, or else in a first step of the path, as in
`/for/user=hall/files/film/index.m3u8`. A player keeps that step for a playlist's relative URLs.
"""

import re
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote, unquote, unquote_plus, urlencode

from yarl import URL

from cellcache.config.errors import InputError

FILES = "/files/"
CARRIER = "/for/"
LINK = "cellcache_link"
OWN_PARAMETERS = ("user", "sha256", LINK)

_STAYS_ENCODED = re.compile("[%?/\udc80-\udcff]")
_PLAIN_IN_PATH = "/%!$&'()*,;=:@"
_PLAIN_IN_QUERY = _PLAIN_IN_PATH + "+?[]{}|^`\\"
_STEP_UP = re.compile(r"(?:^|[/\\])\s*\.\.?\s*(?:$|[/\\;?#])|\0")


class Target(NamedTuple):
    """What a URL asks for."""

    file: str
    user: str | None = None
    """Empty where a helper has sent the client back, and has counted the request."""
    sha256: str | None = None
    link: str | None = None
    carried: bool = False
    """The parameters came in the path."""
    steps: int = 0
    """How many folders deep the URL was, below the server's address."""


@lru_cache(maxsize=4096)
def parse_target(url: str, queries: bool) -> Target:
    """Take apart what follows a server's address. `queries` is true in front of a web server."""
    path, _, query = url.partition("?")
    pairs, carried = query.split("&") if query else [], path.startswith(CARRIER)
    own: dict[str, str] = {}
    steps = path.count("/") - 1
    if carried:
        step, slash, path = path.removeprefix(CARRIER).partition("/")
        path, own = slash + path, dict(map(_pair, step.split(",")))
    if not path.startswith(FILES) or path == FILES:
        raise InputError(f"there is no such page; files are under {FILES}")
    own |= {name: value for name, value in map(_pair, pairs) if name in OWN_PARAMETERS}
    others = "&".join(pair for pair in pairs if _pair(pair)[0] not in OWN_PARAMETERS)
    file = file_id(f"{path.removeprefix(FILES)}?{others}", queries)
    return Target(file, own.get("user"), own.get("sha256"), own.get(LINK), carried, steps)


def file_id(reference: str, queries: bool) -> str:
    """Return the id of a percent-encoded path, with its query if it has one."""
    path, _, query = reference.partition("?")
    if not queries:
        return unquote(path.encode(errors="replace"))
    names = (unquote(name, errors="surrogateescape") for name in path.split("/"))
    path = "/".join(_STAYS_ENCODED.sub(lambda found: _quote(found[0], ""), name) for name in names)
    return f"{path}?{_quote(query, _PLAIN_IN_QUERY)}" if query else path


def reference_to(file: str, queries: bool) -> str:
    """The reverse of `file_id`. An id that could lead above a base URL is refused."""
    if not queries:
        return quote(file)
    path, mark, query = file.partition("?")
    decoded = path
    while decoded != (decoded := unquote(decoded)):  # some servers decode more than once
        pass
    if _STEP_UP.search(decoded) or decoded.startswith(("/", "\\")):
        raise InputError(f"there is no file {file!r}: its path leads out of the content")
    return _quote(path, _PLAIN_IN_PATH) + mark + _quote(query, _PLAIN_IN_QUERY)


def spellings(path: str, queries: bool) -> set[str]:
    """Return the ids that a path may stand for, if it is not known to be percent-encoded."""
    path = path.removeprefix("/")
    name, mark, query = path.partition("?")
    return {path, file_id(path, queries), file_id(quote(name) + mark + query, queries)} - {""}


def file_url(base: str, target: Target, queries: bool) -> URL:
    """The reverse of `parse_target`."""
    values = (target.user, target.sha256, target.link)
    own = {n: value for n, value in zip(OWN_PARAMETERS, values, strict=True) if value is not None}
    url = FILES + reference_to(target.file, queries)
    if own and target.carried:
        url = CARRIER + ",".join(f"{n}={quote(value, safe='')}" for n, value in own.items()) + url
    elif own:
        url += ("&" if "?" in url else "?") + urlencode(own)
    return URL(base + url, encoded=True)


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.encode(errors="replace").decode().partition("=")
    return unquote_plus(name), unquote_plus(value)


def _quote(text: str, plain: str) -> str:
    return quote(text, safe=plain, errors="surrogateescape")
