"""The coordinator's side of best replies: whom to ask, in what order, and what to keep."""

import time
from functools import partial

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.planning.mobility.briefing import Surroundings
from cellcache.planning.mobility.exchange import Question, Stored
from cellcache.planning.mobility.kicks import kicked
from cellcache.planning.mobility.poll import Asking, Poll
from cellcache.planning.mobility.problem import StorageProblem
from cellcache.planning.mobility.walks import Walks

MAX_SWEEPS = 8
MAX_TEAM = 8
"""The most helpers that one kick moves."""
MAX_TRIALS = 32
"""The most kicks that one question carries."""

# Effort is counted in cells, groups times plans times files, which is what a reply's time follows.
QUESTION_CELLS = 15_000
"""What a question costs besides its cells."""
TRIAL_CELLS = 30_000
"""The size of question that kicks aim at."""
PATIENCE = 6_000_000
"""Kicks stop after this much effort without a gain worth having, or six times as much in all."""
WORTH_HAVING = 1e-4
"""As a share of the requests served."""


class Search:
    """Improves plans by asking helpers for their best replies, until `stop_at` at the latest."""

    def __init__(
        self, problem: StorageProblem, walks: Walks, poll: Poll, seed: int, stop_at: float
    ) -> None:
        self._problem, self._poll, self._stop_at = problem, poll, stop_at
        self._rng = np.random.default_rng(seed % 2**64)
        self._map = Surroundings(problem, walks)
        self._briefed: set[int] = set()
        self._turns = _turns(self._map.neighbours, np.flatnonzero(self._map.traffic))

    def descend(self, plans: Floats, moved: Ints | None = None) -> Asking[None]:
        """Improve (helpers, plans, files) bytes in place, until no helper can gain alone.

        `moved` names the helpers that changed since that was last so. Helpers that reply together
        share no walk, so their gains add up, and the plans are valid after every step.
        """
        everyone = np.arange(len(plans))
        stale = np.zeros(len(plans), bool)
        for helper in everyone if moved is None else moved:
            stale[self._map.neighbours[helper]] = True
        for turn in self._turns * MAX_SWEEPS:
            if self._late():
                return
            question = partial(self._question, plans, everyone)
            replies = yield from self._poll.ask(turn[stale[turn]], question, plans.shape[1])
            for helper, reply in replies.items():
                if not np.array_equal(reply, plans[helper]):
                    plans[helper] = reply
                    stale[self._map.neighbours[helper]] = True
                stale[helper] = False

    def kick(self, stored: Floats, served: float) -> Asking[None]:
        """Improve (helpers, files) bytes in place, by changes that take several helpers at once.

        `served` is the share of requests that they serve now.
        """
        before = stored.copy()
        effort, patience, gained = 0, PATIENCE, 0.0
        while effort < min(patience, 6 * PATIENCE) and not self._late():
            team = self._team()
            if len(team) < 2:  # a helper on its own is at its best already
                effort += PATIENCE // 20
                continue
            gain, cells = yield from self._episode(stored, team)
            effort, gained = effort + cells, gained + gain
            if gained > WORTH_HAVING * served:
                patience, gained = effort + PATIENCE, 0.0
        yield from self.descend(stored[:, None], np.flatnonzero((stored != before).any(axis=1)))

    def _team(self) -> Ints:
        """Draw a busy helper, and return it with those that share the most walks with it."""
        traffic = self._map.traffic * self._poll.present
        if not traffic.any():
            return np.zeros(0, np.int64)
        partners = self._map.partners(self._rng.choice(len(traffic), p=traffic / traffic.sum()))
        if np.count_nonzero(traffic) <= MAX_TEAM:
            return np.flatnonzero(traffic)
        return partners[self._poll.present[partners]][: self._rng.integers(3, MAX_TEAM + 1)]

    def _episode(self, stored: Floats, team: Ints) -> Asking[tuple[float, int]]:
        """Try many kicks on a team, and keep the best outcome. Return the gain and the effort."""
        sizes = self._problem.sizes
        helpers, around = self._map.around(team)
        row = np.zeros(len(stored), np.int64)
        row[helpers] = np.arange(len(helpers))
        cells = int(self._map.groups[team].mean() * (stored[helpers].any(axis=0).sum() + 4))
        count = int(np.clip(TRIAL_CELLS // cells, 6, MAX_TRIALS))
        effort = 2 * len(team) * (QUESTION_CELLS + count * cells)  # of one generation
        if max(effort, count * stored[helpers].size) > PATIENCE:
            return 0.0, PATIENCE // 4

        def worth(plans: Floats) -> Floats:
            shares = around.walks.served(plans, sizes, around.slot_bytes, around.popularity)
            return around.walks.probability @ shares

        start = worth(stored[helpers, None])[0]
        plans, worths = stored[helpers, None].repeat(count, axis=1), np.full(count, start)
        # A small fleet can afford to kick each outcome again, and so to wander farther.
        generations = max(1, MAX_TEAM**2 // int(np.count_nonzero(self._map.traffic)))
        generations = min(generations, PATIENCE // effort)
        wanted = around.walks.probability @ around.popularity[around.walks.profile]
        for _ in range(generations):
            trials = plans.copy()
            trials[: len(team)] = kicked(plans[: len(team)], sizes, wanted, self._rng)
            for helper in np.tile(self._rng.permutation(team), 2).tolist():
                if self._late():
                    break
                question = partial(self._question, trials, row)
                replies = yield from self._poll.ask([helper], question, count)
                trials[row[helper]] = replies[helper]
            else:  # only now has each kicked holding been replaced by one that fits
                tried = worth(trials)
                kept = tried >= worths
                plans[:, kept], worths[kept] = trials[:, kept], tried[kept]
        gain = worths.max() - start
        if gain > 1e-12:
            stored[team] = plans[: len(team), worths.argmax()]
        return gain, effort * generations

    def _question(self, plans: Floats, row: Ints, helper: int) -> Question:
        """Ask for a reply to plans in which each helper's holdings are at `row[helper]`."""
        news = None if helper in self._briefed else self._map.around(np.array([helper]))[1]
        self._briefed.add(helper)
        return Question(
            task="reply",
            neighbourhood=news,
            stored=Stored.of(plans[row[self._map.neighbours[helper]]]),
            seed=int(self._rng.integers(2**32)),
        )

    def _late(self) -> bool:
        return time.monotonic() >= self._stop_at


def _turns(neighbours: list[Ints], helpers: Ints) -> list[Ints]:
    """Split helpers into sets that share no walk: a greedy colouring, most neighbours first."""
    colour = np.full(len(neighbours), -1)
    for helper in sorted(helpers, key=lambda helper: -len(neighbours[helper])):
        taken = set(colour[neighbours[helper]].tolist())
        colour[helper] = next(free for free in range(len(taken) + 1) if free not in taken)
    return [np.flatnonzero(colour == turn) for turn in range(colour.max() + 1)]
