"""What users want in each slot: generated from a scenario, or following a trace."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from cellcache.config.arrays import Ints
from cellcache.config.scenario import Scenario
from cellcache.planning.mobility.failure import sample_walks
from cellcache.planning.mobility.problem import storage_problem

if TYPE_CHECKING:
    from cellcache.inputs.traces.presence import Stays


@dataclass
class MovingRequest:
    """A moving user's request, from its first slot to its deadline."""

    user: str
    file: str
    walk: list[str]
    slot: int = 0
    collected: float = 0


@dataclass(frozen=True)
class Slot:
    """What begins in one slot. For the crowd, a slot is a whole period."""

    downloads: list[MovingRequest]
    demand: dict[str, dict[str, int]]
    """The crowd's requests, by user and file."""


def generated_walks(scenario: Scenario, users: int, seed: int) -> Iterator[Ints]:
    """Yield for ever the (users, deadline) walks that begin in a slot, drawn from the chain."""
    problem = storage_problem(scenario) if scenario.mobility else None
    rng = np.random.default_rng([seed, 0])
    while True:
        yield sample_walks(problem, users, rng) if problem else np.zeros((0, 1), np.int64)


def traced_walks(stays: "Stays", deadline: int) -> Iterator[Ints]:
    """Yield the walks that begin at each moment of a trace, from its first row to its last.

    As in `evaluate --trace`, a user asks for a file whenever they will stay for the deadline.
    A stretch in which nobody is present is skipped.
    """
    stays = stays.take(np.lexsort((stays.first, stays.user)))
    helper, first, end = stays.helper.astype(np.int64), stays.first, stays.first + stays.moments
    followed = np.append(stays.continued(), False)
    arrivals = np.argsort(first, kind="stable")
    times, arrived = first[arrivals], 0
    present, moment = np.zeros(0, np.int64), 0
    while arrived < len(arrivals) or len(present):
        if not len(present):
            moment = int(times[arrived])
        newly = int(np.searchsorted(times, moment, side="right"))
        present, arrived = np.append(present, arrivals[arrived:newly]), newly
        path = present[:, None]
        for ahead in range(1, deadline):
            moves = end[path[:, -1]] <= moment + ahead
            goes_on = ~moves | followed[path[:, -1]]
            path = np.column_stack([path, path[:, -1] + moves])[goes_on]
        yield helper[path]
        moment += 1
        present = present[end[present] > moment]


def slots(
    scenario: Scenario, walks: Iterable[Ints], *, shift_every: int | None = None, seed: int = 0
) -> Iterator[Slot]:
    """Give each walk a request, by the popularity where it begins, and add the crowd's.

    Every `shift_every` slots, tastes shift: the files take each other's places at random.
    """
    rng = np.random.default_rng([seed, 1])
    files = [file.id for file in scenario.files]
    helpers = [helper.id for helper in scenario.helpers]
    problem = storage_problem(scenario) if scenario.mobility else None
    stand_in, names = dict(zip(files, files, strict=True)), (f"m{number}" for number in count(1))
    for slot, begun in enumerate(walks):
        if shift_every and slot and slot % shift_every == 0:
            stand_in = dict(
                zip(files, (files[i] for i in rng.permutation(len(files))), strict=True)
            )
        wanted = np.zeros(len(begun), np.int64)
        if problem:
            profiles = problem.chain.profile[begun[:, 0]]
            for profile in np.unique(profiles):
                here = profiles == profile
                wanted[here] = rng.choice(len(files), here.sum(), p=problem.popularity[profile])
        yield Slot(
            downloads=[
                MovingRequest(next(names), stand_in[files[file]], [helpers[h] for h in walk])
                for file, walk in zip(wanted.tolist(), begun.tolist(), strict=True)
            ],
            demand={
                user.id: {stand_in[file]: n for file, n in user.requests.items() if n}
                for user in scenario.users or ()
            },
        )
