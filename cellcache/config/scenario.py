"""The scenario, format 1: files, helpers, and the users who move or stand among them."""

import math
from collections import Counter
from collections.abc import Container, Iterable
from operator import mul
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cellcache.config import limits
from cellcache.config.documents import Document, Model
from cellcache.config.units import Size, size_schema


def _summing_to_one(shares: dict[str, float]) -> dict[str, float]:
    total = sum(shares.values())
    if abs(total - 1) > 0.01 + 1e-12:
        raise ValueError(f"probabilities sum to {total:.6g}, not 1")
    if abs(total - 1) < 1e-12:  # left as they are, so that saving and loading changes nothing
        return shares
    return {key: share / total for key, share in shares.items()}


def _with_some_weight(weights: dict[str, float]) -> dict[str, float]:
    if not 0 < sum(weights.values()) < math.inf:
        raise ValueError("the weights need a finite sum above 0")
    return weights


def _no_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


Id = Annotated[str, Field(min_length=1)]
Weight = Annotated[float, Field(ge=0, strict=True)]
Distribution = Annotated[dict[Id, Weight], AfterValidator(_summing_to_one)]
Popularity = Annotated[dict[Id, Weight], AfterValidator(_with_some_weight)]
Count = Annotated[int, Field(ge=0, le=limits.MAX_BYTES), BeforeValidator(_no_truth_value)]


class File(Model):
    """An item of the catalogue."""

    id: Id
    size: Annotated[Size, Field(ge=1), size_schema(1)]


class Helper(Model):
    """A small cell with a cache."""

    id: Id
    cache: Size
    slot_bytes: Size | None = None
    """What one moving user can download in one slot, b_h."""
    bandwidth: Size | None = None
    """What the helper can send to the crowd in one period, B_h."""
    lat: float | None = Field(None, ge=-90, le=90)
    lon: float | None = Field(None, ge=-180, le=180)
    popularity: Popularity | None = None
    """Replaces the general popularity for requests that start here."""

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise ValueError(f"helper {self.id!r} needs both lat and lon, or neither")
        return self


class Mobility(Model):
    """The Markov chain that moving users follow (chapter 1)."""

    slot_seconds: float = Field(100, gt=0)
    deadline_slots: Annotated[
        int, Field(ge=1, le=limits.MAX_DEADLINE_SLOTS), BeforeValidator(_no_truth_value)
    ]
    initial: Distribution
    transitions: dict[Id, Distribution]


class User(Model):
    """A stationary user: the helpers in range, and the requests of one period (chapter 2)."""

    id: Id
    helpers: list[Id]
    requests: dict[Id, Count]


class Scenario(Document):
    """Everything that a plan is made from: files, helpers, and moving users or a crowd or both.

    Build one from keywords, or with `cellcache.load`, `cellcache.learn` or `Scenario.read`.
    Keywords that are wrong, or that contradict each other, raise pydantic's `ValidationError`.
    """

    CURE = "not a scenario. `cellcache learn` makes a scenario from traces and request logs."

    files: list[File] = Field(min_length=1, max_length=limits.MAX_FILES)
    popularity: Popularity | None = None
    helpers: list[Helper] = Field(min_length=1, max_length=limits.MAX_HELPERS)
    mobility: Mobility | None = None
    users: list[User] | None = Field(None, max_length=limits.MAX_USERS)
    pinned_share: float = Field(0.5, ge=0, le=1)
    """The most of each cache that the crowd's whole files may take, if users also move."""

    @property
    def needs_compact(self) -> bool:
        """Whether it is too large to be planned file by file, or for a plan of format 1."""
        files = len(self.files)
        return (
            files > limits.MAX_LISTED_FILES
            or files * len(self.helpers) > limits.MAX_LISTED_HELPERS_TIMES_FILES
        )

    @model_validator(mode="before")
    @classmethod
    def _worth_checking(cls, data: Any) -> Any:
        """Refuse a plan, or a list that is too long, before millions of items are looked at."""
        if not isinstance(data, dict):
            return data
        if "allocation" in data and "files" not in data:
            raise ValueError(
                "this is a plan, not a scenario. Give the scenario that it was made from; "
                "a command that takes both takes the scenario first."
            )
        for field, most in (
            ("files", limits.MAX_FILES),
            ("helpers", limits.MAX_HELPERS),
            ("users", limits.MAX_USERS),
        ):
            if isinstance(items := data.get(field), list) and len(items) > most:
                raise ValueError(f"{field}: {len(items):,} are past the limit of {most:,} {field}")
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        files = _distinct("files", (file.id for file in self.files))
        helpers = _distinct("helpers", (helper.id for helper in self.helpers))
        _known("popularity", "file", self.popularity or (), files)
        for helper in self.helpers:
            _known(f"popularity of helper {helper.id!r}", "file", helper.popularity or (), files)
        if self.mobility is None and self.users is None:
            raise ValueError("a scenario needs mobility, users or both")
        if self.mobility is not None:
            self._check_mobility(self.mobility, helpers)
        if self.users is not None:
            self._check_users(self.users, helpers)
        return self

    def _check_mobility(self, mobility: Mobility, helpers: set[str]) -> None:
        _known("mobility.initial", "helper", mobility.initial, helpers)
        _known("mobility.transitions", "helper", mobility.transitions, helpers)
        reached = {helper for helper, share in mobility.initial.items() if share}
        for source, row in mobility.transitions.items():
            _known(f"mobility.transitions.{source}", "helper", row, helpers)
            reached.update(helper for helper, share in row.items() if share)
        for helper in self.helpers:
            if helper.id in reached and helper.id not in mobility.transitions:
                raise ValueError(f"mobility.transitions has no row for helper {helper.id!r}")
            if helper.slot_bytes is None:
                raise ValueError(f"helper {helper.id!r} needs slot_bytes, since users move")
            if helper.popularity is None and self.popularity is None:
                raise ValueError(f"helper {helper.id!r} needs a popularity, general or its own")

    def _check_users(self, users: list[User], helpers: set[str]) -> None:
        _distinct("users", (user.id for user in users))
        sizes = {file.id: file.size for file in self.files}
        demand = 0
        for user in users:
            _known(f"helpers of user {user.id!r}", "helper", user.helpers, helpers)
            if len(set(user.helpers)) < len(user.helpers):
                _distinct(f"helpers of user {user.id!r}", user.helpers)
            try:  # in one pass, since a log's crowd has millions of entries
                demand += sum(
                    map(mul, map(sizes.__getitem__, user.requests), user.requests.values())
                )
            except KeyError:
                _known(f"requests of user {user.id!r}", "file", user.requests, sizes)
        if demand > limits.MAX_BYTES:
            raise ValueError(f"users ask for {demand:.3g} bytes, past the limit of 2^62")
        for helper in self.helpers:
            if helper.bandwidth is None:
                raise ValueError(f"helper {helper.id!r} needs a bandwidth, since there are users")


def _distinct(field: str, ids: Iterable[str]) -> set[str]:
    counts = Counter(ids)
    for name, count in counts.items():
        if count > 1:
            raise ValueError(f"{field}: the id {name!r} appears {count} times")
    return set(counts)


def _known(field: str, kind: str, ids: Iterable[str], known: Container[str]) -> None:
    for name in ids:
        if name not in known:
            raise ValueError(f"{field}: there is no {kind} {name!r}")
