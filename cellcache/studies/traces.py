"""Walks that really happened, as the judge of an allocation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.inputs.options import TraceOptions
from cellcache.planning.mobility.chain import Chain
from cellcache.planning.mobility.failure import failure_on_walks
from cellcache.planning.mobility.popularity import FilePopularity
from cellcache.planning.mobility.problem import MovingUsers, StorageProblem


@dataclass(frozen=True, eq=False)
class Seen:
    """Every run of `deadline_slots` moments in which a user of a trace was present throughout."""

    walks: Ints
    """(distinct walks, deadline) helpers; one past the last for any that the scenario lacks."""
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
        from cellcache.inputs.traces.walks import read_walks  # needs polars

        return cls(*read_walks(traces, scenario, checked, keep_unknown=True))

    def failure(self, problem: StorageProblem, allocation: Floats) -> float:
        """Return the share of requests on these walks that are not complete in time."""
        allocation = np.vstack([allocation, np.zeros(len(problem.sizes))])
        wider = _with_stranger(problem.users).problem(problem.bundles)
        return failure_on_walks(wider, allocation, self.walks, self.counts)


def _with_stranger(users: MovingUsers) -> MovingUsers:
    """Add an empty helper, whose users want what the average user wants."""
    chain, known = users.chain, users.popularity
    [wanted] = np.nonzero(users.demand)
    longer = {
        "initial": np.append(chain.initial, 0),
        "profile": np.append(chain.profile, known.profiles),
    }
    return replace(
        users,
        cache_bytes=np.append(users.cache_bytes, 0),
        slot_bytes=np.append(users.slot_bytes, 0),
        popularity=FilePopularity(
            np.append(known.profile, np.full(len(wanted), known.profiles)),
            np.append(known.file, wanted),
            np.append(known.share, users.demand[wanted]),
        ),
        chain=Chain(**{name: getattr(chain, name) for name in Chain.model_fields} | longer),
    )
