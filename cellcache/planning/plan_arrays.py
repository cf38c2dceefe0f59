"""A plan as arrays, while it is being made or judged."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cellcache.config.allocation import BundledAllocation, BundledHoldings, Members
from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.config.catalogue import Catalogue
from cellcache.config.errors import InputError
from cellcache.config.plan import COMPLETE, Holdings, Plan, Route
from cellcache.config.scenario import Scenario
from cellcache.planning.bundles import Bundles
from cellcache.planning.mobility.failure import Failure, failure
from cellcache.planning.mobility.problem import MovingUsers, StorageProblem
from cellcache.planning.routing.caches import Caches
from cellcache.planning.routing.problem import RoutingProblem


@dataclass(frozen=True, eq=False)
class PlanArrays:
    """Helpers, files and users are numbered in the scenario's order."""

    scenario: Scenario
    bundles: Bundles
    allocation: Floats
    """(helpers, bundles) the stored fraction of each of the bundle's files, pins included."""
    pinned: Bools
    """(helpers, bundles) those whose whole files the crowd is routed to."""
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
        bundles, allocation = as_arrays(scenario, plan.allocation)
        catalogue = bundles.catalogue
        users = {user.id: number for number, user in enumerate(scenario.users or ())}
        helpers = {helper.id: number for number, helper in enumerate(scenario.helpers)}
        rows = [
            (users[route.user], catalogue.number[route.file], helpers[route.helper], route.requests)
            for route in plan.routes or ()
        ]
        routes = np.array(rows, np.int64).reshape(-1, 4)
        storage = (
            MovingUsers.of(scenario, catalogue).problem(bundles) if scenario.mobility else None
        )
        whole = allocation >= COMPLETE
        return cls(scenario, bundles, allocation, whole, routes, storage, seed=seed)

    @property
    def sizes(self) -> Ints:
        """(bundles,) bytes."""
        return self.bundles.sizes

    @property
    def file_sizes(self) -> Ints:
        """(files,) bytes."""
        return self.bundles.catalogue.sizes

    @property
    def pins(self) -> Caches:
        """The pinned files, as the routing solvers take them."""
        files = [np.flatnonzero(row[self.bundles.label]) for row in self.pinned]
        helper = np.arange(len(files)).repeat(list(map(len, files)))
        return Caches.from_pairs((len(files), len(self.file_sizes)), helper, np.concatenate(files))

    @cached_property
    def failure(self) -> Failure | None:
        return failure(self.storage, self.allocation, seed=self.seed) if self.storage else None

    @cached_property
    def demand(self) -> Ints:
        """(files,) the crowd's requests."""
        counts = [0] * len(self.file_sizes)
        for user in self.scenario.users or ():
            number = self.bundles.catalogue.number
            for file, count in user.requests.items():
                counts[number[file]] += count
        return np.array(counts)

    @property
    def macro_bytes(self) -> int:
        sizes = self.file_sizes
        return int(self.demand @ sizes - self.routes[:, 3] @ sizes[self.routes[:, 1]])

    @property
    def loss(self) -> float:
        """The macro station's share of moving users' requests, plus that of the crowd's bytes."""
        crowd = self.macro_bytes / max(1, int(self.demand @ self.file_sizes))
        return crowd + (self.failure.probability if self.failure else 0)

    def holdings(self, helper: int) -> Holdings:
        """Return what one helper stores, by file id."""
        row, ids = self.allocation[helper][self.bundles.label], self.bundles.catalogue.ids
        files = np.flatnonzero(row)
        return dict(zip(map(ids.__getitem__, files.tolist()), row[files].tolist(), strict=True))

    def on(self, finer: Bundles, parent: Ints) -> Self:
        """Return the same plan on the result of `Bundles.split`."""
        if finer is self.bundles:
            return self
        finer.check_size(len(self.allocation))
        storage = self.storage and self.storage.users.problem(finer, self.storage.pinned[:, parent])
        allocation, pinned = self.allocation[:, parent], self.pinned[:, parent]
        return replace(self, bundles=finer, allocation=allocation, pinned=pinned, storage=storage)

    def without(self, helpers: list[int]) -> Self:
        """Return the plan with some helpers emptied. The lower bounds still hold."""
        if not self.allocation[helpers].any():
            return self
        allocation, pinned = self.allocation.copy(), self.pinned.copy()
        allocation[helpers], pinned[helpers] = 0, False
        routes = self.routes[~np.isin(self.routes[:, 2], helpers)]
        return replace(self, allocation=allocation, pinned=pinned, routes=routes)

    def plan(self, *, compact: bool = False) -> Plan:
        """Return the plan with its figures, checked against the scenario.

        It has format 2 if `compact`, or if the scenario is too large for format 1.
        """
        scenario = self.scenario
        fields = self._moving_fields() | self._crowd_fields()
        if compact or scenario.needs_compact:
            plan = Plan(format=2, allocation=self._bundled(), **fields)
        else:
            allocation = {helper.id: self.holdings(h) for h, helper in enumerate(scenario.helpers)}
            plan = Plan(allocation=allocation, **fields)
        if fault := next(plan.faults(scenario), None):
            raise RuntimeError(f"a solver made a plan that is not valid: {fault}")
        return plan

    def figures(self) -> dict[str, Any]:
        """Return the figures of the checked plan, by name."""
        return self.plan(compact=True).figures()

    def _bundled(self) -> BundledAllocation:
        """Return the allocation by bundle, without those that nobody stores."""
        held, lists = np.flatnonzero(self.allocation.any(axis=0)), self.bundles.members.lists
        shares = {}
        for helper, row in zip(self.scenario.helpers, self.allocation[:, held], strict=True):
            stored = np.flatnonzero(row)
            shares[helper.id] = dict(zip(stored.tolist(), row[stored].tolist(), strict=True))
        return BundledAllocation(Members([lists[bundle] for bundle in held.tolist()]), shares)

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


