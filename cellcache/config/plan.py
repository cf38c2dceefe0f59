"""The plan, in formats 1 and 2, and the constraints that it must meet."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from cellcache.config.allocation import BundledAllocation, BundleTables
from cellcache.config.allocation import Fraction as Fraction
from cellcache.config.documents import Document, Model
from cellcache.config.scenario import Id, Scenario

COMPLETE = 1 - 1e-9
"""The share of a file from which a download, or a stored copy, counts as whole."""

Holdings = dict[Id, Fraction]
"""The stored fraction of each file at one helper."""

_LISTED = TypeAdapter(dict[Id, Holdings])


def _read_allocation(value: Any, info: ValidationInfo) -> Mapping[str, Mapping[str, float]]:
    if info.data.get("format") != 2:
        return _LISTED.validate_python(value)
    return value if isinstance(value, BundledAllocation) else BundledAllocation.from_document(value)


def _write_allocation(allocation: Mapping[str, Mapping[str, float]]) -> Any:
    return allocation.document() if isinstance(allocation, BundledAllocation) else allocation


Allocated = Annotated[
    Mapping[str, Mapping[str, float]],
    PlainValidator(_read_allocation, json_schema_input_type=dict[Id, Holdings] | BundleTables),
    PlainSerializer(_write_allocation),
]


class Route(Model):
    """Some of one user's requests for one file, and the helper that serves them."""

    user: Id
    file: Id
    helper: Id
    requests: int = Field(ge=1)


class Figures(Model):
    """What a plan achieves. `failure_*` is about moving users, and `macro_*` about the crowd."""

    failure_probability: Fraction | None = None
    failure_interval: tuple[Fraction, Fraction] | None = None
    """A 95% interval, present when the walks were sampled."""
    failure_lower_bound: Fraction | None = None
    macro_requests: int | None = Field(None, ge=0)
    macro_bytes: int | None = Field(None, ge=0)
    macro_bytes_lower_bound: int | None = Field(None, ge=0)

    def figures(self) -> dict[str, object]:
        """Return the figures that are present, by name, as `--json` prints them."""
        return self.model_dump(include=set(Figures.model_fields), exclude_none=True)


class Plan(Figures, Document):
    """What each helper stores, where each request goes, and what that achieves.

    Get one from `cellcache.plan`, `cellcache.run` or `Plan.read`. `allocation[helper][file]` is
    a stored fraction in either format; format 2 keeps it by bundle, and so stays small.
    """

    FORMATS = (1, 2)
    CURE = "not a plan. `cellcache plan SCENARIO --out FILE` writes one."

    allocation: Allocated
    """The stored fraction by helper and file id. In format 1 these are plain dicts."""
    routes: list[Route] | None = None
    """Requests with no route go to the macro station."""

    @model_validator(mode="before")
    @classmethod
    def _not_a_scenario(cls, data: Any) -> Any:
        if isinstance(data, dict) and "files" in data and "allocation" not in data:
            raise ValueError(f"this is a scenario, {cls.CURE}")
        return data

    def faults(self, scenario: Scenario) -> Iterator[str]:
        """Check the plan against a scenario's constraints. Its figures are not checked.

        Args:
            scenario: The scenario that the plan is meant for.

        Yields:
            A sentence for each unknown id, overfull cache, impossible route and exceeded
            bandwidth. A valid plan yields nothing.
        """
        sizes = {file.id: file.size for file in scenario.files}
        caches = {helper.id: helper.cache for helper in scenario.helpers}
        shares: Mapping[str, Mapping[Any, float]] = self.allocation
        room: Mapping[Any, int] = sizes
        if isinstance(self.allocation, BundledAllocation):  # a bundle counts as one large file
            lists, shares = self.allocation.members.lists, self.allocation.shares
            if strangers := [file for files in lists for file in files if file not in sizes]:
                yield f"the scenario has no file {min(strangers)!r}"
                return
            room = {n: sum(map(sizes.__getitem__, files)) for n, files in enumerate(lists)}
        for helper, held in shares.items():
            if helper not in caches:
                yield f"the scenario has no helper {helper!r}"
            elif unknown := [file for file in held if file not in room]:
                yield f"the scenario has no file {min(unknown)!r}"
            elif not fits(held, room, caches[helper]):
                yield f"helper {helper!r} overfills its cache"
        yield from self._routing_faults(scenario, sizes)

    def _routing_faults(self, scenario: Scenario, sizes: dict[str, int]) -> Iterator[str]:
        users = {user.id: user for user in scenario.users or ()}
        routed: Counter[tuple[str, str]] = Counter()
        sent: Counter[str] = Counter()
        for route in self.routes or ():
            user = users.get(route.user)
            routed[route.user, route.file] += route.requests
            sent[route.helper] += route.requests * sizes.get(route.file, 0)
            if user is None:
                yield f"the scenario has no user {route.user!r}"
            elif routed[user.id, route.file] > user.requests.get(route.file, 0):
                yield f"user {user.id!r} has more routes than requests for {route.file!r}"
            elif route.helper not in user.helpers:
                yield f"helper {route.helper!r} is out of the range of user {user.id!r}"
            elif self.allocation.get(route.helper, {}).get(route.file, 0) < COMPLETE:
                yield f"helper {route.helper!r} has a route for {route.file!r} but not all of it"
        for helper in scenario.helpers:
            if sent[helper.id] > (helper.bandwidth or 0):
                yield f"helper {helper.id!r} exceeds its bandwidth"


def fits(held: Mapping[Any, float], sizes: Mapping[Any, int], cache_bytes: int) -> bool:
    """Say whether holdings fit a cache, up to the rounding of their fractions."""
    return sum(sizes[file] * share for file, share in held.items()) <= cache_bytes * (1 + 1e-9)
