"""The mathematics of one round, step by step. It runs off the event loop, on a snapshot."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cellcache.broker.bundlings import Bundling, Bundlings
from cellcache.broker.messages.rounds import Allocation, CurrentScenario, Proposal
from cellcache.broker.messages.statuses import HelperStatus
from cellcache.broker.outline import outline
from cellcache.config.plan import Figures
from cellcache.config.scenario import Helper, Scenario
from cellcache.config.settings import Operation
from cellcache.coordinator.drift import steadied
from cellcache.coordinator.membership import name_some
from cellcache.coordinator.orders import Order, bundled_orders, carry_out, confirms, listed_order
from cellcache.coordinator.poll import Questions, Replies, Steps, questions_for
from cellcache.coordinator.result import RoundResult
from cellcache.coordinator.stocktaking import pins_of, take_stock
from cellcache.planning.bundles import Bundles
from cellcache.planning.plan_arrays import PlanArrays
from cellcache.planning.planner import BASELINE, Options, deliberate, solve
from cellcache.planning.progress import report, reporting_to
from cellcache.planning.refill import Move, Refill, refill

log = logging.getLogger(__name__)

NO_CATALOGUE = (
    "helpers %s do not get the catalogue, so %s. The broker's ACL must let the coordinator write, "
    "and helpers read, coordinator/catalogue/# and coordinator/changes/#; for a project from "
    "`cellcache deploy`, run that again to rewrite the ACLs, and restart the broker"
)


@dataclass(eq=False)
class Round:
    """Ask what helpers hold if need be, plan with them, and have them adopt the result.

    Helpers solve on bundles if all of them can. Only then can a round be `compact`.
    """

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
    compact: bool = False
    bundles: Bundles | None = None
    """Those that were planned with last, and then those of this round."""
    bundling: Bundling | None = None
    """The one that was published last, and then the one that this round's orders name."""
    bundlings: Bundlings = field(default_factory=Bundlings)
    """Those by which `held` can be read."""
    step: int = field(default=0, init=False)
    activity: str = field(default="Learning from reports", init=False)

    def __post_init__(self) -> None:
        self._steps = self._conduct()
        self._rounds_lacking = 0

    def advance(self, replies: Replies | None) -> Questions | None:
        """Take the last step's replies, and return the next step, or None after the last."""
        try:
            with reporting_to(lambda activity: setattr(self, "activity", activity)):
                return next(self._steps) if replies is None else self._steps.send(replies)
        except StopIteration:
            return None

    def conclude(self, gone: frozenset[str]) -> RoundResult:
        """Return the plan of the helpers that have confirmed it and are still there."""
        self.activity = "Checking the plan"
        absent = gone | (self.members.keys() - self._orders.keys())
        is_absent = np.array([helper.id in absent for helper in self.scenario.helpers])
        arrays = self._refill.arrays.without(np.flatnonzero(is_absent).tolist())
        last = self.previous
        return RoundResult(
            last.plan if last and last.arrays is arrays else arrays.plan(compact=self.compact),
            arrays,
            absent,
            moved_bytes=round(self._refill.fills[~is_absent].sum()),
            baseline=self._baseline,
            settled=self._refill.is_final and not absent,
            orders=self._orders,
            planned_on=self.bundles,
            learned=self._learned,
            outline=self._outline(),
            rounds_lacking=self._rounds_lacking,
        )

    def _conduct(self) -> Steps[None]:
        self._learned, last = self.learn(), self.previous
        if self.operation and self.bundles and last:
            memory = self.operation.memory
            self._learned = steadied(self._learned, last.learned, self.bundles, memory)
        taking_part = self._choose_helpers()
        helpers = [as_offered(each, taking_part.get(each.id)) for each in self._learned.helpers]
        self.scenario = self._learned.model_copy(update={"helpers": helpers})
        self._helpers = {helper.id: helper for helper in helpers}
        known = {helper: held for helper, held in self.held.items() if helper in taking_part}
        asked = taking_part if self.operation else ()
        held = yield from take_stock(self._ask, asked, known, self.bundlings)
        if last and last.arrays.scenario != self.scenario:
            last = None
        if last and last.settled and self._still_stands(last, held):
            self._refill = Refill(last.arrays, np.zeros(len(helpers)))
        else:
            self._refill = yield from self._plan(held)
        self._baseline = last.baseline if last else self._figures_of_baseline()
        self._orders = yield from self._have_adopted(taking_part)

    def _choose_helpers(self) -> dict[str, HelperStatus]:
        """Settle how the helpers are spoken to, and return those that can take part."""
        self._may_list = not self._learned.needs_compact
        self.compact |= not self._may_list
        old = {h for h, status in self.members.items() if "bundles" not in status.abilities}
        self._by_bundle = not (old and self._may_list)
        if old and self.compact and self._is_news(old):
            cost = "each file is planned alone" if self._may_list else "they are left out"
            log.warning("helpers %s cannot use bundles, so %s: upgrade them", name_some(old), cost)
        return {h: s for h, s in self.members.items() if self._may_list or h not in old}

    def _is_news(self, unable: Iterable[str]) -> bool:
        """Say whether one of these helpers is new, or could use bundles in the round before."""
        last = self.previous
        return last is None or any(
            "adopt" not in last.orders.get(helper, {}) and helper not in last.absent
            for helper in unable
        )

    def _still_stands(self, last: RoundResult, held: Mapping[str, Allocation]) -> bool:
        orders = last.orders
        return orders.keys() == held.keys() and all(confirms(held[h], orders[h]) for h in orders)

    def _plan(self, held: Mapping[str, Allocation]) -> Steps[Refill]:
        scenario, operation, pins = self.scenario, self.operation, pins_of(self.scenario, held)
        start = pins if operation and len(pins.file) else None
        ids = list(self._helpers)
        steps = deliberate(
            scenario, self.options, start, bundled=self._by_bundle, previous=self.bundles
        )
        try:
            questions = next(steps)
            while True:
                replies = yield self._ask({ids[h]: {"question": q} for h, q in questions.items()})
                proposals = {h: replies.get(ids[h]) for h in questions}
                answers = {h: p.answer for h, p in proposals.items() if isinstance(p, Proposal)}
                questions = steps.send(answers)
        except StopIteration as end:
            target: PlanArrays = end.value
        self.bundles = target.bundles
        report("Comparing the plan with what is stored")
        move = Move.between(
            {helper: each.allocation for helper, each in held.items()}, pins, target
        )
        if operation is None:
            return Refill(target, move.fills(move.target.allocation))
        return refill(move, budget=operation.budget, min_gain=operation.min_gain)

    def _have_adopted(self, helpers: Mapping[str, object]) -> Steps[dict[str, Order]]:
        """Return the orders that were carried out."""
        report("Sending the plan to the helpers")
        arrays = self._refill.arrays
        numbers = {helper: h for h, helper in enumerate(self._helpers) if helper in helpers}
        done: dict[str, Order] = {}
        if self.compact and self._by_bundle:
            alike = self.bundles if arrays.storage else None
            self.bundling, orders = bundled_orders(arrays, alike, self.bundling)
            by_helper = {helper: orders[h] for helper, h in numbers.items()}
            # An order may overtake the catalogue, which only one helper of a process reads.
            done, lacking = yield from carry_out(self._ask, by_helper, attempts=2)
            if lacking:
                self._rounds_lacking = 1 + (self.previous.rounds_lacking if self.previous else 0)
            if self._rounds_lacking == 1:
                cost = "they are sent every file's id" if self._may_list else "they are left out"
                log.warning(NO_CATALOGUE, name_some(lacking), cost)
            if not (lacking and self._may_list):
                return done
            numbers = {helper: numbers[helper] for helper in lacking}
        listed = {helper: listed_order(arrays, h) for helper, h in numbers.items()}
        done_by_list, _ = yield from carry_out(self._ask, listed)
        return done | done_by_list

    def _figures_of_baseline(self) -> Figures | None:
        if self.operation is None:
            return None
        report("Working out the baseline")
        with reporting_to(lambda _: None):
            return Figures.model_validate(solve(self.scenario, BASELINE).figures())

    def _outline(self) -> CurrentScenario | None:
        """If no helper has the catalogue, tools may lack it too, and get the whole scenario."""
        forms = {"bundled" in order for order in self._orders.values()}
        if self.bundling is None or forms == {False}:
            return None
        before = self.previous and self.previous.learned is self._learned and self.previous.outline
        if before and before.omitted and before.omitted.bundling == self.bundling.name:
            return before
        return outline(self._learned, self.bundling, self.number)

    def _ask(self, contents: Mapping[str, dict[str, Any]]) -> Questions:
        self.step += 1
        return questions_for(
            self._helpers, contents, round=self.number, step=self.step, session=self.session
        )


def as_offered(helper: Helper, status: HelperStatus | None) -> Helper:
    """What a helper announces replaces the scenario's. An absent one stays, with no cache."""
    if status is None:
        return helper.model_copy(update={"cache": 0})
    offer = status.model_dump(include={"cache", "slot_bytes", "bandwidth"}, exclude_none=True)
    return helper.model_copy(update=offer)
