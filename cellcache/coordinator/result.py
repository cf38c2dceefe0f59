"""A round that is ready to be committed."""

from dataclasses import dataclass
from typing import Any

from cellcache.broker.messages.rounds import CurrentScenario
from cellcache.config.plan import Figures, Plan
from cellcache.config.scenario import Scenario
from cellcache.coordinator.orders import Order
from cellcache.planning.bundles import Bundles
from cellcache.planning.plan_arrays import PlanArrays


@dataclass(frozen=True, eq=False)
class RoundResult:
    """What the commit publishes, and what the next round builds on."""

    plan: Plan
    arrays: PlanArrays
    absent: frozenset[str]
    """The helpers that left during the round. The plan counts them as empty."""
    moved_bytes: int
    baseline: Figures | None
    settled: bool
    """No budget held the caches back, so the same scenario would give the same plan again."""
    orders: dict[str, Order]
    """What each helper has carried out."""
    planned_on: Bundles | None
    """The solver's bundles, which those of `arrays` are parts of."""
    learned: Scenario
    """The scenario that was planned for, before the helpers' own settings were put in."""
    outline: CurrentScenario | None
    """Under `--compact`, what tools are told in place of the `learned` scenario."""
    rounds_lacking: int
    """For how many rounds on end some helper has lacked the catalogue."""

    def figures(self) -> dict[str, Any]:
        """Return its part of the summary."""
        figures = {
            **self.plan.figures(),
            "moved_bytes": self.moved_bytes,
            "baseline": self.baseline,
        }
        if self.plan.routes is not None:
            figures["demand_requests"] = int(self.arrays.demand.sum())
            figures["demand_bytes"] = int(self.arrays.demand @ self.arrays.file_sizes)
        return figures
