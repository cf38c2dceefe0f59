"""Prices for demand and bandwidth: how they are found, and the caches that they suggest.

The prices are the dual of the linear relaxation. They are found by primal-dual hybrid gradient
steps (Chambolle and Pock), each of which is two sparse products.
"""

import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cellcache.config.arrays import Bools, Floats
from cellcache.planning.routing.best_replies import pack
from cellcache.planning.routing.network import Network
from cellcache.planning.routing.program import RoutingProgram

Singles = NDArray[np.float32]

_PRIMAL_WEIGHT = 1.5  # how much longer primal steps are than dual ones
_PULL = (0.04, 0.8)  # the reward for being whole, at the first and the last step of annealing
_UNEVEN_PULL = (0.05, 3.0)  # the same for unequal sizes
_LOYALTY = 0.1  # the reward for being cached already
_STEPS_PER_PACKING = 40


class Relaxation:
    """The relaxed program, and a primal and dual point that approach its optimum."""

    def __init__(self, network: Network) -> None:
        self.network = network
        program = RoutingProgram.of(network)
        self._demands = program.demands
        self._facilities, self._helpers = len(network.helper), len(network.cache)
        # Diagonal step sizes are folded into the matrices. Single precision halves the memory
        # traffic, and is safe: any prices at all give a bound.
        magnitude = abs(program.matrix)
        primal_step = _PRIMAL_WEIGHT / magnitude.sum(axis=0)
        dual_step = 1 / _PRIMAL_WEIGHT / magnitude.sum(axis=1).clip(min=1e-30)
        self._charge = program.matrix.multiply(primal_step).T.tocsr().astype(np.float32)
        self._load = program.matrix.multiply(dual_step[:, None]).tocsr().astype(np.float32)
        self._gain = (program.gain * primal_step).astype(np.float32)
        self._limit = (program.limit * dual_step).astype(np.float32)
        self._cache = program.limit[: self._helpers]
        self._reach = np.bincount(network.arc_facility, program.gain[self._facilities :])
        self._x_step = primal_step[: self._facilities]
        self._primal = np.zeros(len(self._gain), np.float32)
        self._dual = np.zeros(len(self._limit), np.float32)

    @property
    def opened(self) -> Floats:
        """(facilities,) x, between 0 and 1."""
        return self._primal[: self._facilities].astype(float)

    def converge(self, steps: int, seconds: float) -> None:
        for _ in _progress(steps, seconds):
            self._primal, self._dual = self._step(self._primal, self._dual, self._gain)

    def prices(self) -> tuple[Floats, Floats]:
        """Return the price of a unit of data of each demand, and of each helper's bandwidth."""
        _, bandwidth, demands, _ = np.split(
            self._dual.astype(float).clip(max=1),
            np.cumsum([self._helpers, self._helpers, len(self._demands)]),
        )
        demand = np.zeros(len(self.network.demand_count))
        demand[self._demands] = demands
        return demand, bandwidth

    def anneal(self, lean: Floats, held: Bools, steps: int, seconds: float) -> Bools:
        """Return open facilities, after steps in which a growing reward draws x to 0 or 1.

        Prices keep adjusting meanwhile, so each facility that settles is answered by its
        neighbours. A facility's `lean` lowers the value above which it is drawn to 1. Those
        `held` already earn a little more, since any other must be fetched over the backhaul.
        """
        primal, dual, gain = self._primal, self._dual, self._gain.copy()
        # The reward is measured against what cache room is worth, per unit of data in reach.
        worth = float(dual[: self._helpers] @ self._cache / (self.opened @ self._reach + 1e-30))
        reward = (max(worth, 0.01) * self._reach * self._x_step).astype(np.float32)
        loyalty = _LOYALTY * reward * held
        tipping = (0.5 - lean).astype(np.float32)
        uneven = not self.network.equal_sizes
        first, last = _UNEVEN_PULL if uneven else _PULL
        for step, progress in enumerate(_progress(steps, seconds)):
            pull = first * (last / first) ** progress
            x = primal[: self._facilities]
            if uneven and step % _STEPS_PER_PACKING == 0:
                # A part of a file would stay in each cache's last room: aim at files that fit.
                tipping = (1 - lean - self._rounded(primal)).astype(np.float32)
            gain[: self._facilities] = pull * reward * (x - tipping) + loyalty
            primal, dual = self._step(primal, dual, gain)
        return self._rounded(primal)

    def _rounded(self, primal: Singles) -> Bools:
        size = self.network.size[self.network.file]
        return pack(self.network, size * (primal[: self._facilities] + 0.01))

    def _step(self, primal: Singles, dual: Singles, gain: Singles) -> tuple[Singles, Singles]:
        moved = gain - self._charge @ dual
        moved += primal
        moved.clip(0, 1, out=moved)
        priced = self._load @ (2 * moved - primal)
        priced += dual
        priced -= self._limit
        return moved, np.maximum(priced, 0, out=priced)


def _progress(steps: int, seconds: float) -> Iterator[float]:
    """Go from 0 towards 1 in so many steps, or in fewer and longer ones if time is short."""
    started = time.monotonic()
    for step in range(steps):
        spent = time.monotonic() - started
        if spent >= seconds:
            return
        # The clock takes over only after half the time, so a generous limit changes nothing.
        yield max(step / steps, 2 * spent / seconds - 1)
