"""A response's header fields, and what RFC 9111 lets a shared cache do with it.

Where the RFC leaves a choice, we take the one that cannot show one user's answer to another.
"""

import hashlib
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC
from email.utils import formatdate, parsedate_to_datetime
from functools import lru_cache

from multidict import MultiMapping

from cellcache.delivery.http.media_types import is_playlist, media_type

Fields = tuple[tuple[str, str], ...]

HOP_BY_HOP = frozenset(
    {"connection", "keep-alive", "proxy-connection", "te", "trailer", "transfer-encoding"}
    | {"upgrade", "proxy-authenticate", "proxy-authentication-info", "proxy-authorization"}
)
_NOT_PASSED_ON = HOP_BY_HOP | {
    *("age", "content-length", "content-range", "accept-ranges", "cache-status"),  # ours to state
    *("alt-svc", "strict-transport-security"),  # about the other server's host
}
_OURS = ("access-control-", "cellcache-")
FOLDER_LIFETIME = 2
"""Seconds for which a helper serves a file of a folder without asking whether it has changed."""
_LEAST_GUESS, _MOST_GUESS = 2, 86_400
_DIRECTIVE = re.compile(r'([\w-]+)(?:\s*=\s*(?:"([^"]*)"|([^,\s]*)))?')


@dataclass(frozen=True, slots=True)
class Head:
    """The fields that go with a body to every client. Times are Unix times, on our own clock."""

    fields: Fields
    received: float = 0
    born: float = 0
    """When its age was 0 (section 4.2.3)."""
    lifetime: float = 0
    """The age up to which it is fresh (section 4.2.1)."""
    variant: str = ""
    """A digest of the request's fields that `Vary` names; empty if it names none."""

    def get(self, name: str) -> str:
        """Return a field's value, or an empty string. Give the name in lower case."""
        return ", ".join(value for key, value in self.fields if key.lower() == name)

    @property
    def control(self) -> Mapping[str, str]:
        return directives(self.get("cache-control"))

    @property
    def validators(self) -> dict[str, str]:
        """The fields that ask whether it is still current (section 4.3.1)."""
        if tag := self.get("etag"):
            return {"If-None-Match": tag}
        # Within the second of its date, a file can change again and keep that date.
        modified = self.get("last-modified")
        return {"If-Modified-Since": modified} if modified not in ("", self.get("date")) else {}

    def shifted(self, seconds: float) -> "Head":
        """Return it as on a clock that is so far ahead."""
        return replace(self, received=self.received + seconds, born=self.born + seconds)

    def of_other_bytes(self) -> "Head":
        """Return it for a body that was expanded or edited, and so fits no strong tag or digest."""
        gone = ("content-encoding", "content-md5", "content-digest", "repr-digest", "digest")
        fields = tuple(
            (name, "W/" + value.removeprefix("W/") if name.lower() == "etag" else value)
            for name, value in self.fields
            if name.lower() not in gone
        )
        return replace(self, fields=fields)

    def may_be_stored(self, request: MultiMapping[str]) -> bool:
        """Section 3, for the answer to a GET that got the file."""
        control = self.control
        if {"no-store", "private"} & control.keys() or "no-store" in request_control(request):
            return False
        if self.get("set-cookie") or "*" in _names(self.get("vary")):
            return False
        if "Authorization" in request:
            return self.is_for_everyone
        # A server that says nothing of caching may never have thought of a cache before its login.
        is_meant = {"public", "max-age", "s-maxage"} & control.keys() or self.get("expires")
        return "Cookie" not in request or bool(is_meant)

    @property
    def is_for_everyone(self) -> bool:
        """Section 3.5: it may be shared even though a request has `Authorization`."""
        return bool({"public", "s-maxage", "must-revalidate"} & self.control.keys())

    def suits(self, request: MultiMapping[str]) -> bool:
        """Say whether it is an answer to this request too, fresh or not (section 4.1)."""
        if self.variant and self.variant != _variant(self.get("vary"), request):
            return False
        return "Authorization" not in request or self.is_for_everyone

    def is_fresh(self, request: MultiMapping[str], now: float) -> bool:
        """Say whether it may be used without asking, by its own limits and the request's."""
        age = max(0.0, now - self.born)
        if "Cache-Control" in request or "Pragma" in request:
            wishes = request_control(request)
            if "no-cache" in wishes or ("max-age" in wishes and age >= _seconds(wishes["max-age"])):
                return False
            age += _seconds(wishes.get("min-fresh", "0"))
        return age < self.lifetime

    def may_be_stale(self, now: float, *, disconnected: bool) -> bool:
        """Say whether it may stand in for a server that is away (4.2.4) or fails (RFC 5861)."""
        control = self.control
        if {"no-cache", "must-revalidate", "proxy-revalidate", "s-maxage"} & control.keys():
            return False
        if "stale-if-error" in control:
            return now - self.born < self.lifetime + _seconds(control["stale-if-error"])
        return disconnected


