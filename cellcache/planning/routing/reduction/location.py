"""Unsplittable hard-capacitated metric facility location (UHCMFL): Definition 1."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cellcache.config.arrays import Floats, Ints
from cellcache.config.errors import InputError
from cellcache.planning.routing.network import totals

MAX_DISTANCES = 100_000_000


@dataclass(frozen=True, eq=False)
class LocationProblem:
    """Facilities, and clients in groups whose members are alike.

    Costs are listed for links. Any other pair costs the shortest path over links, and some
    optimum uses links alone, so a solver may ignore the other pairs.

    The arguments are the arrays below, which are not checked. `from_costs` makes them from a table.
    An *assignment* is an integer array with rows of group, facility and number of clients.
    """

    opening_cost: Floats
    """(facilities,) f_j."""
    capacity: Ints
    """(facilities,) S_j."""
    demand: Ints
    """(groups,) d_i, of each client in the group."""
    count: Ints
    """(groups,) clients."""
    link_group: Ints
    """(links,)"""
    link_facility: Ints
    """(links,)"""
    link_cost: Floats
    """(links,) c_ij, for one unit of demand."""

    @classmethod
    def from_costs(
        cls, opening_cost: ArrayLike, capacity: ArrayLike, demand: ArrayLike, unit_cost: ArrayLike
    ) -> Self:
        """Make a problem from a full table of costs.

        Args:
            opening_cost: (facilities,) what it costs to use each at all.
            capacity: (facilities,) the demand that each can serve, in whole units.
            demand: (clients,) whole units, 1 or more.
            unit_cost: (clients, facilities) the cost of serving one unit.

        Returns:
            A problem with one client in each group, and a link for every pair.

        Raises:
            InputError: If the shapes disagree, or a capacity or demand is not such a number.
        """
        opening, costs = np.asarray(opening_cost, float), np.asarray(unit_cost, float)
        capacities, demands = np.asarray(capacity, np.int64), np.asarray(demand, np.int64)
        if costs.shape != demands.shape + opening.shape or capacities.shape != opening.shape:
            raise InputError("unit_cost needs a row for each client and a column for each facility")
        if (demands < 1).any() or (demands != demand).any() or (capacities != capacity).any():
            raise InputError("capacities and demands are whole numbers, and a demand is 1 or more")
        group, facility = np.indices(costs.shape).reshape(2, -1)
        return cls(
            opening, capacities, demands, np.ones_like(demands), group, facility, costs.ravel()
        )

    @cached_property
    def distances(self) -> Floats:
        """(groups, facilities) the unit cost of every pair: infinite if no path joins them.

        Raises:
            InputError: If working it out would take more than 100 million entries.
        """
        groups, nodes = len(self.demand), len(self.demand) + len(self.capacity)
        if groups * nodes > MAX_DISTANCES:
            raise InputError(
                f"{groups:,} groups of clients are too many for a table of all distances: "
                "work on the links, or use the routing solver 'facility'"
            )
        ends = self.link_group.astype(np.int32), (groups + self.link_facility).astype(np.int32)
        graph = csr_array((self.link_cost, ends), shape=(nodes, nodes))
        table: Floats = dijkstra(graph, directed=False, indices=np.arange(groups))[:, groups:]
        table[self.link_group, self.link_facility] = self.link_cost
        return table

    def unit_cost(self, group: Ints, facility: Ints) -> Floats:
        """Return c_ij for some pairs, with no table of distances if all of them are links."""
        links = self.link_group * len(self.capacity) + self.link_facility
        wanted, order = group * len(self.capacity) + facility, np.argsort(links)
        link = order[np.searchsorted(links, wanted, sorter=order).clip(max=len(links) - 1)]
        linked = np.array_equal(links[link], wanted)
        cost: Floats = self.link_cost[link] if linked else self.distances[group, facility]
        return cost

    def cost(self, assignment: Ints) -> float:
        """Return the cost of opening the facilities that are used, and of serving from them."""
        group, facility, clients = assignment[assignment[:, 2] > 0].T
        serving = self.unit_cost(group, facility) @ (clients * self.demand[group])
        return float(self.opening_cost[np.unique(facility)].sum() + serving)

    def load(self, assignment: Ints) -> Ints:
        """Return the demand that each facility serves."""
        group, facility, clients = assignment.T
        return totals(facility, clients * self.demand[group], len(self.capacity))


@dataclass(frozen=True, eq=False)
class LocationSolution:
    """Where the clients go. A bicriteria solver may exceed capacities.

    Args:
        assignment: Integer rows of group, facility and clients, as an array or a list.
        lower_bound: A cost that no solution within the capacities is below, if one is proven.
        finished: False if time ran out. Otherwise the rows must place every client.

    Nothing is checked until `checked` is called, as it is when a crowd is planned.
    """

    assignment: Ints
    """(n, 3) group, facility, and how many of the group's clients go there."""
    lower_bound: float | None = None
    """No solution that keeps to the capacities costs less."""
    finished: bool = True
    """False if time ran out. Clients may then be left unassigned."""

    def checked(self, problem: LocationProblem) -> Ints:
        """Return the assignment as an array, or raise `InputError` with what is wrong with it."""
        rows = np.asarray(self.assignment)
        if not rows.size:
            rows = np.zeros((0, 3), np.int64)
        if rows.ndim != 2 or rows.shape[1] != 3 or rows.dtype.kind not in "iu":
            raise InputError("an assignment is rows of three integers: group, facility, clients")
        rows = rows.astype(np.int64)
        ends = len(problem.count), len(problem.capacity), problem.count.max(initial=0) + 1
        for row in rows[((rows < 0) | (rows >= ends)).any(axis=1)][:1]:
            raise InputError(f"the assignment's row {row.tolist()} is out of range")
        placed = totals(rows[:, 0], rows[:, 2], len(problem.count))
        wrong = placed != problem.count if self.finished else placed > problem.count
        for group in np.flatnonzero(wrong)[:1]:
            raise InputError(
                f"the assignment places {placed[group]} clients of group {group}, "
                f"which has {problem.count[group]}"
            )
        return rows


class LocationSolver(Protocol):
    """The signature of every facility-location solver. The time limit is in seconds."""

    def __call__(
        self, problem: LocationProblem, *, seed: int, time_limit: float | None
    ) -> LocationSolution: ...
