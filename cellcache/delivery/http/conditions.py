"""Conditional requests and ranges (RFC 9110, sections 13 and 14)."""

import re

from multidict import MultiMapping

from cellcache.delivery.http.heads import Head, http_time

UNKNOWN_SIZE = 2**62
"""Stands in for a size until the body has ended."""

_RANGE = re.compile(r"bytes=\s*([0-9]{0,30})-([0-9]{0,30})\s*", re.IGNORECASE)
_TAG = re.compile(r'(?:W/)?"[^"]*"|[^\s,]+')


def unmet_condition(request: MultiMapping[str], head: Head, sha256: str | None) -> int | None:
    """Return 412 or 304 if a condition stops a GET or HEAD, in the order of section 13.2.2.

    `fetch` names a file by its hash, so that passes `If-Match` whatever the server's own tag is.
    """
    if "If-Match" in request:
        strong = {"*", _strong_tag(head), f'"{sha256}"'}
        if strong.isdisjoint(_tags(request, "If-Match")):
            return 412
    elif "If-Unmodified-Since" in request and _changed(head, request["If-Unmodified-Since"]):
        return 412
    if "If-None-Match" in request:
        tags = {tag.removeprefix("W/") for tag in _tags(request, "If-None-Match")}
        if tags & {"*", head.get("etag").removeprefix("W/")}:
            return 304
    elif "If-Modified-Since" in request and _changed(head, request["If-Modified-Since"]) is False:
        return 304
    return None


def wanted_span(request: MultiMapping[str], size: int) -> range | None:
    """Return the bytes that `Range` names, which may be none. Several ranges count as no field."""
    found = _RANGE.fullmatch(request["Range"]) if "Range" in request else None
    if found is None or not any(found.groups()):
        return None
    first, last = found.groups()
    if not first:
        return range(max(0, size - int(last)), size)
    if last and int(last) < int(first):
        return None
    return range(size)[int(first) : int(last) + 1 if last else None]


def range_applies(request: MultiMapping[str], head: Head) -> bool:
    """Say whether `If-Range`, if there is one, names this very content."""
    if (validator := request.get("If-Range")) is None:
        return True
    return bool(validator) and validator in (_strong_tag(head), head.get("last-modified"))


def _strong_tag(head: Head) -> str:
    tag = head.get("etag")
    return "" if tag.startswith("W/") else tag


def _tags(request: MultiMapping[str], name: str) -> list[str]:
    return _TAG.findall(",".join(request.getall(name)))


def _changed(head: Head, since: str) -> bool | None:
    """None if either date is missing or malformed: the condition is then ignored."""
    modified, limit = http_time(head.get("last-modified")), http_time(since)
    return None if modified is None or limit is None else modified > limit
