"""Sizes as people write them: "30 MB" is 30 * 10^6 bytes, and "30 MiB" is 30 * 2^20."""

import re
from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator, Field

from cellcache.config.errors import InputError
from cellcache.config.limits import MAX_BYTES

_SIZE = re.compile(r"(\d{1,30}(?:\.\d{1,30})?(?:e\+?\d{1,2})?)\s*(?:([kmgtp])(i?))?b?", re.I)


def parse_size(text: str) -> int:
    """Return the bytes in a size such as "150 MB"."""
    match = _SIZE.fullmatch(text.strip())
    if not match:
        raise InputError(f'{text!r} is not a size; write it like 30000000, "30 MB" or "30 MiB"')
    number, prefix, binary = match.groups()
    power = "kmgtp".index(prefix.lower()) + 1 if prefix else 0
    return int(Decimal(number) * (1024 if binary else 1000) ** power)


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


Size = Annotated[
    int, Field(ge=0, le=MAX_BYTES), BeforeValidator(_to_bytes, json_schema_input_type=int | str)
]
