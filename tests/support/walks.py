"""Chapter 1 the slow and obvious way, from the scenario alone: what the fast code must match."""

from collections import Counter
from itertools import pairwise, product

import numpy as np
from hypothesis import strategies as st

from cellcache.config.scenario import Scenario


def moving(transitions, *, initial=None, sizes=(2, 2, 2), cache=4, slot_bytes=1, deadline=3):
    """Return a scenario from a matrix. Earlier files are more popular."""
    count = len(transitions)
    ids = [f"h{number}" for number in range(count)]
    caches, rates = (np.broadcast_to(value, count).tolist() for value in (cache, slot_bytes))
    initial = np.full(count, 1 / count) if initial is None else initial

    def shares(row):
        return {ids[helper]: float(row[helper]) for helper in np.flatnonzero(row)}

    return Scenario(
        files=[{"id": f"f{number}", "size": size} for number, size in enumerate(sizes)],
        popularity={f"f{number}": 1 / (number + 2) for number in range(len(sizes))},
        helpers=[
            {"id": name, "cache": room, "slot_bytes": rate}
            for name, room, rate in zip(ids, caches, rates, strict=True)
        ],
        mobility={
            "deadline_slots": deadline,
            "initial": shares(initial),
            "transitions": dict(zip(ids, map(shares, transitions), strict=True)),
        },
    )


def ring(helpers, **options):
    """Return a scenario in which users stay, or step to either side."""
    stay = np.eye(helpers)
    return moving(0.4 * stay + 0.3 * (np.roll(stay, 1, 1) + np.roll(stay, -1, 1)), **options)


@st.composite
def scenarios(draw, helpers=4, files=4, deadline=4):
    """Tiny scenarios in which everything differs, with absorbing and unreachable helpers."""
    count = draw(st.integers(1, helpers))

    def weights(length):
        row = np.array(
            draw(st.lists(st.integers(0, 5), min_size=length, max_size=length).filter(any))
        )
        return row / row.sum()

    sizes = draw(st.lists(st.integers(1, 6), min_size=1, max_size=files))
    scenario = moving(
        [weights(count) for _ in range(count)],
        initial=weights(count),
        sizes=sizes,
        cache=[draw(st.integers(0, 9)) for _ in range(count)],
        slot_bytes=[draw(st.integers(0, 4)) for _ in range(count)],
        deadline=draw(st.integers(1, deadline)),
    ).model_dump()
    for helper in scenario["helpers"]:
        if draw(st.booleans()):
            helper["popularity"] = {f"f{i}": float(p) for i, p in enumerate(weights(len(sizes)))}
    return Scenario.model_validate(scenario)


def popularity(scenario, helper):
    weights = scenario.helpers[helper].popularity or scenario.popularity
    row = np.array([weights.get(file.id, 0) for file in scenario.files])
    return row / row.sum()


def every_walk(scenario, slots=None):
    """Yield each walk that can happen, with its probability together with each file: eq. (1)."""
    mobility, ids = scenario.mobility, [helper.id for helper in scenario.helpers]
    for walk in product(range(len(ids)), repeat=slots or mobility.deadline_slots):
        probability = mobility.initial.get(ids[walk[0]], 0)
        for here, there in pairwise(walk):
            probability *= mobility.transitions[ids[here]].get(ids[there], 0)
        if probability:
            yield walk, probability * popularity(scenario, walk[0])


def downloads(scenario, allocation, walk):
    """Return (slots, files): the fraction of each file that each slot of a walk brings, u."""
    sizes = np.array([file.size for file in scenario.files])
    left, got = allocation.copy(), []
    for helper in walk:
        got.append(np.minimum(left[helper], scenario.helpers[helper].slot_bytes / sizes))
        left[helper] -= got[-1]
    return np.array(got)


def enumerated_failure(scenario, allocation):
    """Eq. (2)."""
    return sum(
        demand @ (downloads(scenario, allocation, walk).sum(axis=0) < 1 - 1e-9)
        for walk, demand in every_walk(scenario)
    )


def enumerated_values(scenario):
    """Eq. (14): (helpers, files, k) the chance of that file and of more than k meetings."""
    slots = scenario.mobility.deadline_slots
    values = np.zeros((len(scenario.helpers), len(scenario.files), slots))
    for walk, demand in every_walk(scenario):
        for helper, count in Counter(walk).items():
            values[helper, :, :count] += demand[:, None]
    return values


def chain_e(scenario, allocation, alpha):
    """Build chain E state by state. Return its transitions, phi, and each state's weight."""
    deadline = scenario.mobility.deadline_slots
    chance = {
        (file, walk): demand[file]
        for slots in range(1, deadline + 1)
        for walk, demand in every_walk(scenario, slots)
        for file in np.flatnonzero(demand)
    }
    number = {state: index for index, state in enumerate(chance, 1)}
    transitions = np.zeros((len(number) + 1, len(number) + 1))
    phi, weight = np.zeros((2, len(number) + 1))
    transitions[0, 0] = 1 - alpha
    for (file, walk), state in number.items():
        weight[state] = downloads(scenario, allocation, walk)[-1, file]
        if len(walk) == 1:
            phi[state] = chance[file, walk]
            transitions[0, state] = alpha * phi[state]
        else:
            parent = file, walk[:-1]
            transitions[number[parent], state] = chance[file, walk] / chance[parent]
        if len(walk) == deadline:
            transitions[state, 0] = 1
    return transitions, phi, weight


def random_allocation(scenario, seed=0):
    """Return fractions that often sum to exactly 1 along a walk. They ignore the caches."""
    shape = len(scenario.helpers), len(scenario.files)
    return np.random.default_rng(seed).choice([0, 1 / 3, 1 / 2, 2 / 3, 1], shape)


def assert_valid(problem, allocation):
    """Check eq. (4) and (5), and the pins."""
    assert allocation.shape == problem.pinned.shape
    assert (allocation >= problem.pinned).all()
    assert (allocation <= 1).all()
    assert (allocation @ problem.sizes <= problem.cache_bytes * (1 + 1e-9)).all()
