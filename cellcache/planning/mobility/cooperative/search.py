"""The coordinator's side of best replies: whom to ask, in what order, and what to keep."""

import time
from functools import partial
from typing import Any, Literal

import numpy as np

from cellcache.config.arrays import Floats, Ints
from cellcache.planning.mobility.cooperative.annealing import TEMPERATURES
from cellcache.planning.mobility.cooperative.perturbation import perturbed
from cellcache.planning.mobility.exchange import Question, Stored
from cellcache.planning.mobility.problem import StorageProblem
from cellcache.planning.mobility.questioning import Asking, Questioner
from cellcache.planning.mobility.subproblem import Surroundings
from cellcache.planning.mobility.walks import Walks
from cellcache.planning.progress import report

PROMISING = 0.8
"""A start is improved if it serves at least this share of what the best start serves."""
MAX_SWEEPS = 8
MAX_TEAM = 8
"""The most helpers that one perturbation moves."""
MAX_TRIALS = 32
"""The most perturbations that one question carries."""

# Effort is counted in cells, groups times plans times files, which is what a reply's time follows.
QUESTION_CELLS = 15_000
"""What a question costs besides its cells."""
TRIAL_CELLS = 30_000
"""The size of question that perturbations aim at."""
PATIENCE = 6_000_000
"""Perturbations stop after this much effort without a gain worth having, or six times as much."""
WORTH_HAVING = 1e-4
"""As a share of the requests served."""


