"""The most data that any plan can serve, proven by prices. docs/routing.md has the argument.

A price is what one unit of data pays, where serving it earns 1. Any prices of 0 or more give a true
bound, so they may come from a rough method or from a sample. Good ones only make it tighter.
"""

import math

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.planning.routing.network import Network, running_totals

_ASCENT_STEPS = 12
_TINY = 1e-6


def facility_values(network: Network, demand_price: Floats, bandwidth_price: Floats) -> Floats:
    """Return what each facility earns per unit of cache, after paying for demand and bandwidth."""
    margin = 1 - demand_price[network.arc_demand] - bandwidth_price[network.arc_helper]
    return np.bincount(network.arc_facility, network.arc_limit * margin.clip(min=0)).astype(float)


def upper_bound(network: Network, demand_price: Floats, bandwidth_price: Floats) -> int:
    """Return data that no plan can serve more than: the Lagrangian of eq. (3) and (6).

    Once those are priced, helpers are independent, and each keeps its most valuable facilities.
    """
    value = facility_values(network, demand_price, bandwidth_price)
    earned = value @ _room(network, value)
    bound = earned + demand_price @ network.volume + bandwidth_price @ network.bandwidth
    return math.floor(float(bound) * (1 + 1e-10))  # the margin covers rounding in the sums


def evident_bound(network: Network) -> int:
    """Return the bound that needs no search: all demand in reach, or all helpers working alone.

    A helper alone is limited by its cache or by its bandwidth. Pricing its bandwidth at 1 in the
    second case, and nothing else, adds up those limits.
    """
    free = np.zeros(len(network.demand_count)), np.zeros(len(network.cache))
    earned = facility_values(network, *free)
    by_cache = np.bincount(network.helper, earned * _room(network, earned), len(network.cache))
    in_reach = int(network.volume @ (network.by_demand(network.arc_limit) > 0))
    bandwidth_price = np.where(by_cache > network.bandwidth, 1.0, 0.0)
    return min(in_reach, upper_bound(network, free[0], bandwidth_price))


def cache_prices(network: Network, value: Floats) -> Floats:
    """Return (helpers,) what a unit of cache is worth: the best value for which room is short."""
    short = _room(network, value) < network.size[network.file]
    price = np.zeros(len(network.cache))
    np.maximum.at(price, network.helper[short], value[short])
    return price


def demand_prices(network: Network, cache_price: Floats, bandwidth_price: Floats) -> Floats:
    """Return (demands,) low prices at which no facility earns more than its room costs.

    With the helpers' prices fixed, each file is an uncapacitated facility-location problem of its
    own. This is dual ascent on all of them at once: every demand raises its bid, 1 minus its price,
    until it reaches 1 or a facility in its range is paid for. One step settles a file that only one
    demand asks for.
    """
    bid, unpaid = np.ones(len(network.demand_count)), cache_price[network.helper]
    demand, facility = network.arc_demand, network.arc_facility
    count, toll = network.arc_limit, bandwidth_price[network.arc_helper]
    bid[demand] = 0
    # A demand with few helpers in range uses up few facilities, so it bids faster.
    pace = np.bincount(demand, minlength=len(bid)).clip(min=1) ** -2.0
    for _ in range(_ASCENT_STEPS):
        # What a facility lacks is shared among the requests that are still bidding.
        paying_from = np.maximum(bid[demand], toll)
        share = pace[demand] * (
            unpaid[facility] / np.bincount(facility, count * pace[demand])[facility]
        )
        bid[demand] = 1
        np.minimum.at(bid, demand, paying_from + share)
        unpaid -= np.bincount(facility, count * (bid[demand] - paying_from).clip(0), len(unpaid))
        settled = bid >= 1
        settled[demand[(unpaid[facility] < _TINY) & (bid[demand] >= toll)]] = True
        bidding = ~settled[demand]
        demand, facility = demand[bidding], facility[bidding]
        count, toll = count[bidding], toll[bidding]
    price: Floats = 1 - bid.clip(0, 1)
    return price


def _room(network: Network, value: Floats) -> Ints:
    """Return (facilities,) the room that each gets if caches take the best first, and may cut."""
    order = network.ranked(value)
    helper, size = network.helper[order], network.size[network.file[order]]
    room = np.zeros_like(size)
    room[order] = (network.cache[helper] - running_totals(helper, size) + size).clip(0, size)
    return room
