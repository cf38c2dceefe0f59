"""The default solver: prices, annealing and best replies, with each file at a helper as a facility.

The search holds two things, and may stop at any moment because both are always sound:

- `best`, a valid plan. It is replaced only by one that serves more, so the result is no worse than
  `popular` or than the previous plan.
- `bound`, data that no plan can exceed. It only falls. It is always worked out on the whole
  network, whatever shortlist or sample the prices came from.

It goes through these states, cheapest first, and ends as soon as the two are close:

1. *Reply.* Each helper in turn refills its cache for what the others leave. That is often enough
   where caches are roomy or bandwidth is short. It sticks where two helpers must change together.
2. *Price.* The linear relaxation gives prices, which lower the bound and shortlist the facilities.
   A large crowd is priced on a `Sample`.
3. *Anneal.* The relaxation's fractions are drawn to 0 or 1 slowly, so that neighbours change
   together. Best replies finish each attempt, and new noise starts the next.
4. *Branch.* HiGHS closes the gap of a small crowd, where one file is a large part of the whole.

Effort is counted in steps and not in seconds, so that a seed decides the plan.
"""

import math
import time

import numpy as np

from cellcache.config.arrays import Bools
from cellcache.planning.progress import report
from cellcache.planning.routing.baselines import most_requested
from cellcache.planning.routing.best_replies import reply_in_turn
from cellcache.planning.routing.bound import (
    cache_prices,
    evident_bound,
    facility_values,
    upper_bound,
)
from cellcache.planning.routing.caches import Caches
from cellcache.planning.routing.flow import Placement, place
from cellcache.planning.routing.network import LARGE_ARCS, Network
from cellcache.planning.routing.prices import Relaxation
from cellcache.planning.routing.problem import RoutingProblem, RoutingResult
from cellcache.planning.routing.program import optimise
from cellcache.planning.routing.sample import Sample, contenders

_CLOSED_GAP = 0.002  # the search stops here
_NARROW_GAP = 0.01  # a large crowd that is this close already gets a third of the steps
_SMALL_GAP = 0.005  # HiGHS finishes a small crowd that annealing leaves above this
_TINY_ARCS = 100  # up to here HiGHS alone is the quickest
_SMALL_ARCS, _SMALL_UNEVEN_ARCS = 2_500, 500
_PRICE_STEPS, _ANNEAL_STEPS = 1_000, 1_500
_ROUNDS = (2, 12)
_ROUND_ARCS = 150_000  # shared among the rounds: a large crowd's luck evens out over its helpers
_NODE_ARCS = 500_000  # shared among HiGHS's nodes
_ROUGHNESS = 0.7  # the least that a true price is taken to be, as a share of its first estimate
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
        self.bound = evident_bound(network)

    def offer(self, placement: Placement) -> None:
        if placement.served > self.best.served:
            self.best = placement

    def reply(self) -> None:
        """Improve the plan by best replies: most of the gain, for a short time limit."""
        if not self._done(_CLOSED_GAP):
            self._report("best replies")
            opened = reply_in_turn(self.network, self.best.opened, self.deadline)
            self.offer(place(self.network, opened, thorough=False))

    def anneal(self, rng: np.random.Generator, held: Bools) -> None:
        """Find prices, then anneal again and again among the facilities that they favour."""
        if self._done(_CLOSED_GAP):
            return
        sample = self._sample(held)
        favoured, light = self._price(sample)
        if self._done(_CLOSED_GAP):
            return
        kept = favoured | held[sample.kept]
        core, loyal = sample.network.only(kept), held[sample.kept][kept]
        light |= held & (sample.weight[self.network.file] != 1)
        relaxation = Relaxation(core)
        relaxation.converge(self._steps(_PRICE_STEPS // 2), 0.2 * self._seconds_left())
        rounds = np.clip(_ROUND_ARCS // max(len(core.arc_demand), 1), *_ROUNDS)
        for attempt in range(rounds if sample.network is self.network else 1):
            self._report(f"annealing, attempt {attempt + 1}")
            lean = rng.normal(0, _NOISE, len(core.helper))
            steps = self._steps(_ANNEAL_STEPS)
            annealed = relaxation.anneal(lean, loyal, steps, 0.7 * self._seconds_left())
            opened = kept.copy()
            opened[kept] = reply_in_turn(core, annealed, self.deadline)
            opened = sample.complete(opened, light, held, self.deadline)
            self.offer(place(self.network, opened, thorough=False))
            if self._done(_CLOSED_GAP):
                break

    def branch(self, gap: float) -> None:
        """Let HiGHS prove that the optimum is within `gap`, or find a plan for which it is."""
        if not self._done(gap):
            self.offer(place(self.network, self.best.opened))
        if not self._done(gap):
            self._report("branching")
            nodes = _NODE_ARCS // max(len(self.network.arc_demand), _TINY_ARCS)
            answer = optimise(
                self.network, gap=gap, node_limit=nodes, time_limit=self._seconds_left()
            )
            self.offer(place(self.network, answer.opened, known=answer.flow))
            self.bound = min(self.bound, answer.bound)

    def _sample(self, held: Bools) -> Sample:
        """Return what to price: a small crowd whole, or a sample of what may pay in a large one."""
        network = self.network
        if len(network.arc_demand) <= LARGE_ARCS:
            return Sample.everything(network)
        self._report("sampling the files")
        candidates = contenders(network)
        rough = Sample.of(network, candidates, LARGE_ARCS // 5).network
        relaxation = Relaxation(rough)
        relaxation.converge(self._steps(_PRICE_STEPS // 2), 0.15 * self._seconds_left())
        demand, bandwidth = relaxation.prices()
        room = cache_prices(rough, facility_values(rough, demand, bandwidth))
        # Even with all demand in range to itself, most of the tail could not pay for its room.
        at_best = facility_values(network, np.zeros_like(demand), bandwidth)
        candidates &= at_best >= _ROUGHNESS * room[network.helper]
        candidates |= network.leading(at_best, 2 * network.cache.astype(float))  # keeps room scarce
        return Sample.of(network, candidates | held, LARGE_ARCS // 2)

    def _price(self, sample: Sample) -> tuple[Bools, Bools]:
        """Lower the bound. Return the sample's facilities that prices favour, and light ones."""
        self._report("pricing")
        network, relaxation = sample.network, Relaxation(sample.network)
        relaxation.converge(self._steps(_PRICE_STEPS), 0.4 * self._seconds_left())
        demand, bandwidth = relaxation.prices()
        all_demands, light = sample.extend(demand, bandwidth)
        self.bound = min(self.bound, upper_bound(self.network, all_demands, bandwidth))
        # Half as many again as fit, and a few more.
        room = 1.5 * network.cache + 6 * network.size[network.file].mean()
        shortlist = network.leading(facility_values(network, demand, bandwidth), room)
        return shortlist | (relaxation.opened > 1e-3), light

    def _steps(self, usual: int) -> int:
        large = len(self.network.arc_demand) > LARGE_ARCS
        return usual // 3 if large and self._done(_NARROW_GAP) else usual

    def _report(self, state: str) -> None:
        gap = 1 - self.best.served / self.bound
        report(f"Routing the crowd: {state} (within {gap:.1%} of the bound)")

    def _done(self, gap: float) -> bool:
        return self.best.served >= (1 - gap) * self.bound or self._seconds_left() <= 0

    def _seconds_left(self) -> float:
        return self.deadline - time.monotonic()