class Search:
    """Improves plans by asking helpers for their best replies, until `stop_at` at the latest."""

    def __init__(
        self, problem: StorageProblem, walks: Walks, poll: Questioner, seed: int, stop_at: float
    ) -> None:
        self._problem, self._walks, self._poll, self._stop_at = problem, walks, poll, stop_at
        self._rng = np.random.default_rng(seed % 2**64)
        self._map = Surroundings(problem, walks)
        self._briefed: set[int] = set()
        self._turns = _turns(self._map.neighbours, np.flatnonzero(self._map.traffic))

    def annealed(self, start: Floats) -> Asking[Floats]:
        """Return the (helpers, files) bytes of whole files that drafts make of a start."""
        plans, everyone = start[:, None].copy(), np.arange(len(start))
        for sweep, temperature in enumerate(TEMPERATURES, start=1):
            report(f"Moving users: draft {sweep} of {len(TEMPERATURES)}")
            question = partial(self._question, plans, everyone, "draft", temperature=temperature)
            for turn in self._turns:
                if self._late():
                    return start
                for helper, reply in (yield from self._poll.ask(turn, question)).items():
                    plans[helper] = reply
        return plans[:, 0]

    def improved(self, starts: list[Floats], best_possible: float) -> Asking[Floats]:
        """Return the best (helpers, files) bytes that replies and perturbations make of starts."""
        plans = np.stack(starts, axis=1)
        served = self._served(plans)
        plans = plans.compress(served >= PROMISING * served.max(), axis=1)
        stored, share = yield from self._descend(plans, moved=np.arange(len(plans)))
        if share < best_possible - 1e-9:
            before = stored.copy()
            yield from self._perturb(stored, share)
            moved = np.flatnonzero((stored != before).any(axis=1))
            stored, _ = yield from self._descend(stored[:, None], moved)
        return stored

    def _descend(self, plans: Floats, moved: Ints) -> Asking[tuple[Floats, float]]:
        """Improve (helpers, plans, files) bytes, and return the best plan with what it serves.

        A helper is asked again once a neighbour has `moved`. Those that reply together share no
        walk, so their gains add up, and the plans are valid after every step.
        """
        everyone = np.arange(len(plans))
        stale = np.zeros(len(plans), bool)
        for helper in moved:
            stale[self._map.neighbours[helper]] = True
        served = self._served(plans)
        for sweep in range(1, MAX_SWEEPS + 1):
            report(f"Moving users: sweep {sweep}, with about {served.max():.2%} served")
            question = partial(self._question, plans, everyone, "reply")
            for turn in self._turns:
                asked = () if self._late() else turn[stale[turn]]
                replies = yield from self._poll.ask(asked, question, plans.shape[1])
                for helper, reply in replies.items():
                    if not np.array_equal(reply, plans[helper]):
                        plans[helper] = reply
                        stale[self._map.neighbours[helper]] = True
                    stale[helper] = False
            gained = self._served(plans) - served
            served += gained
            if gained.max() <= WORTH_HAVING * served.max():
                break
            # Drop the plans that would not catch up even if they gained as much again.
            racing = served + gained.clip(0) >= served.max()
            plans, served = plans.compress(racing, axis=1), served[racing]
        return plans[:, served.argmax()], float(served.max())

    def _perturb(self, stored: Floats, served: float) -> Asking[None]:
        """Improve (helpers, files) bytes in place, by changes that take several helpers at once."""
        effort, patience, gained = 0, PATIENCE, 0.0
        while effort < min(patience, 6 * PATIENCE) and not self._late():
            team = self._team()
            if len(team) < 2:  # a helper on its own is at its best already
                effort += PATIENCE // 20
                continue
            report(f"Moving users: perturbing a plan that served about {served:.2%}")
            gain, cells = yield from self._episode(stored, team)
            effort, gained = effort + cells, gained + gain
            if gained > WORTH_HAVING * served:
                patience, gained = effort + PATIENCE, 0.0

    def _team(self) -> Ints:
        """Draw a busy helper, and return it with those that share the most walks with it."""
        traffic = self._map.traffic * self._poll.present
        if np.count_nonzero(traffic) <= MAX_TEAM:
            return np.flatnonzero(traffic)
        partners = self._map.partners(self._rng.choice(len(traffic), p=traffic / traffic.sum()))
        return partners[self._poll.present[partners]][: self._rng.integers(3, MAX_TEAM + 1)]

    def _episode(self, stored: Floats, team: Ints) -> Asking[tuple[float, int]]:
        """Try many perturbations of a team, and keep the best. Return the gain and the effort."""
        sizes, scale = self._problem.sizes, self._problem.scale
        helpers, around = self._map.around(team)
        row = np.zeros(len(stored), np.int64)
        row[helpers] = np.arange(len(helpers))
        cells = int(self._map.groups[team].mean() * (stored[helpers].any(axis=0).sum() + 4))
        count = int(np.clip(TRIAL_CELLS // cells, 6, MAX_TRIALS))
        effort = 2 * len(team) * (QUESTION_CELLS + count * cells)  # of one generation
        if max(effort, count * stored[helpers].size) > PATIENCE:
            return 0.0, PATIENCE // 4

        def worth(plans: Floats) -> Floats:
            shares = around.walks.served(plans, sizes, scale, around.slot_bytes, around.popularity)
            return around.walks.probability @ shares

        start = worth(stored[helpers, None])[0]
        plans, worths = stored[helpers, None].repeat(count, axis=1), np.full(count, start)
        # A small fleet can afford to perturb each outcome again, and so to wander farther.
        generations = max(1, MAX_TEAM**2 // int(np.count_nonzero(self._map.traffic)))
        generations = min(generations, PATIENCE // effort)
        wanted = around.walks.probability @ around.popularity[around.walks.profile]
        for _ in range(generations):
            trials = plans.copy()
            trials[: len(team)] = perturbed(plans[: len(team)], sizes, wanted, self._rng)
            for helper in np.tile(self._rng.permutation(team), 2).tolist():
                if self._late():
                    break
                question = partial(self._question, trials, row, "reply", exploring=True)
                replies = yield from self._poll.ask([helper], question, count)
                trials[row[helper]] = replies[helper]
            else:  # only now has each perturbed holding been replaced by one that fits
                tried = worth(trials)
                kept = tried >= worths
                plans[:, kept], worths[kept] = trials[:, kept], tried[kept]
        gain = worths.max() - start
        if gain > 1e-12:
            stored[team] = plans[: len(team), worths.argmax()]
        return gain, effort * generations

    def _question(
        self, plans: Floats, row: Ints, task: Literal["reply", "draft"], helper: int, **more: Any
    ) -> Question:
        """Ask for a reply to plans in which each helper's holdings are at `row[helper]`."""
        news = None if helper in self._briefed else self._map.around(np.array([helper]))[1]
        self._briefed.add(helper)
        return Question(
            task=task,
            neighbourhood=news,
            stored=Stored.of(plans[row[self._map.neighbours[helper]]]),
            seed=int(self._rng.integers(2**32)),
            **more,
        )

    def _served(self, plans: Floats) -> Floats:
        problem, walks = self._problem, self._walks
        shares = walks.served(
            plans, problem.sizes, problem.scale, problem.slot_bytes, problem.popularity
        )
        return walks.probability @ shares

    def _late(self) -> bool:
        return time.monotonic() >= self._stop_at


def _turns(neighbours: list[Ints], helpers: Ints) -> list[Ints]:
    """Split helpers into sets that share no walk: a greedy colouring, most neighbours first."""
    colour = np.full(len(neighbours), -1)
    for helper in sorted(helpers, key=lambda helper: -len(neighbours[helper])):
        taken = set(colour[neighbours[helper]].tolist())
        colour[helper] = next(free for free in range(len(taken) + 1) if free not in taken)
    return [np.flatnonzero(colour == turn) for turn in range(colour.max() + 1)]
