"""The default solver: prices, annealing and best replies on the compact form of F_JCR."""

import math
import time

import numpy as np

from cellcache.config.arrays import Bools, Floats
from cellcache.planning.routing.baselines import most_requested
from cellcache.planning.routing.flow import Placement, place
from cellcache.planning.routing.network import Network, running_totals
from cellcache.planning.routing.prices import Relaxation, facility_values, upper_bound
from cellcache.planning.routing.problem import RoutingProblem, RoutingResult
from cellcache.planning.routing.program import optimise
from cellcache.planning.routing.reduction import Reduction
from cellcache.planning.routing.replies import reply_in_turn

_CLOSED_GAP = 0.002  # the search stops here
_PROMISED_GAP = 0.005  # above this, HiGHS finishes a small crowd
_TINY_ARCS, _SMALL_ARCS = 100, 2_000
_PRICE_STEPS, _ANNEAL_STEPS = 1_000, 1_500
_ROUNDS = 12
_ARC_ROUNDS = 200_000  # large crowds get fewer rounds: their luck evens out over the helpers
_NODES = 500


def facility(
    problem: RoutingProblem, *, seed: int, time_limit: float | None, start: Bools | None
) -> RoutingResult:
    """Return a plan no worse than `popular`, with a bound on how far it is from the optimum."""
    network = problem.network
    search = _Search(network, math.inf if time_limit is None else time.monotonic() + time_limit)
    held = (
        np.zeros(len(network.helper), bool)
        if start is None
        else start[network.helper, network.file]
    )
    if held.any():
        search.offer(place(network, network.fill(held.astype(float))))
    search.offer(place(network, most_requested(network)))
    if len(network.arc_demand) > _TINY_ARCS and search.open(_CLOSED_GAP):
        search.anneal(np.random.default_rng(seed), held)
    if len(network.arc_demand) <= _SMALL_ARCS and search.open(_PROMISED_GAP):
        search.branch()
    cached, flow = network.cached(search.best.opened), search.best.flow
    reduction = Reduction(problem)
    if not reduction.obstacle:
        # The search's answer is a solution of F_JCR, and Rules 1-3 make the plan of it. Rule 1
        # also fills spare room with files that nobody wants, which are not worth their backhaul.
        unblocked, flow, _ = reduction.rules(reduction.assignment(cached, flow))
        cached &= unblocked
    return problem.result(cached, flow, search.bound)


class _Search:
    """The best plan so far, and the least bound on the data that any plan serves."""

    def __init__(self, network: Network, deadline: float) -> None:
        self.network, self.deadline = network, deadline
        self.best = Placement(
            np.zeros(len(network.helper), bool), np.zeros_like(network.arc_demand), 0
        )
        in_reach = network.by_demand(network.arc_limit) > 0
        free, dear = np.zeros(len(network.cache)), np.ones(len(network.cache))
        self.bound = min(
            int(network.volume @ in_reach),
            upper_bound(network, np.zeros(len(in_reach)), free),
            upper_bound(network, np.zeros(len(in_reach)), dear),
        )

    def open(self, gap: float) -> bool:
        """Whether time is left, and the optimum may be more than `gap` away."""
        return self.best.served < (1 - gap) * self.bound and time.monotonic() < self.deadline

    def offer(self, placement: Placement) -> None:
        if placement.served > self.best.served:
            self.best = placement

    def anneal(self, rng: np.random.Generator, held: Bools) -> None:
        """Find prices, then anneal again and again among the facilities that they favour."""
        network = self.network
        relaxation = Relaxation(network)
        relaxation.converge(_PRICE_STEPS, self._share_of_time(0.4))
        prices = relaxation.prices()
        self.bound = min(self.bound, upper_bound(network, *prices))
        if not self.open(_CLOSED_GAP):
            return
        kept = (
            held
            | (relaxation.opened > 1e-3)
            | _shortlist(network, facility_values(network, *prices))
        )
        core = network.only(kept)
        relaxation = Relaxation(core)
        relaxation.converge(_PRICE_STEPS // 2, self._share_of_time(0.2))
        for _ in range(np.clip(_ARC_ROUNDS // len(core.arc_demand), 2, _ROUNDS)):
            lean = rng.normal(0, 0.07, len(core.helper)) + 0.15 * held[kept]
            chosen = relaxation.anneal(lean, _ANNEAL_STEPS, self._share_of_time(0.8))
            for _ in range(3):
                chosen, before = reply_in_turn(core, chosen), chosen
                if np.array_equal(chosen, before) or not self.open(0):
                    break
            opened = kept.copy()
            opened[kept] = chosen
            self.offer(place(network, opened, thorough=False))
            if not self.open(_CLOSED_GAP):
                break

    def branch(self) -> None:
        """Let HiGHS look for a better plan, or prove that there is none."""
        answer = optimise(
            self.network,
            to_beat=self.best.served,
            gap=0.8 * _PROMISED_GAP,
            node_limit=_NODES,
            time_limit=self.deadline - time.monotonic(),
        )
        self.offer(place(self.network, answer.opened, known=answer.flow))
        self.bound = min(self.bound, answer.bound)

    def _share_of_time(self, share: float) -> float:
        return share * (self.deadline - time.monotonic())


def _shortlist(network: Network, value: Floats) -> Bools:
    """Return each helper's most valuable facilities: half as many again as fit, and a few more."""
    order = network.ranked(value)
    helper, size = network.helper[order], network.size[network.file[order]]
    listed = np.zeros(len(order), bool)
    listed[order] = running_totals(helper, size) <= 1.5 * network.cache[helper] + 3 * size.mean()
    return listed
