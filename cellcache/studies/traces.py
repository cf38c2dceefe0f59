"""Walks that really happened, as the judge of an allocation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from cellcache.config.arrays import Floats, Ints
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.inputs.options import TraceOptions
from cellcache.planning.mobility.failure import failure_on_walks
from cellcache.planning.mobility.problem import StorageProblem


@dataclass(frozen=True, eq=False)
class Seen:
    """Every run of `deadline_slots` moments in which a user of a trace was present throughout."""

    walks: Ints
    """(distinct walks, deadline) helpers."""
    counts: Ints
    """(distinct walks,) how often each happened."""

    @classmethod
    def read(cls, trace: Any, scenario: Scenario, options: Mapping[str, Any]) -> Self | None:
        """Read a trace: a path, a data frame or a list of them. Without one, return None."""
        checked = TraceOptions.given(**options)
        traces = list(trace) if isinstance(trace, list | tuple) else [trace]
        if trace is None or not traces:
            if idle := checked.model_dump(exclude_defaults=True):
                raise InputError(f"the option {min(idle)!r} is for a trace, and none was given")
            return None
        if scenario.mobility is None:
            raise InputError("the scenario has no mobility, so a trace cannot judge its plans")
        from cellcache.inputs.walks import read_walks  # needs polars

        return cls(*read_walks(traces, scenario, checked))

    def failure(self, problem: StorageProblem, allocation: Floats) -> float:
        """Return the share of requests on these walks that are not complete in time."""
        return failure_on_walks(problem, allocation, self.walks, self.counts)