def received_head(
    file: str,
    request: MultiMapping[str],
    response: MultiMapping[str],
    sent: float,
    now: float,
    earlier: Head | None = None,
) -> Head:
    """Return the head of a response; or, for a 304, the `earlier` one brought up to date (3.2)."""
    dropped = _NOT_PASSED_ON | _names(", ".join(response.getall("Connection", ())))
    fields = [
        (sys.intern(str(name)), _printable(value))
        for name, value in response.items()
        if name.lower() not in dropped and not name.lower().startswith(_OURS)
    ]
    if "Date" not in response:
        fields.append(("Date", formatdate(now, usegmt=True)))
    if earlier:
        fields = [f for f in fields if f[0].lower() not in ("content-encoding", "content-type")]
        renewed = {name.lower() for name, _ in fields}
        fields += [field for field in earlier.fields if field[0].lower() not in renewed]
    elif "Content-Type" not in response:
        fields.append(("Content-Type", media_type(file.partition("?")[0])))
    head = Head(tuple(fields))
    date = http_time(head.get("date")) or now
    age = max(now - date, _seconds(response.get("Age", "0").partition(",")[0]) + now - sent)
    variant = _variant(head.get("vary"), request)
    return Head(head.fields, now, now - age, _lifetime(file, head, date), variant)


def folder_head(file: str, sha256: str, modified: float | None = None, now: float = 0) -> Head:
    """Return the head of a file of a folder. A playlist may be live, so it is never fresh."""
    lifetime = 0 if is_playlist(file) else FOLDER_LIFETIME
    fields = [
        ("Content-Type", media_type(file)),
        ("ETag", f'"{sha256}"'),
        ("Cache-Control", f"public, max-age={lifetime}"),
        ("X-Content-Type-Options", "nosniff"),
    ]
    if modified is not None:
        fields.append(("Last-Modified", formatdate(min(modified, now), usegmt=True)))
    return Head(tuple(fields), now, now, lifetime)


def request_control(request: MultiMapping[str]) -> Mapping[str, str]:
    """Return a request's directives. `Pragma` counts only where there is no `Cache-Control`."""
    return directives(", ".join(request.getall("Cache-Control", request.getall("Pragma", []))))


@lru_cache(maxsize=256)
def directives(cache_control: str) -> Mapping[str, str]:
    """Take a `Cache-Control` apart. Of a directive that is repeated, the first counts."""
    found = reversed(_DIRECTIVE.findall(cache_control))
    return {name.lower(): quoted or plain for name, quoted, plain in found}


def http_time(text: str) -> float | None:
    """Return a date as Unix time, if it is one."""
    try:
        date = parsedate_to_datetime(text)
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _lifetime(file: str, head: Head, date: float) -> float:
    control = head.control
    if "no-cache" in control:
        return 0
    for directive in ("s-maxage", "max-age"):
        if directive in control:
            return _seconds(control[directive])
    if expires := head.get("expires"):
        return max(0, (http_time(expires) or 0) - date)
    is_static = head.get("etag") or head.get("last-modified")
    if not is_static or is_playlist(file, head.get("content-type")):
        return 0
    # Section 4.2.2: a tenth of the time for which it has not changed.
    unchanged = date - (http_time(head.get("last-modified")) or date)
    return min(max(unchanged / 10, _LEAST_GUESS), _MOST_GUESS)


def _variant(vary: str, request: MultiMapping[str]) -> str:
    names = sorted(_names(vary) - {"accept-encoding", "origin"})  # the same in all that we send
    values = (repr(request.getall(name, None)) for name in names)
    return hashlib.sha256("".join(values).encode()).hexdigest() if names else ""


def _names(field: str) -> set[str]:
    return {name.strip().lower() for name in field.split(",")} - {""}


def _seconds(text: str) -> int:
    """Section 1.2.2. What is no number counts as 0, which makes a response stale."""
    text = text.strip()
    return min(int(text.lstrip("0")[:11] or 0), 2**31) if text.isascii() and text.isdigit() else 0


def _printable(value: str) -> str:
    """Bytes that are not UTF-8 can be neither sent on nor recorded."""
    return value if value.isascii() else value.encode(errors="replace").decode()
