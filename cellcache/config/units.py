"""Sizes as people write them: "30 MB" is 30 * 10^6 bytes, and "30 MiB" is 30 * 2^20."""

import re
from decimal import Decimal
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_BYTES

_NUMBER = r"(\d{1,30}(?:\.\d{1,30})?(?:e[+-]?\d{1,2})?)"
_SIZE = re.compile(_NUMBER + r"\s*(?:([kmgtp])(i?))?(?:b|bytes?)?", re.I)
_SHARE = re.compile(_NUMBER + r"\s*%")


def parse_size(text: str) -> int:
    """Return the bytes in a size such as "150 MB"."""
    match = _SIZE.fullmatch(text.strip())
    if not match:
        raise InputError(f'{text!r} is not a size; write it like 30000000, "30 MB" or "30 MiB"')
    if re.search(r"[MGT]b$", match[0]):
        raise InputError(f"{text!r} could be bits or bytes; write bytes, with a capital B")
    number, prefix, binary = match.groups()
    power = "kmgtp".index(prefix.casefold()) + 1 if prefix else 0
    size = Decimal(number) * (1024 if binary else 1000) ** power
    if not prefix and size != int(size):
        raise InputError(f"{text!r} is not a whole number of bytes; is its unit missing?")
    return int(size)


def parse_share(text: str) -> Decimal | None:
    """Return the fraction in a share such as "5%", or None if the text is not a share."""
    match = _SHARE.fullmatch(text.strip())
    return Decimal(match[1]) / 100 if match else None


def bytes_of(size: int | str, whole: int) -> int:
    """Return the bytes in a size, or in a share of `whole`."""
    if isinstance(size, int):
        return size
    share = parse_share(size)
    return parse_size(size) if share is None else int(share * whole)


def format_size(size: float) -> str:
    """Return a size to three figures, for people to read."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if abs(size) < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.0f} PB"


def _to_bytes(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("a size is a number of bytes, not true or false")
    return parse_size(value) if isinstance(value, str) else value


def size_schema(least: int) -> WithJsonSchema:
    """Describe a size in JSON Schema: a number of bytes, or text with a unit."""
    number = {"type": "integer", "minimum": least, "maximum": MAX_BYTES}
    text = {
        "type": "string",
        "pattern": r"^ *[0-9][0-9.eE+-]* *[A-Za-z]* *$",
        "examples": ["30 MB"],
    }
    return WithJsonSchema({"anyOf": [number, text]})


Size = Annotated[int, Field(ge=0, le=MAX_BYTES), BeforeValidator(_to_bytes), size_schema(0)]


def _readable(size: int | str) -> int | str:
    if not 0 <= bytes_of(size, whole=1) <= MAX_BYTES:
        raise ValueError("a size is from 0 to 2^62 bytes")
    return size


SizeOrShare = Annotated[
    int | str,
    BeforeValidator(lambda value: value if isinstance(value, str) else _to_bytes(value)),
    AfterValidator(_readable),
]
"""A size, or a share of something that is not known yet: see `bytes_of`."""
