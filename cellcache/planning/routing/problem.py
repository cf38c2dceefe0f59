"""Joint caching and routing, eq. (1)-(8), as arrays; and what a solver returns."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from cellcache.config.arrays import Bools, Ints
from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.planning.routing.caches import Caches
from cellcache.planning.routing.network import Network, running_totals, spans


@dataclass(frozen=True, eq=False)
class RoutingProblem:
    """Helpers, files and users are numbered in the scenario's order."""

    file_bytes: Ints
    """(files,) s."""
    cache_bytes: Ints
    """(helpers,) C_h."""
    bandwidth_bytes: Ints
    """(helpers,) B_h."""
    ranges: tuple[tuple[int, ...], ...]
    """For each user the helpers in range, N(k), in rising order."""
    requests: Ints
    """(n, 3) user, file, and a number of requests above 0, lambda_ki."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cache_bytes), len(self.file_bytes)

    @property
    def equal_sizes(self) -> bool:
        return bool((self.file_bytes == self.file_bytes[0]).all())

    @property
    def total_requests(self) -> int:
        return int(self.requests[:, 2].sum())

    @property
    def total_bytes(self) -> int:
        return int(self.requests[:, 2] @ self.file_bytes[self.requests[:, 1]])

    @property
    def unit_bytes(self) -> int:
        """The greatest common divisor of the sizes, in which `network` counts."""
        return int(np.gcd.reduce(self.file_bytes))

    def macro_bytes(self, routes: Ints) -> int:
        """Eq. (1): the bytes that the routes leave to the macro station."""
        return self.total_bytes - int(routes[:, 3] @ self.file_bytes[routes[:, 1]])

    def fits(self, cached: Bools | Caches) -> Bools:
        """Eq. (2), for each helper."""
        caches = Caches.of(cached)
        used = np.zeros(len(self.cache_bytes), object)  # a catalogue can pass 2^63 bytes
        np.add.at(used, caches.helper, self.file_bytes[caches.file].astype(object))
        return used <= self.cache_bytes

    @cached_property
    def demand_of_request(self) -> Ints:
        """(n,) one number for all the rows of `requests` that have the same range and file."""
        groups: dict[tuple[int, ...], int] = {}
        group = np.array([groups.setdefault(r, len(groups)) for r in self.ranges], np.int64)
        user, file, _ = self.requests.T
        return np.unique(group[user] * len(self.file_bytes) + file, return_inverse=True)[1]

    @cached_property
    def network(self) -> Network:
        """The compact form, on which the solvers work."""
        _, first = np.unique(self.demand_of_request, return_index=True)
        user, file, _ = self.requests[first].T
        count = np.zeros(len(first), np.int64)
        np.add.at(count, self.demand_of_request, self.requests[:, 2])
        demand, helper = self.helpers_in_range(user)
        largest = np.minimum(self.cache_bytes, self.bandwidth_bytes)
        usable = self.file_bytes[file[demand]] <= largest[helper]
        unit = self.unit_bytes
        return Network.of(
            size=self.file_bytes // unit,
            cache=self.cache_bytes // unit,
            bandwidth=np.minimum(self.bandwidth_bytes, self.total_bytes) // unit,
            demand_file=file,
            demand_count=count,
            arc_demand=demand[usable],
            arc_helper=helper[usable],
        )

    def helpers_in_range(self, users: Ints) -> tuple[Ints, Ints]:
        """Return every pair of a position in `users` and a helper in that user's range."""
        lengths = np.array([len(helpers) for helpers in self.ranges], np.int64)
        helpers = np.array([h for helpers in self.ranges for h in helpers], np.int64)
        position, index = spans((lengths.cumsum() - lengths)[users], lengths[users])
        return position, helpers[index]

    def result(self, opened: Bools, flow: Ints, bound: int) -> "RoutingResult":
        """Return the plan for a flow on `network`, where no plan serves more than `bound`."""
        routes = self.routes(flow)
        least = max(0, self.total_bytes - bound * self.unit_bytes)
        return RoutingResult(
            self.network.caches(opened), routes, min(least, self.macro_bytes(routes))
        )

    def routes(self, flow: Ints) -> Ints:
        """Deal the requests on each arc of `network` to users, the earlier users first."""
        # Lay all requests on a line, demand after demand. Users cut it one way, helpers another.
        network, rows = self.network, np.argsort(self.demand_of_request, kind="stable")
        row_end = self.requests[rows, 2].cumsum()
        arcs = np.flatnonzero(flow)
        arcs = arcs[np.argsort(network.arc_demand[arcs], kind="stable")]
        demand, helper, count = network.arc_demand[arcs], network.arc_helper[arcs], flow[arcs]
        demand_start = network.demand_count.cumsum() - network.demand_count
        end = demand_start[demand] + running_totals(demand, count)
        first = np.searchsorted(row_end, end - count, side="right")
        arc, row = spans(first, np.searchsorted(row_end, end) - first + 1)
        user, file, asked = self.requests[rows[row]].T
        shared = np.minimum(row_end[row], end[arc]) - np.maximum(
            row_end[row] - asked, (end - count)[arc]
        )
        routes = np.column_stack([user, file, helper[arc], shared])
        return routes[np.lexsort(routes.T[2::-1])]


