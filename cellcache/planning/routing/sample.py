"""A small network that stands for a large one, so that the long tail of files costs little.

The files that carry most data for their arcs are all kept. Of the others, the *light* files, one in
k is kept, at k times its size: a stand-in, which claims the cache and bandwidth that all k would.
The helpers' prices are then about those of the whole network, and they are all that ties one file
to another. So the light files can be priced and placed afterwards, in a few passes over their arcs.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from cellcache.config.arrays import Bools, Floats, Ints
from cellcache.planning.routing.best_replies import reply_in_turn
from cellcache.planning.routing.bound import cache_prices, demand_prices, facility_values
from cellcache.planning.routing.flow import split_flow
from cellcache.planning.routing.network import Network, totals

_GRAIN = 20  # a stand-in takes at most 1/20 of any cache or bandwidth
_NEARLY = 0.9  # of the price of its room: a light facility that earns less is left closed


@dataclass(frozen=True, eq=False)
class Sample:
    """Some facilities of a network. Helpers, files and demands keep their numbers."""

    whole: Network
    network: Network
    kept: Bools
    """(facilities of `whole`,) those in `network`."""
    weight: Ints
    """(files,) how many files each stands for: 1 for itself alone, 0 if it is left out."""

    @classmethod
    def everything(cls, whole: Network) -> Self:
        return cls(whole, whole, np.ones(len(whole.helper), bool), np.ones_like(whole.size))

    @classmethod
    def of(cls, whole: Network, candidates: Bools, arcs: int) -> Self:
        """Thin the candidate facilities out to so many arcs, or as near as the grain allows."""
        weight = _weights(whole.only(candidates), arcs)
        kept = candidates & (weight[whole.file] > 0)
        return cls(whole, replace(whole.only(kept), size=whole.size * weight.clip(1)), kept, weight)

    def extend(self, demand_price: Floats, bandwidth_price: Floats) -> tuple[Floats, Bools]:
        """From the sample's prices, return all demands', and the light facilities that pay."""
        whole, left_out = self.whole, self.weight == 0
        value = facility_values(self.network, demand_price, bandwidth_price)
        cache_price = cache_prices(self.network, value)
        others = demand_prices(whole.only(left_out[whole.file]), cache_price, bandwidth_price)
        price = np.where(left_out[whole.demand_file], others, demand_price)
        pays = facility_values(whole, price, bandwidth_price) >= _NEARLY * cache_price[whole.helper]
        return price, pays & (self.weight[whole.file] != 1)

    def complete(self, opened: Bools, light: Bools, held: Bools, deadline: float) -> Bools:
        """Turn the sample's open facilities into the whole network's.

        The room and bandwidth of the stand-ins go to the `light` facilities, by best replies that
        start from those `held`.
        """
        whole, result = self.whole, self.kept.copy()
        result[self.kept] = opened
        if self.network is whole:
            return result
        result &= self.weight[whole.file] == 1
        used = self.network.only(opened)
        sent = used.by_helper(split_flow(used) * (self.weight[used.file] == 1)[used.arc_facility])
        stored = totals(whole.helper[result], whole.size[whole.file[result]], len(whole.cache))
        rest = replace(
            whole.only(light), cache=whole.cache - stored, bandwidth=whole.bandwidth - sent
        )
        result[light] = reply_in_turn(rest, held[light] & rest.fill(1 * held[light]), deadline)
        return reply_in_turn(whole, result, deadline)


def contenders(network: Network) -> Bools:
    """Return each helper's most requested facilities, enough to fill it and all its neighbours.

    A file further down is seldom worth its room, since one of these is then held by no neighbour.
    """
    shape = len(network.demand_count), len(network.cache)
    ones = np.ones(len(network.arc_demand), np.float32)
    in_range = csr_array((ones, (network.arc_demand, network.arc_helper)), shape=shape)
    nearby = (in_range.T @ in_range).sign() @ network.cache.astype(float)
    return network.leading(network.by_facility(network.arc_limit), nearby + network.cache)


def _weights(network: Network, budget: int) -> Ints:
    """Return (files,) weights under which every sampled arc stands for about the same data."""
    files, file = np.unique(network.file, return_inverse=True)
    arcs = np.bincount(file[network.arc_facility])
    volume = np.bincount(network.demand_file, network.volume)[files]
    carried = network.by_facility(network.arc_limit * network.arc_size)
    fitting = np.minimum(
        network.cache[network.helper] / network.size[network.file],
        network.bandwidth[network.helper] / carried,
    )
    most = np.full(len(files), math.inf)
    np.minimum.at(most, file, (fitting / _GRAIN).clip(min=1))

    density = volume / arcs
    weight, level = np.ones(len(files)), density.min(initial=math.inf)
    while arcs @ (1 / weight) > budget and level < (density * most).max():
        level *= 1.2
        weight = np.floor((level / density).clip(1, most))

    # Every k-th file in the order of requests: unlike a random draw, this leaves out no kind.
    order = np.argsort(volume / network.size[files], kind="stable")
    drawn = np.zeros(len(files), bool)
    drawn[order] = np.diff(np.floor((1 / weight[order]).cumsum() + 0.5), prepend=0) > 0
    weights = np.zeros_like(network.size)
    weights[files] = weight * (drawn | (weight == 1))
    return weights
