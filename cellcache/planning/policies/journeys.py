"""Which helpers each request of a log meets. Every policy is played on the same journeys."""

from dataclasses import dataclass

import numpy as np

from cellcache.config.arrays import Floats, Indices, Ints
from cellcache.config.scenario import Mobility, Scenario
from cellcache.planning.mobility.chain import Chain
from cellcache.planning.mobility.problem import chain_of

NOBODY = -1
_BLOCK_SLOTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Journeys:
    """Helpers and users are numbered in the scenario's order."""

    walks: Indices
    """(requests, deadline) a moving user's helper in each slot, or NOBODY while out of reach."""
    user: Indices
    """(requests,) the user of the crowd who asks, or NOBODY for a moving user."""
    ranges: list[list[int]]
    """The helpers in range of each user of the crowd, in the order in which they are asked."""


def journeys(
    scenario: Scenario,
    *,
    client: Indices,
    helper: Indices,
    user: Indices,
    walks: Indices | None = None,
    seed: int = 0,
) -> Journeys:
    """Complete what a log and a trace say of each request. NOBODY marks what they do not say.

    `client` numbers the log's own clients. `helper` is where the request began, and `user` the
    member of the crowd who made it. `walks` are the clients' own, from a trace. What is drawn for
    a request does not depend on those that follow it.
    """
    rng, in_range = np.random.default_rng([seed, 13]), ranges(scenario)
    if scenario.mobility is None:
        drawn = _draw_users(scenario, in_range, client, helper, rng.random(len(client)))
        user = np.where(user == NOBODY, drawn, user).astype(np.int32)
        return Journeys(np.zeros((len(user), 0), np.int32), user, in_range)
    chain = movement(scenario, scenario.mobility)
    found = np.empty((len(helper), chain.deadline), np.int32)
    step = max(1, _BLOCK_SLOTS // chain.deadline)
    for first in range(0, len(helper), step):
        named = helper[first : first + step]
        draws = rng.random((len(named), chain.deadline)).T
        starts = np.where(named == NOBODY, _choose(chain.initial, draws[0]), named)
        found[first : first + step] = chain.walk_on(starts, draws[1:])
    if walks is not None:
        is_traced = walks[:, 0] != NOBODY
        found[is_traced] = walks[is_traced]
        user = np.where(is_traced, NOBODY, user)
    return Journeys(found, user, in_range)


def movement(scenario: Scenario, mobility: Mobility) -> Chain:
    """Return the chain. A log may begin a walk where the chain never goes: such a walk stays."""
    stays = {helper.id: {helper.id: 1.0} for helper in scenario.helpers}
    everywhere = mobility.model_copy(update={"transitions": stays | mobility.transitions})
    return chain_of(scenario, everywhere, np.zeros(len(stays), np.int32))


def ranges(scenario: Scenario) -> list[list[int]]:
    """Return the helpers in range of each user of the crowd."""
    number = {helper.id: index for index, helper in enumerate(scenario.helpers)}
    return [[number[helper] for helper in user.helpers] for user in scenario.users or ()]


def appetites(scenario: Scenario) -> Floats:
    """Return each user's share of the crowd's requests: equal shares if there are none."""
    requests = np.array([sum(user.requests.values()) for user in scenario.users or ()], float)
    weights = requests if requests.any() else np.ones(len(requests))
    return weights / float(weights.sum())


def _draw_users(
    scenario: Scenario, in_range: list[list[int]], client: Indices, helper: Indices, draws: Floats
) -> Ints:
    """Give each request a user: one in range of its helper, and the same for the same client."""
    _, first, same = np.unique(client, return_index=True, return_inverse=True)
    draws = np.where(client == NOBODY, draws, draws[first][same])
    weights = appetites(scenario)
    user = _choose(weights, draws)
    near: dict[int, list[int]] = {}
    for number, helpers in enumerate(in_range):
        for place in helpers:
            near.setdefault(place, []).append(number)
    for place in near.keys() & set(np.unique(helper).tolist()):
        here, users = helper == place, np.array(near[place])
        user[here] = users[_choose(weights[users] + 1e-12, draws[here])]
    return user


def _choose(weights: Floats, draws: Floats) -> Ints:
    line = weights.cumsum()
    return np.searchsorted(line / line[-1], draws, "right")
