"""A helper's best reply: what serves the most requests while its neighbours stay as they are."""

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.planning.mobility.checks import MAX_CELLS, check, require
from cellcache.planning.mobility.cooperative.multiple_choice_knapsack import TINY, Menus, choose
from cellcache.planning.mobility.exchange import Neighbourhood, Stored
from cellcache.planning.mobility.ragged import is_last, row_starts, running_totals

SPARE_FILES = 6
"""Of the files that nobody nearby holds, a reply weighs a cache's worth and this many more."""
REPLY_CELLS = 1_000_000
"""Groups times plans times files in one reply. Past it, only some files may change at a time."""
FEWEST_FILES = 16


class Replier:
    """Works out one helper's best replies on the true failure probability, eq. (2).

    With the neighbours fixed, the chance to serve a file is a step function of the bytes stored:
    it rises wherever some group of walks completes. The reply picks one step for each file.
    """

    def __init__(
        self, around: Neighbourhood, sizes: Ints, scale: Floats, pins: Floats, cache_bytes: int
    ) -> None:
        require(around.popularity.shape[1] == len(sizes), "popularity is about other files")
        self._around, self._sizes, self._pins, self._cache_bytes = around, sizes, pins, cache_bytes
        walks = around.walks
        own = np.where(walks.helper == 0, walks.limits(around.slot_bytes), 0)
        self._scale, self._room = scale, cache_bytes - pins.sum()
        self._reach = own[walks.stops].sum(axis=0)  # (groups,) what this helper can send to each
        starts = np.bincount(walks.profile, walks.probability, len(around.popularity))
        order = np.argsort(-(starts @ around.popularity) / sizes, kind="stable")
        alone = (sizes <= np.minimum(self._reach.max(initial=0) * scale, self._room)) & (pins == 0)
        self._deliverable = order[alone[order]].astype(np.int32)

    def reply(self, stored: Stored, rng: np.random.Generator, *, exploring: bool) -> Floats:
        """Return the (plans, files) bytes to store. What is served changes only for a gain.

        Bytes that serve nobody are given up, unless the helper is `exploring`.
        """
        helpers, plans = len(self._around.slot_bytes), stored.plans
        check("cells", stored.cells, (None,), helpers * plans * len(self._sizes) - 1)
        rows = plans * max(helpers, len(self._reach), len(self._around.walks.helper))
        require(max(rows * FEWEST_FILES, plans * len(self._sizes)) <= MAX_CELLS, "too many plans")
        row, file = np.divmod(stored.cells, len(self._sizes))
        files = self._files_in_play(file, max(REPLY_CELLS // rows, FEWEST_FILES), rng)

        now = np.zeros((plans, len(self._sizes)))
        own = row < plans
        now[row[own], file[own]] = stored.amounts[own]
        now = now.clip(self._pins, self._sizes)
        fits = now.sum(axis=1) <= self._cache_bytes
        reply = np.where(fits[:, None], now, self._pins)
        if not len(files):
            return reply

        column = np.full(len(self._sizes), len(files))  # the other files share a spare column
        column[files] = np.arange(len(files))
        others = np.zeros((helpers * plans, len(files) + 1))
        others[row, column[file]] = stored.amounts
        others[:plans] = 0
        steps = self._steps(others[:, :-1].reshape(helpers, -1), np.tile(files, plans))

        held = reply[:, files]
        reached = np.bincount(steps.menu, steps.cost <= held.ravel()[steps.menu]).astype(int)
        present = (row_starts(steps.menu, held.size)[:-1] + reached - 1).reshape(held.shape)
        worth = np.where(fits, steps.value[present].sum(axis=1), -1)
        room = self._cache_bytes - reply.sum(axis=1) + held.sum(axis=1)
        best = choose(steps, len(files), room, to_beat=worth)
        gains = (steps.value[best].sum(axis=1) > worth + TINY)[:, None]
        chosen = steps.cost[np.where(gains, best, present)]
        if exploring:
            offer = _with_spare_room_offered(chosen, room, self._sizes[files], rng)
            chosen = np.where(gains, offer, held)
        reply[:, files] = chosen
        return reply

    def _files_in_play(self, held: Ints, most: int, rng: np.random.Generator) -> Ints:
        """Return the files that someone nearby holds, and the best of the rest."""
        in_play = np.zeros(len(self._sizes), bool)
        in_play[held] = True
        rest = self._deliverable[~in_play[self._deliverable]]
        enough = self._sizes[rest].cumsum(dtype=float).searchsorted(self._cache_bytes)
        in_play[rest[: enough + SPARE_FILES]] = True
        [files] = np.nonzero(in_play & (self._pins == 0))
        return files if len(files) <= most else rng.choice(files, most, replace=False)

    def _steps(self, others: Floats, file: Ints) -> Menus:
        """Return the steps of each column of `others`, (helpers, columns) bytes of `file`."""
        around, walks, menus = self._around, self._around.walks, len(file)
        scale = self._scale[file]
        need = self._sizes[file] - walks.downloads(others, scale, around.slot_bytes)
        # Scaling rounds, and must not put out of reach what is exactly within it.
        reach = np.minimum(self._reach[:, None] * (scale * (1 + 1e-12)), self._room)
        cell = np.flatnonzero((need > 1e-12 * self._sizes[file]) & (need <= reach))
        group, menu = np.divmod(cell, menus)
        gain = walks.probability[group] * around.popularity[walks.profile[group], file[menu]]
        nothing = np.zeros(menus)
        cost, gain = np.concatenate((nothing, need.ravel()[cell])), np.concatenate((nothing, gain))
        menu = np.concatenate((np.arange(menus), menu))
        key = menu + cost / (2.0 * self._sizes[file])[menu]  # one sort, by menu and then by cost
        key[menus:] += 1e-9  # so that not even the smallest need is taken for the free option
        order = key.argsort()
        menu, last = menu[order], is_last(key[order])
        value = running_totals(gain[order], menu, row_starts(menu, menus))
        return Menus(menu[last], cost[order[last]], value[last])


def _with_spare_room_offered(
    chosen: Floats, room: Floats, sizes: Ints, rng: np.random.Generator
) -> Floats:
    """Give each plan's spare room to a random file, so that a neighbour may store less of it."""
    lots = (chosen < sizes) * (rng.random(chosen.shape) + 0.7 * (chosen > 0))
    plan, file = np.arange(len(chosen)), lots.argmax(axis=1)
    chosen[plan, file] = np.minimum(sizes[file], chosen[plan, file] + room - chosen.sum(axis=1))
    return chosen
