"""Hours of the day, such as those in which caches may be filled."""

import re
from dataclasses import dataclass
from typing import Self

from cellcache.config.errors import InputError

DAY_SECONDS = 24 * 3600

_TIME = r"\s*([0-9]{1,2})(?::([0-5][0-9]))?\s*"
_RANGE = re.compile(f"{_TIME}-{_TIME}")


@dataclass(frozen=True)
class Hours:
    """Stretches of each day. One may pass midnight."""

    stretches: tuple[tuple[int, int], ...]
    """The start of each, in seconds since midnight, and its length."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read ranges such as `01:00-06:00` or `22:30-5,13-14`. An end is not part of its range."""
        return cls(tuple(_stretch(part) for part in text.split(",")))

    def includes(self, seconds: float) -> bool:
        """Say whether a moment, in seconds since any midnight, is within the hours."""
        return self.wait(seconds) == 0

    def wait(self, seconds: float) -> float:
        """Return the seconds from a moment until the hours next begin; 0 within them."""
        return min(
            0 if (seconds - start) % DAY_SECONDS < length else (start - seconds) % DAY_SECONDS
            for start, length in self.stretches
        )


def _stretch(text: str) -> tuple[int, int]:
    if match := _RANGE.fullmatch(text):
        numbers = [int(group or 0) for group in match.groups()]
        start, end = (3600 * hour + 60 * minute for hour, minute in (numbers[:2], numbers[2:]))
        if start < DAY_SECONDS and end <= DAY_SECONDS and start != end:
            return start, end - start if start < end else end - start + DAY_SECONDS
    raise InputError(
        f"{text!r} is not a range of hours like 01:00-06:00, or 0-24 for the whole day"
    )
