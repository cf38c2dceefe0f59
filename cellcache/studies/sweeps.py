"""The parameters that a comparison can vary, and the scenario at each of their values."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, ValidationError

from cellcache.config.errors import InputError, explain
from cellcache.config.limits import MAX_DEADLINE_SLOTS
from cellcache.config.scenario import Scenario
from cellcache.config.units import SizeOrShare, bytes_of, format_size, parse_share
from cellcache.inputs.demand.zipf import zipf_mandelbrot

Problem = Literal["storage", "routing"]
Unit = Literal["%", "bytes"]
Value = str | float

ZIPF_SHIFT = 10.0
"""The thesis's q."""

_Number = Annotated[float, Field(ge=0, allow_inf_nan=False)]


def require(scenario: Scenario, problem: Problem, who: str) -> None:
    """Refuse a scenario that does not pose the problem."""
    part = "mobility" if problem == "storage" else "users"
    if getattr(scenario, part) is None:
        raise InputError(f"{who} needs a scenario with {part}")


def with_cache(scenario: Scenario, size: int | str) -> Scenario:
    """Give every helper this cache: a size, or a share of the catalogue."""
    cache = bytes_of(size, sum(file.size for file in scenario.files))
    return _changed(scenario, helpers=[dict(helper, cache=cache) for helper in scenario.helpers])


def with_bandwidth(scenario: Scenario, size: int | str) -> Scenario:
    """Give every helper this bandwidth: a size, or a share of what it has."""
    helpers = [dict(h, bandwidth=bytes_of(size, h.bandwidth or 0)) for h in scenario.helpers]
    return _changed(scenario, helpers=helpers)


def with_zipf(scenario: Scenario, shape: float, shift: float = ZIPF_SHIFT) -> Scenario:
    """Give each popularity this shape. Files keep their ranks, and unwanted ones stay unwanted."""
    position = {file.id: index for index, file in enumerate(scenario.files)}

    def reshaped(weights: dict[str, float] | None) -> dict[str, float] | None:
        if weights is None:
            return None
        ranked = sorted(filter(weights.get, weights), key=lambda f: (-weights[f], position[f]))
        return dict(zip(ranked, zipf_mandelbrot(len(ranked), shape, shift).tolist(), strict=True))

    helpers = [dict(helper, popularity=reshaped(helper.popularity)) for helper in scenario.helpers]
    return _changed(scenario, popularity=reshaped(scenario.popularity), helpers=helpers)


def with_deadline(scenario: Scenario, slots: int) -> Scenario:
    """Allow this many slots for a download."""
    return _changed(scenario, mobility=dict(scenario.mobility or {}, deadline_slots=slots))


def with_load(scenario: Scenario, factor: float) -> Scenario:
    """Multiply the crowd's requests. Each file's total is right to the nearest request."""
    part = Fraction(str(factor))
    asked: Counter[str] = Counter()

    def scaled(file: str, count: int) -> int:
        # Rounding each count alone would lose, or double, all the counts of 1.
        before = round(asked[file] * part)
        asked[file] += count
        return round(asked[file] * part) - before

    users = [
        dict(user, requests={file: scaled(file, count) for file, count in user.requests.items()})
        for user in scenario.users or ()
    ]
    return _changed(scenario, users=users)


def _changed(scenario: Scenario, **fields: object) -> Scenario:
    return Scenario.model_validate(dict(scenario, **fields))


@dataclass(frozen=True)
class Parameter:
    """Something that a sweep varies."""

    title: str
    problems: tuple[Problem, ...]
    kind: Any
    """The type of its values, for pydantic."""
    apply: Callable[..., Scenario]
    usual: Sequence[Value]
    whole: str = ""
    """What a percentage is a share of."""


PARAMETERS = {
    "cache": Parameter(
        "Cache size",
        ("storage", "routing"),
        SizeOrShare,
        with_cache,
        [f"{percent}%" for percent in range(1, 11)],
        whole="the catalogue",
    ),
    "zipf": Parameter("Zipf shape", ("storage",), _Number, with_zipf, [n / 4 for n in range(1, 9)]),
    "deadline": Parameter(
        "Deadline in slots",
        ("storage",),
        Annotated[int, Field(ge=1, le=MAX_DEADLINE_SLOTS)],
        with_deadline,
        range(2, 7),
    ),
    "bandwidth": Parameter(
        "Bandwidth",
        ("routing",),
        SizeOrShare,
        with_bandwidth,
        ["25%", "50%", "75%", "100%", "150%", "200%"],
        whole="the scenario's",
    ),
    "load": Parameter(
        "Load, times the scenario's", ("routing",), _Number, with_load, [0.25, 0.5, 1, 1.5, 2, 3]
    ),
}


@dataclass(frozen=True)
class Point:
    """One value of one parameter."""

    sweep: str
    given: Value
    value: float
    """As a number, in `unit`."""
    unit: Unit | None = None

    @classmethod
    def of(cls, sweep: str, given: Value) -> Self:
        """Read and check a value as the user wrote it."""
        kind = PARAMETERS[sweep].kind
        try:
            read = TypeAdapter(kind).validate_python(given)
        except ValidationError as error:
            raise InputError(f"sweep {sweep}={given}: {explain(error)}") from None
        if kind is not SizeOrShare:
            return cls(sweep, read, read)
        if (share := parse_share(str(read))) is not None:
            return cls(sweep, read, float(share * 100), "%")
        return cls(sweep, read, bytes_of(read, whole=0), "bytes")

    def __str__(self) -> str:
        return f"{self.sweep} {format_value(self.value, self.unit)}"

    def fields(self) -> dict[str, Any]:
        """Return the fields that place a row at this point."""
        return {"sweep": self.sweep, "value": self.value, "unit": self.unit}

    def scenario(self, base: Scenario, zipf_shift: float) -> Scenario:
        """Return the scenario with this one thing changed."""
        more = [zipf_shift] if self.sweep == "zipf" else []
        try:
            return PARAMETERS[self.sweep].apply(base, self.given, *more)
        except ValidationError as error:
            raise InputError(f"sweep {self.sweep}={self.given}: {explain(error)}") from None


def points(sweep: str, values: Sequence[Value] | None) -> list[Point]:
    """Check a sweep, and return its points in rising order. No values mean the usual ones."""
    if sweep not in PARAMETERS:
        raise InputError(f"there is no sweep {sweep!r}: choose from {', '.join(PARAMETERS)}")
    if isinstance(values, str):  # which would be read letter by letter
        values = values.split(",")
    read = [Point.of(sweep, v) for v in (PARAMETERS[sweep].usual if values is None else values)]
    if len({point.unit for point in read}) != 1:
        raise InputError(f"sweep {sweep}: give some values, all in percent or none")
    return sorted({point.value: point for point in read}.values(), key=lambda point: point.value)


def format_value(value: float, unit: Unit | None) -> str:
    """Return a point's value for people to read."""
    return format_size(value) if unit == "bytes" else f"{value:g}{unit or ''}"
