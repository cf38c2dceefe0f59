"""The options of a simulation that are about time: the period, the warm-up and the fill hours."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from cellcache.config.errors import InputError
from cellcache.config.hours import Hours
from cellcache.config.units import parse_share
from cellcache.planning.policies.playback import Opening

USUAL_PERIODS = (60, 600, 3600, 6 * 3600, 24 * 3600)
MOST_PERIODS = 2000
_UNITS = {"w": 7 * 86400, "d": 86400, "h": 3600, "min": 60, "s": 1}
_DURATION = re.compile(r"\s*([0-9]*\.?[0-9]+(?:e[+-]?[0-9]{1,2})?)\s*([a-z]*)\s*")
_UNIT_NAMES = {"weeks": "w", "days": "d", "hours": "h", "minutes": "min", "seconds": "s"}


def period_of(given: float | str | None, span: float) -> float:
    """Return the period in seconds: by default the shortest usual one that is not too many."""
    if given is None:
        return next((p for p in USUAL_PERIODS if span <= MOST_PERIODS * p), USUAL_PERIODS[-1])
    period = _seconds("--period", given)
    if not 0.001 <= period <= 1e10:
        raise InputError(f"--period {given}: it must be from 0.001 to 1e10 seconds")
    return period


def warm_up_of(given: float | str, span: float) -> float:
    """Return the warm-up in seconds. A percentage is of the time that the log spans."""
    share = parse_share(str(given))
    seconds = _seconds("--warm-up", given) if share is None else float(share) * span
    if seconds > span:
        raise InputError(
            f"--warm-up {given} leaves no request to count: the log spans {format_seconds(span)}"
        )
    return seconds


def opening_of(fill_hours: str | None, time_zone: str) -> Opening | None:
    """Return the function that finds the next moment within some local hours."""
    if fill_hours is None:
        return None
    hours, zone = Hours.parse(fill_hours), UTC if time_zone == "UTC" else ZoneInfo(time_zone)

    def wait(now: float) -> float:
        offset = datetime.fromtimestamp(now, zone).utcoffset() or timedelta()
        return hours.wait(now + offset.total_seconds())

    def opening(now: float) -> float:
        now += wait(now)
        return now + wait(now)  # again, in case the clocks changed meanwhile

    return opening


def format_seconds(seconds: float) -> str:
    """Return a length of time for people to read."""
    units = ((unit, length) for unit, length in _UNITS.items() if unit != "w")
    unit, length = next(((u, n) for u, n in units if seconds >= n), ("s", 1))
    return f"{round(seconds / length, 1 if seconds >= 1 else 3):g} {unit}"


def _seconds(option: str, given: float | str) -> float:
    if match := _DURATION.fullmatch(str(given).lower()):
        word = match[2] or "s"
        for name, unit in _UNIT_NAMES.items():
            if name.startswith(word):
                return float(match[1]) * _UNITS[unit]
    raise InputError(f"{option} {given}: give seconds, or a length of time like 10min, 6h or 2d")
