"""The default solver: prices, annealing and best replies on the compact form of F_JCR."""

import math
import time

import numpy as np

from cellcache.config.arrays import Bools, Floats
from cellcache.planning.routing.baselines import most_requested
from cellcache.planning.routing.best_replies import reply_in_turn
from cellcache.planning.routing.caches import Caches
from cellcache.planning.routing.flow import Placement, place
from cellcache.planning.routing.network import Network, running_totals
from cellcache.planning.routing.prices import Relaxation, facility_values, upper_bound
from cellcache.planning.routing.problem import RoutingProblem, RoutingResult
from cellcache.planning.routing.program import optimise

_CLOSED_GAP = 0.002  # the search stops here
_SMALL_GAP = 0.005  # HiGHS finishes a small crowd that annealing leaves above this
_TINY_ARCS = 100  # up to here HiGHS alone is the quickest
_SMALL_ARCS, _SMALL_UNEVEN_ARCS = 2_500, 500
_PRICE_STEPS, _ANNEAL_STEPS = 1_000, 1_500
_ROUNDS = (2, 12)
_ROUND_ARCS = 150_000  # shared among the rounds: a large crowd's luck evens out over its helpers
_NODE_ARCS = 500_000  # shared among HiGHS's nodes
_NOISE = 0.07  # in the point at which each x tips towards 1


def facility(
    problem: RoutingProblem, *, seed: int, time_limit: float | None, start: Bools | Caches | None
) -> RoutingResult:
    """Return a plan no worse than `popular`, with a bound on how far it is from the optimum."""
    deadline = math.inf if time_limit is None else time.monotonic() + time_limit
    network = problem.network
    arcs = len(network.arc_demand)
    held = np.zeros(len(network.helper), bool) if start is None else network.opened(start)
    search, popular = _Search(network, deadline), most_requested(network)
    if held.any():  # cut down or topped up to the present caches
        search.offer(place(network, network.fill(2 * held + popular)))
    inherited = search.best
    search.offer(place(network, popular))

    if arcs <= _TINY_ARCS:
        search.branch(_CLOSED_GAP)
    else:
        search.reply()
        search.anneal(np.random.default_rng(seed), held)
        # A start that annealing cannot beat is not worth seconds of proof in every period.
        small = arcs <= (_SMALL_ARCS if network.equal_sizes else _SMALL_UNEVEN_ARCS)
        if small and search.best is not inherited:
            search.branch(_SMALL_GAP)

    return problem.result(search.best.opened, search.best.flow, search.bound)


class _Search:
    """The best plan so far, and the least bound on the data that any plan serves."""

    def __init__(self, network: Network, deadline: float) -> None:
        self.network, self.deadline = network, deadline
        closed = np.zeros(len(network.helper), bool)
        self.best = Placement(closed, np.zeros_like(network.arc_demand), 0)
        in_reach = network.by_demand(network.arc_limit) > 0
        self.bound = int(network.volume @ in_reach)
        for price in (0.0, 1.0):  # the limits of the caches alone, and of bandwidth alone
            prices = np.zeros(len(in_reach)), np.full(len(network.cache), price)
            self.bound = min(self.bound, upper_bound(network, *prices))

    def offer(self, placement: Placement) -> None:
        if placement.served > self.best.served:
            self.best = placement

    def reply(self) -> None:
        """Improve the plan by best replies: most of the gain, for a short time limit."""
        if not self._done(_CLOSED_GAP):
            opened = reply_in_turn(self.network, self.best.opened, self.deadline)
            self.offer(place(self.network, opened, thorough=False))

    def anneal(self, rng: np.random.Generator, held: Bools) -> None:
        """Find prices, then anneal again and again among the facilities that they favour."""
        if self._done(_CLOSED_GAP):
            return
        kept = held | self._price()
        if self._done(_CLOSED_GAP):
            return
        core = self.network.only(kept)
        relaxation = Relaxation(core)
        relaxation.converge(_PRICE_STEPS // 2, 0.2 * self._seconds_left())
        for _ in range(np.clip(_ROUND_ARCS // len(core.arc_demand), *_ROUNDS)):
            lean = rng.normal(0, _NOISE, len(core.helper))
            annealed = relaxation.anneal(
                lean, held[kept], _ANNEAL_STEPS, 0.7 * self._seconds_left()
            )
            opened = kept.copy()
            opened[kept] = reply_in_turn(core, annealed, self.deadline)
            self.offer(place(self.network, opened, thorough=False))
            if self._done(_CLOSED_GAP):
                break

    def branch(self, gap: float) -> None:
        """Let HiGHS prove that the optimum is within `gap`, or find a plan for which it is."""
        if not self._done(gap):
            self.offer(place(self.network, self.best.opened))
        if not self._done(gap):
            nodes = _NODE_ARCS // max(len(self.network.arc_demand), _TINY_ARCS)
            answer = optimise(
                self.network, gap=gap, node_limit=nodes, time_limit=self._seconds_left()
            )
            self.offer(place(self.network, answer.opened, known=answer.flow))
            self.bound = min(self.bound, answer.bound)

    def _price(self) -> Bools:
        """Lower the bound with prices, and return the facilities that they favour."""
        relaxation = Relaxation(self.network)
        relaxation.converge(_PRICE_STEPS, 0.4 * self._seconds_left())
        prices = relaxation.prices()
        self.bound = min(self.bound, upper_bound(self.network, *prices))
        value = facility_values(self.network, *prices)
        return _shortlist(self.network, value) | (relaxation.opened > 1e-3)

    def _done(self, gap: float) -> bool:
        return self.best.served >= (1 - gap) * self.bound or self._seconds_left() <= 0

    def _seconds_left(self) -> float:
        return self.deadline - time.monotonic()


def _shortlist(network: Network, value: Floats) -> Bools:
    """Return each helper's most valuable facilities: half as many again as fit, and a few more."""
    order = network.ranked(value)
    helper, size = network.helper[order], network.size[network.file[order]]
    listed = np.zeros(len(order), bool)
    listed[order] = running_totals(helper, size) <= 1.5 * network.cache[helper] + 6 * size.mean()
    return listed