def as_arrays(
    scenario: Scenario,
    allocation: Mapping[str, Mapping[str, float]],
    start: Bundles | None = None,
) -> tuple[Bundles, Floats]:
    """Return bundles of the files that are stored alike, and the (helpers, bundles) fractions.

    The bundles are parts of those of `start`. Helpers and files that the scenario lacks are left
    out. Holdings that are bundled already cost time by the bundle, not by the file.
    """
    bundles = start or Bundles.coarsest(Catalogue.of(scenario))
    catalogue = bundles.catalogue
    held = [allocation.get(helper.id, {}) for helper in scenario.helpers]
    labels = {
        members: _labels(members, catalogue)
        for members in dict.fromkeys(h.members for h in held if isinstance(h, BundledHoldings))
    }
    for label in labels.values():
        bundles, _ = bundles.split(label)
    listed = [{} if isinstance(holdings, BundledHoldings) else holdings for holdings in held]
    helper = np.arange(len(listed)).repeat(list(map(len, listed)))
    file = catalogue.numbers([file for holdings in listed for file in holdings])
    fraction = np.array([share for holdings in listed for share in holdings.values()], float)
    entries = helper[file >= 0], file[file >= 0], fraction[file >= 0]
    bundles, _ = bundles.split_by(*entries)
    table = bundles.table(len(held), *entries)
    for row, holdings in zip(table, held, strict=True):
        if isinstance(holdings, BundledHoldings):
            shares = np.zeros(len(holdings.members.lists) + 1)
            shares[list(holdings.shares)] = list(holdings.shares.values())
            row[:] = shares[labels[holdings.members][bundles.first]]
    return bundles, table


def _labels(members: Members, catalogue: Catalogue) -> Ints:
    """Return the (files,) bundle of each file, or -1 for those in none."""
    file = catalogue.numbers([file for files in members.lists for file in files])
    bundle = np.arange(len(members.lists)).repeat(list(map(len, members.lists)))
    label = np.full(len(catalogue), -1)
    label[file[file >= 0]] = bundle[file >= 0]
    return label
