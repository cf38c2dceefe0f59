"""The mathematics of one round, step by step. It runs off the event loop, on a snapshot."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cellcache.broker.messages.rounds import Allocation, Proposal, Statistics
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.config.plan import Figures, Plan
from cellcache.config.scenario import Helper, Scenario
from cellcache.config.settings import Operation
from cellcache.coordinator.poll import Reply
from cellcache.planning.plan_arrays import PlanArrays, as_array
from cellcache.planning.planner import BASELINE, Options, deliberate, solve
from cellcache.planning.refill import moved_bytes, refill

Questions = dict[str, Statistics]
Replies = Mapping[str, Reply]


@dataclass(frozen=True, eq=False)
class RoundResult:
    """A round that is ready to be committed."""

    plan: Plan
    arrays: PlanArrays
    absent: frozenset[str]
    """The helpers that left during the round. The plan counts them as empty."""
    moved_bytes: int
    baseline: Figures | None
    settled: bool
    """No budget held the caches back, so the same scenario would give the same plan again."""

    def figures(self) -> dict[str, Any]:
        """Return its part of the summary."""
        figures = {
            **self.plan.figures(),
            "moved_bytes": self.moved_bytes,
            "baseline": self.baseline,
        }
        if self.plan.routes is not None:
            figures["demand_requests"] = int(self.arrays.demand.sum())
            figures["demand_bytes"] = int(self.arrays.demand @ self.arrays.sizes)
        return figures


@dataclass(eq=False)
class Round:
    """Ask what helpers hold if need be, plan with them, and have them adopt the result."""

    number: int
    session: int
    learn: Callable[[], Scenario]
    """Returns the scenario to plan for. It is slow, so it is part of the first step."""
    members: dict[str, HelperStatus]
    """The helpers that take part."""
    held: dict[str, Allocation]
    options: Options
    operation: Operation | None
    """None to plan as `plan` does, with no regard to what the caches hold."""
    previous: RoundResult | None = None
    step: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        self._steps = self._conduct()

    def advance(self, replies: Replies | None) -> Questions | None:
        """Take the last step's replies, and return the next step, or None after the last."""
        try:
            return next(self._steps) if replies is None else self._steps.send(replies)
        except StopIteration:
            return None

    def conclude(self, gone: frozenset[str]) -> RoundResult:
        """Return the plan of the helpers that have confirmed it and are still there."""
        absent = gone | (self.members.keys() - self._confirmed)
        arrays = self._arrays.without(
            [h for h, x in enumerate(self.scenario.helpers) if x.id in absent]
        )
        moved = round(moved_bytes(self._before, arrays.allocation, arrays.sizes))
        previous = self.previous
        plan = previous.plan if previous and previous.arrays is arrays else arrays.plan()
        return RoundResult(
            plan, arrays, absent, moved, self._baseline, self._settled and not absent
        )

    def _conduct(self) -> Generator[Questions, Replies, None]:
        scenario = self.learn()
        helpers = [_as_offered(helper, self.members.get(helper.id)) for helper in scenario.helpers]
        self.scenario = scenario.model_copy(update={"helpers": helpers})
        yield from self._take_stock()
        last = self.previous
        if last and last.arrays.scenario != self.scenario:
            last = None
        if last and last.settled and np.array_equal(last.arrays.allocation, self._before):
            self._arrays, self._settled = last.arrays, True
        else:
            yield from self._plan()
        self._baseline = last.baseline if last else self._figures_of_baseline()
        yield from self._have_adopted()

    def _take_stock(self) -> Generator[Questions, Replies, None]:
        scenario, helpers = self.scenario, self.scenario.helpers
        if self.operation and (unknown := self.members.keys() - self.held.keys()):
            replies = yield self._ask({h: {} for h, x in enumerate(helpers) if x.id in unknown})
            self.held |= {h: r for h, r in replies.items() if isinstance(r, Allocation)}
        self._before = as_array(scenario, {h: held.allocation for h, held in self.held.items()})

    def _plan(self) -> Generator[Questions, Replies, None]:
        scenario, operation = self.scenario, self.operation
        pins = {helper: dict.fromkeys(held.pins, 1.0) for helper, held in self.held.items()}
        pinned = as_array(scenario, pins) * self._before > 0
        steps = deliberate(scenario, self.options, pinned if operation and pinned.any() else None)
        try:
            questions = next(steps)
            while True:
                replies = yield self._ask({h: {"question": q} for h, q in questions.items()})
                proposals = {h: replies.get(scenario.helpers[h].id) for h in questions}
                answers = {h: p.answer for h, p in proposals.items() if isinstance(p, Proposal)}
                questions = steps.send(answers)
        except StopIteration as end:
            target: PlanArrays = end.value
        self._arrays, self._settled = target, True
        if operation:
            self._arrays, self._settled = refill(
                target, self._before, pinned, budget=operation.budget, min_gain=operation.min_gain
            )

    def _have_adopted(self) -> Generator[Questions, Replies, None]:
        ids = [helper.id for helper in self.scenario.helpers]
        orders = {h: self._order(h) for h, helper in enumerate(ids) if helper in self.members}
        replies = yield self._ask(orders)
        self._confirmed = {
            ids[h]
            for h, order in orders.items()
            if isinstance(reply := replies.get(ids[h]), Allocation)
            and reply.allocation == order["adopt"]
        }

    def _figures_of_baseline(self) -> Figures | None:
        if self.operation is None:
            return None
        return Figures.model_validate(solve(self.scenario, BASELINE).plan().figures())

    def _order(self, helper: int) -> dict[str, Any]:
        arrays, files = self._arrays, self.scenario.files
        stored = [files[file] for file in np.flatnonzero(arrays.allocation[helper]).tolist()]
        return {
            "adopt": arrays.holdings(helper),
            "pins": [files[file].id for file in np.flatnonzero(arrays.pinned[helper]).tolist()],
            "sizes": {file.id: file.size for file in stored},
        }

    def _ask(self, contents: Mapping[int, dict[str, Any]]) -> Questions:
        self.step += 1
        questions = {}
        for number, content in contents.items():
            helper = self.scenario.helpers[number]
            questions[helper.id] = Statistics(
                helper=helper.id,
                round=self.number,
                step=self.step,
                session=self.session,
                slot_bytes=helper.slot_bytes or 0,
                bandwidth=helper.bandwidth or 0,
                **content,
            )
        return questions


def _as_offered(helper: Helper, status: HelperStatus | None) -> Helper:
    """What a helper announces replaces the scenario's. An absent one stays, with no cache."""
    if status is None:
        return helper.model_copy(update={"cache": 0})
    offer = status.model_dump(include={"cache", "slot_bytes", "bandwidth"}, exclude_none=True)
    return helper.model_copy(update=offer)
