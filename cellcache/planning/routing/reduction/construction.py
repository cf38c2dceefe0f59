"""The reduction of JCR to facility location (section IV): F_JCR, Lemma 1 and Rules 1-3."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellcache.config.arrays import Bools, Ints
from cellcache.config.limits import MAX_BYTES
from cellcache.planning.routing.network import spans, totals
from cellcache.planning.routing.problem import RoutingProblem
from cellcache.planning.routing.reduction.location import LocationProblem

NEAR = 1 / 2 + 1 / 16
"""The cost 1/2 + c of a link to a helper. This c is exact in floating point."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """F_JCR, built only as far as it is used. Ask `obstacle` first whether it exists.

    The facilities are the macro station's, then a_hi helper by helper. The groups of clients are
    the network's demands (b), then each helper's blockers (b'), which stand on the files that it
    does not cache, then its fillers (b''), which take the capacity that its bandwidth lacks.
    """

    problem: RoutingProblem
    uniform: bool = False
    """Whether a_BS is split into facilities of the helpers' common capacity."""

    @cached_property
    def helpers(self) -> Ints:
        """Those that can hold and send a file that someone in range wants. The rest are dropped."""
        return np.unique(self.problem.network.helper)

    @cached_property
    def capacity(self) -> Ints:
        """floor(B_h / s) for each of `helpers`, and no more than all requests."""
        return self.problem.network.bandwidth[self.helpers]

    @property
    def files(self) -> int:
        return len(self.problem.file_bytes)

    @cached_property
    def slots(self) -> Ints:
        """floor(C_h / s) for each of `helpers`, and no more than all files."""
        return self.problem.network.cache[self.helpers].clip(max=self.files)

    @property
    def macro_capacity(self) -> int:
        """Of each macro facility. Room for all requests stands in for the thesis's infinity."""
        if self.uniform and len(self.helpers):
            return int(self.capacity[0])
        return max(1, self.problem.total_requests)

    @property
    def macro_facilities(self) -> int:
        return max(1, -(-self.problem.total_requests // self.macro_capacity))

    @property
    def facilities(self) -> int:
        return self.macro_facilities + len(self.helpers) * self.files

    @property
    def clients(self) -> int:
        return int(self._groups[1].sum())

    @property
    def links(self) -> int:
        network = self.problem.network
        to_macro = len(network.demand_count) * self.macro_facilities
        return to_macro + len(network.arc_demand) + len(self._owner) * self.files

    @property
    def total_demand(self) -> int:
        """D."""
        return self.problem.total_requests + (self.files - 1) * sum(self.capacity.tolist())

    @property
    def base_cost(self) -> float:
        """D (1/2 + c): what F_JCR costs beyond the requests that go to the macro station."""
        return self.total_demand * NEAR

    @property
    def obstacle(self) -> str | None:
        """Why this form of F_JCR does not exist, if it does not."""
        if not self.problem.equal_sizes:
            return "the files differ in size"
        if self.uniform and len(np.unique(self.capacity)) > 1:
            return "the helpers differ in bandwidth"
        if self.total_demand > MAX_BYTES:
            return "the virtual clients' demand is past 2^62"
        return None

    @cached_property
    def location(self) -> LocationProblem:
        """F_JCR itself."""
        network, macros = self.problem.network, self.macro_facilities
        demands = len(network.demand_count)
        to_macro, macro = np.indices((demands, macros)).reshape(2, -1)
        virtual, own = spans(
            macros + self._owner * self.files, np.full_like(self._owner, self.files)
        )
        capacity = np.r_[np.full(macros, self.macro_capacity), self.capacity.repeat(self.files)]
        near = len(network.arc_demand) + len(own)
        return LocationProblem(
            np.zeros(len(capacity)),
            capacity,
            *self._groups,
            link_group=np.r_[network.arc_demand, demands + virtual, to_macro],
            link_facility=np.r_[macros + self._arc_cell, own, macro],
            link_cost=np.r_[np.full(near, NEAR), np.full(len(macro), 1 + NEAR)],
        )

    def assignment(self, cached: Bools, flow: Ints) -> Ints:
        """Lemma 1: return the solution of F_JCR for valid caches and requests on each arc."""
        network, macros = self.problem.network, self.macro_facilities
        held = cached[self.helpers]
        # Exactly `slots` facilities stay unblocked: the cached files, then the first others.
        held |= (~held).cumsum(axis=1) <= (self.slots - held.sum(axis=1))[:, None]
        load = totals(self._arc_cell, flow, held.size).reshape(held.shape)
        room = (self.capacity[:, None] - load) * held
        to_fill = (self.slots - 1) * self.capacity
        filled = (to_fill[:, None] - room.cumsum(axis=1) + room).clip(0, room)
        helper, file = np.indices(held.shape)
        group = self._virtual_group[held.astype(int), helper]
        virtual = group, macros + helper * self.files + file, np.where(held, filled, 1)

        # The remaining requests stand in a line, which is cut wherever a macro facility is full.
        rest, width = network.demand_count - network.by_demand(flow), self.macro_capacity
        end = rest.cumsum()
        start = end - rest
        demand, macro = spans(start // width, (end - 1) // width - start // width + 1)
        sent = np.minimum(end[demand] - macro * width, width) - (
            start[demand] - macro * width
        ).clip(min=0)
        rows = np.r_[
            np.column_stack([network.arc_demand, macros + self._arc_cell, flow]),
            np.stack(virtual, axis=-1).reshape(-1, 3),
            np.column_stack([demand, macro, sent]),
        ]
        return np.compress(rows[:, 2] > 0, rows, axis=0)

    def rules(self, assignment: Ints) -> tuple[Bools, Ints, int]:
        """Rules 1-3: return the caches, the requests on each arc, and those that fit no arc.

        The last were sent to a helper out of range, or to the facility of another file.
        """
        network, macros = self.problem.network, self.macro_facilities
        demands = len(network.demand_count)
        group, facility, clients = assignment[
            (assignment[:, 1] >= macros) & (assignment[:, 2] > 0)
        ].T
        helper, file = np.divmod(facility - macros, self.files)

        cached = np.zeros(self.problem.shape, bool)
        cached[self.helpers] = True
        blocker = (group == self._virtual_group[0, helper]) & (self.slots[helper] < self.files)
        cached[self.helpers[helper[blocker]], file[blocker]] = False

        real = group < demands
        wanted = (facility[real] - macros) * demands + group[real]
        arcs = self._arc_cell * demands + network.arc_demand  # in rising order
        arc = np.searchsorted(arcs, wanted).clip(max=len(arcs) - 1)
        found = arcs[arc] == wanted
        flow = totals(arc[found], clients[real][found], len(arcs))
        return cached, flow, int(clients[real][~found].sum())

    @cached_property
    def _virtual_clients(self) -> Ints:
        """(2, helpers) how many blockers and fillers each has."""
        return np.stack([self.files - self.slots, (self.slots - 1) * self.capacity])

    @cached_property
    def _virtual_group(self) -> Ints:
        """(2, helpers) the number of each group that has any clients."""
        before = len(self.problem.network.demand_count) - 1
        return (before + np.cumsum(self._virtual_clients > 0)).reshape(2, len(self.helpers))

    @cached_property
    def _owner(self) -> Ints:
        """For each virtual group, the position of its helper in `helpers`."""
        return np.nonzero(self._virtual_clients)[1]

    @cached_property
    def _groups(self) -> tuple[Ints, Ints]:
        """The demand of one client, and the number of clients, in each group."""
        requests, present = self.problem.network.demand_count, self._virtual_clients > 0
        demand = np.stack([self.capacity, np.ones_like(self.capacity)])[present]
        return np.r_[np.ones_like(requests), demand], np.r_[
            requests, self._virtual_clients[present]
        ]

    @cached_property
    def _arc_cell(self) -> Ints:
        """(arcs,) each one's facility, counted from the first a_hi."""
        network = self.problem.network
        cell = np.searchsorted(self.helpers, network.helper) * self.files + network.file
        return cell[network.arc_facility]