@dataclass(frozen=True, eq=False)
class Repair:
    """How a solution of F_JCR that exceeds capacities was turned into a valid plan."""

    macro_bytes_before: int
    """By Rules 1-3 as they stand, whatever constraints they break."""
    evicted_files: int
    """Files that Rule 1 placed in caches with no room for them."""
    misrouted_requests: int
    """Requests that Rule 2 sent out of range, or to a helper that lacks the file."""
    routes_with_extra_bandwidth: Ints
    """Theorem 2: routes that are valid once each helper has its extra bandwidth."""
    macro_bytes_with_extra_bandwidth: int
    extra_bandwidth_bytes: Ints
    """(helpers,)"""
    macro_bytes_after: int
    """Theorem 3: with the overflow sent to the macro station."""


class _DenseWhenRead:
    """A dataclass field that is given caches in either form, and reads as an array."""

    def __set__(self, result: "RoutingResult", cached: Bools | Caches) -> None:
        vars(result)["cached"] = cached

    def __get__(self, result: "RoutingResult | None", owner: type) -> Bools:
        if result is None:
            raise AttributeError("cached")  # this tells `dataclass` that there is no default
        fields = vars(result)
        if isinstance(fields["cached"], Caches):
            fields["cached"] = fields["cached"].dense()
        cached: Bools = fields["cached"]
        return cached


@dataclass(frozen=True, eq=False)
class RoutingResult:
    """A valid plan for a crowd: what every routing solver returns.

    Args:
        cached: A (helpers, files) array of booleans, true where a helper holds a file.
        routes: Integer rows of user, file, helper and requests, as `route` returns them.
        macro_bytes_lower_bound: Bytes that every valid plan leaves to the macro station, if the
            solver proves such a figure.
        repair: How a solution that exceeded capacities was made valid, if it had to be.

    Nothing is checked here. The planner checks every plan against its scenario, and raises
    `RuntimeError` for one that breaks a constraint.
    """

    cached: _DenseWhenRead = _DenseWhenRead()
    """(helpers, files) x. The built-in solvers give `Caches`, and the array is made if read."""
    routes: Ints  # type: ignore[misc]  # mypy takes the descriptor above for a default
    """(n, 4) user, file, helper, requests: y. All other requests go to the macro station."""
    macro_bytes_lower_bound: int | None = None
    """No valid plan sends less to the macro station."""
    repair: Repair | None = None
    """From solvers that work on F_JCR itself."""

    @property
    def caches(self) -> Caches:
        """`cached` as a list of copies, which is the form to use with a large catalogue."""
        return Caches.of(vars(self)["cached"])


def routing_problem(scenario: Scenario, share: float = 1.0) -> RoutingProblem:
    """Return the crowd's problem, in which `share` of each cache may be used."""
    if scenario.users is None:
        raise InputError("the scenario has no users to route")
    files = {file.id: index for index, file in enumerate(scenario.files)}
    helpers = {helper.id: index for index, helper in enumerate(scenario.helpers)}
    requests = [
        (index, files[file], count)
        for index, user in enumerate(scenario.users)
        for file, count in user.requests.items()
        if count
    ]
    part = Fraction(str(share))  # as it was written: 0.29 of 100 bytes is 29, not 28
    return RoutingProblem(
        file_bytes=np.array([file.size for file in scenario.files]),
        cache_bytes=np.array([math.floor(helper.cache * part) for helper in scenario.helpers]),
        bandwidth_bytes=np.array([helper.bandwidth or 0 for helper in scenario.helpers]),
        ranges=tuple(tuple(sorted(helpers[h] for h in user.helpers)) for user in scenario.users),
        requests=np.array(requests, np.int64).reshape(-1, 3),
    )
