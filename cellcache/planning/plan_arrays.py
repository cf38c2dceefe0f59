"""A plan as arrays, while it is being made or judged."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.config.errors import InputError
from cellcache.config.plan import COMPLETE, Holdings, Plan, Route
from cellcache.config.scenario import Scenario
from cellcache.planning.mobility.failure import Failure, failure
from cellcache.planning.mobility.problem import StorageProblem, storage_problem
from cellcache.planning.routing.problem import RoutingProblem


@dataclass(frozen=True, eq=False)
class PlanArrays:
    """Helpers, files and users are numbered in the scenario's order."""

    scenario: Scenario
    allocation: Floats
    """(helpers, files) stored fractions, pins included."""
    pinned: Bools
    """(helpers, files) the whole files that the crowd is routed to."""
    routes: Ints
    """(routes, 4) user, file, helper, requests."""
    storage: StorageProblem | None = None
    routing: RoutingProblem | None = None
    failure_lower_bound: float | None = None
    macro_bytes_lower_bound: int | None = None
    seed: int = 0

    @classmethod
    def of(cls, scenario: Scenario, plan: Plan, *, seed: int = 0) -> Self:
        """Turn a plan that came from outside into arrays, after checking it."""
        if fault := next(plan.faults(scenario), None):
            raise InputError(f"the plan does not fit the scenario: {fault}")
        users = {user.id: number for number, user in enumerate(scenario.users or ())}
        files = {file.id: number for number, file in enumerate(scenario.files)}
        helpers = {helper.id: number for number, helper in enumerate(scenario.helpers)}
        rows = [
            (users[route.user], files[route.file], helpers[route.helper], route.requests)
            for route in plan.routes or ()
        ]
        allocation = as_array(scenario, plan.allocation)
        routes = np.array(rows, np.int64).reshape(-1, 4)
        storage = storage_problem(scenario) if scenario.mobility else None
        return cls(scenario, allocation, allocation >= COMPLETE, routes, storage, seed=seed)

    @cached_property
    def sizes(self) -> Ints:
        return np.array([file.size for file in self.scenario.files])

    @cached_property
    def failure(self) -> Failure | None:
        return failure(self.storage, self.allocation, seed=self.seed) if self.storage else None

    @cached_property
    def demand(self) -> Ints:
        """(files,) the crowd's requests."""
        counts = dict.fromkeys((file.id for file in self.scenario.files), 0)
        for user in self.scenario.users or ():
            for file, count in user.requests.items():
                counts[file] += count
        return np.array(list(counts.values()))

    @property
    def macro_bytes(self) -> int:
        return int(self.demand @ self.sizes - self.routes[:, 3] @ self.sizes[self.routes[:, 1]])

    @property
    def loss(self) -> float:
        """The macro station's share of moving users' requests, plus that of the crowd's bytes."""
        crowd = self.macro_bytes / max(1, int(self.demand @ self.sizes))
        return crowd + (self.failure.probability if self.failure else 0)

    def holdings(self, helper: int) -> Holdings:
        """Return what one helper stores, by file id."""
        row, files = self.allocation[helper], self.scenario.files
        return {files[file].id: float(row[file]) for file in np.flatnonzero(row).tolist()}

    def without(self, helpers: list[int]) -> Self:
        """Return the draft with some helpers emptied. The lower bounds still hold."""
        if not self.allocation[helpers].any():
            return self
        allocation, pinned = self.allocation.copy(), self.pinned.copy()
        allocation[helpers], pinned[helpers] = 0, False
        routes = self.routes[~np.isin(self.routes[:, 2], helpers)]
        return replace(self, allocation=allocation, pinned=pinned, routes=routes)

    def plan(self) -> Plan:
        """Return the plan with its figures, checked against the scenario."""
        scenario = self.scenario
        allocation = {helper.id: self.holdings(h) for h, helper in enumerate(scenario.helpers)}
        plan = Plan(allocation=allocation, **self._moving_fields(), **self._crowd_fields())
        if fault := next(plan.faults(scenario), None):
            raise RuntimeError(f"a solver made a plan that is not valid: {fault}")
        return plan

    def _moving_fields(self) -> dict[str, Any]:
        if self.failure is None:
            return {}
        probability, bound = self.failure.probability, self.failure_lower_bound
        return {
            "failure_probability": probability,
            "failure_interval": self.failure.interval,
            # A sampled figure, or one for other pins, can fall below the bound.
            "failure_lower_bound": None if bound is None else min(bound, probability),
        }

    def _crowd_fields(self) -> dict[str, Any]:
        users, files, helpers = self.scenario.users, self.scenario.files, self.scenario.helpers
        if users is None:
            return {}
        return {
            "routes": [
                Route(user=users[k].id, file=files[i].id, helper=helpers[h].id, requests=count)
                for k, i, h, count in self.routes.tolist()
            ],
            "macro_requests": int(self.demand.sum() - self.routes[:, 3].sum()),
            "macro_bytes": self.macro_bytes,
            "macro_bytes_lower_bound": self.macro_bytes_lower_bound,
        }


def as_array(scenario: Scenario, allocation: Mapping[str, Holdings]) -> Floats:
    """Return (helpers, files) fractions. Helpers and files that the scenario lacks are left out."""
    number = {file.id: index for index, file in enumerate(scenario.files)}
    array = np.zeros((len(scenario.helpers), len(number)))
    for row, helper in zip(array, scenario.helpers, strict=True):
        for file, share in allocation.get(helper.id, {}).items():
            if file in number:
                row[number[file]] = share
    return array
