"""How to read users' files, and what to assume where they are silent.

Each field is at once a keyword of `learn`, a key of a TOML scenario and an option of a command.
"""

import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from cellcache.config import limits
from cellcache.config.documents import Model, from_options
from cellcache.config.units import Size, SizeOrShare


def _pairs(value: object) -> object:
    if isinstance(value, dict):
        return {role: str(name) for role, name in value.items()}
    if not isinstance(value, str):
        return value
    pairs = [pair.partition("=") for pair in value.split(",")]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError(f"{value!r} is not like ROLE=NAME,ROLE=NUMBER")
    return {role.strip(): name.strip() for role, _, name in pairs}


def _as_text(value: object) -> object:
    if isinstance(value, date):
        return value.isoformat()
    return str(value) if isinstance(value, int | float) else value


def _some_of_several(fold: str) -> str:
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", fold)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise ValueError(f"{fold!r} is not like 1/5, the first of five groups of users")
    return fold


Columns = Annotated[dict[str, str], BeforeValidator(_pairs)]
"""The name or number of the column for each role. An empty name says that there is none."""
Time = Annotated[str, BeforeValidator(_as_text)]
Fold = Annotated[str, AfterValidator(_some_of_several)]


def _option(default: Any, metavar: str, help: str, **constraints: Any) -> Any:
    return Field(default, title=metavar, description=help, **constraints)


class TraceOptions(Model):
    """How to read a trace, and which part of it to use."""

    sites: Path | None = _option(None, "TABLE", "The helpers: ids, positions, caches and rates.")
    absent_after: float | None = _option(
        None,
        "SECONDS",
        "A user unseen for longer is absent. 600, or no limit if the trace marks departures.",
        ge=0,
    )
    since: Time | None = _option(None, "TIME", "Use the trace from this date or time on.")
    until: Time | None = _option(None, "TIME", "Use the trace up to, not including, this time.")
    fold: Fold | None = _option(None, "K/N", "Use only the Kth of N fixed groups of users.")
    except_fold: Fold | None = _option(None, "K/N", "Use all users but that group.")
    columns: Columns | None = _option(
        None, "ROLE=NAME,...", "The trace's columns by name or number, like user=Badge,time=2."
    )
    sites_columns: Columns | None = _option(None, "ROLE=NAME,...", "The same for --sites.")
    user_per_file: bool = _option(False, "", "Each file of the trace is one user.")
    time_format: str | None = _option(
        None, "FORMAT", "Like '%d/%m/%Y %H:%M', or the unit of numbers: s, ms, us, ns or excel."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = _option(
        None, "dmy|mdy|ymd", "How to read a date like 03/04/2025."
    )
    time_zone: str = _option("UTC", "ZONE", "For times that name none, like Europe/Athens.")
    decimal: Literal[".", ","] | None = _option(None, ".|,", "How to read a size like 1,500.")
    encoding: str | None = _option(None, "NAME", "For text that is not Unicode, like cp1251.")
    sheet: str | None = _option(None, "NAME", "The sheet to read, in a workbook that has it.")
    skip_bad_rows: bool = _option(False, "", "Skip and count rows that cannot be read.")

    @classmethod
    def given(cls, **values: Any) -> Self:
        """Check options from a user. None stands for the default."""
        return from_options(cls, values)

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        try:
            return zone if zone == "UTC" else ZoneInfo(zone).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{zone!r} is not a zone like Europe/Athens or UTC") from None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            b"text".decode(encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise ValueError(f"{encoding!r} is not an encoding like cp1251 or gbk") from None
        return encoding

    @model_validator(mode="after")
    def _one_fold(self) -> Self:
        if self.fold and self.except_fold:
            raise ValueError("give --fold or --except-fold, not both")
        return self


class LogOptions(TraceOptions):
    """How to read a request log, and which part of it to use."""

    requests_columns: Columns | None = _option(
        None, "ROLE=NAME,...", "As --columns, for --requests."
    )
    log_format: str | None = _option(
        None, "FORMAT", "The log's own log_format of nginx, or LogFormat of Apache."
    )
    range_gap: float = _option(
        60,
        "SECONDS",
        "A client's ranges (206) of one file, at most this far apart, are one request. 0 is never.",
        ge=0,
        le=10**9,
    )
    requests_since: Time | None = _option(None, "TIME", "Use the requests from this time on.")
    requests_until: Time | None = _option(
        None, "TIME", "Use the requests up to, not including, this time."
    )
    file_size: Size = _option(
        30_000_000, "SIZE", "The size of each file, if it is made up or the log gives none.", ge=1
    )


class LearnOptions(LogOptions):
    """What else makes a scenario. The defaults are the setting of the thesis's chapter 1."""

    slot_seconds: float = _option(100, "SECONDS", "The length of a slot.", ge=0.001, le=10**9)
    deadline_slots: int = _option(
        3, "N", "The slots that a download may take.", ge=1, le=limits.MAX_DEADLINE_SLOTS
    )
    estimator: Literal["sampled", "encounters"] = _option(
        "sampled", "sampled|encounters", "Look once a slot, or count every change of helper."
    )
    smoothing: float = _option(
        0, "K", "Add K imagined moments of staying to every helper.", ge=0, le=10**12
    )
    cache: SizeOrShare = _option("5%", "SIZE", "Each cache: a size, or a share of the catalogue.")
    slot_bytes: Size = _option(15_000_000, "SIZE", "What a moving user downloads in a slot.")
    bandwidth: Size | None = _option(None, "SIZE", "What a helper sends the crowd in a period.")
    range: float | None = _option(None, "METRES", "How far a helper reaches --users.", gt=0)
    users_columns: Columns | None = _option(None, "ROLE=NAME,...", "As --columns, for --users.")
    same_popularity: bool = _option(False, "", "Learn no popularity for single helpers.")
    files: int = _option(100, "N", "The files of a made-up catalogue.", ge=1, le=limits.MAX_FILES)
    zipf_shape: float = _option(1, "NUMBER", "The shape of made-up popularity.", ge=0)
    zipf_shift: float = _option(10, "NUMBER", "The shift of made-up popularity.", ge=0)
    requests_per_user: int = _option(
        20, "N", "The made-up requests of each of --users.", ge=1, le=10**6
    )
    seed: int = _option(0, "N", "The same seed gives the same made-up requests.", ge=0)
