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
from cellcache.replay.users import MovingRequest

if TYPE_CHECKING:
    from cellcache.inputs.traces.presence import Stays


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
    files, helpers = scenario.files, [helper.id for helper in scenario.helpers]
    number = {file.id: index for index, file in enumerate(files)}
    general = _Taste(scenario.popularity or {}, number)
    tastes = [_Taste(h.popularity, number) if h.popularity else general for h in scenario.helpers]
    stand_in, names = np.arange(len(files)), (f"m{serial}" for serial in count(1))
    for slot, begun in enumerate(walks):
        if shift_every and slot and slot % shift_every == 0:
            stand_in = rng.permutation(len(files))
        downloads = []
        for walk, draw in zip(begun.tolist(), rng.random(len(begun)).tolist(), strict=True):
            file = files[stand_in[tastes[walk[0]].file_at(draw)]]
            route = [helpers[helper] for helper in walk]
            downloads.append(MovingRequest(next(names), file.id, file.size, route))
        demand = {
            user.id: {files[stand_in[number[file]]].id: n for file, n in user.requests.items() if n}
            for user in scenario.users or ()
        }
        yield Slot(downloads, demand)


class _Taste:
    """A popularity to draw from. Its size follows the files that it names, not the catalogue."""

    def __init__(self, popularity: dict[str, float], number: dict[str, int]) -> None:
        self._files = np.fromiter((number[file] for file in popularity), np.int64)
        self._line = np.fromiter(popularity.values(), float).cumsum()

    def file_at(self, draw: float) -> int:
        """Return the number of the file that a uniform draw from [0, 1) picks."""
        return int(self._files[self._line[:-1].searchsorted(draw * self._line[-1], "right")])
