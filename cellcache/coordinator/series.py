"""What passes from one round to the next: each begins from it, and each commit adds to it."""

import time
from collections.abc import Callable

from cellcache.broker.agent import Actions
from cellcache.broker.messages.rounds import Summary
from cellcache.config.scenario import Scenario
from cellcache.config.settings import Operation
from cellcache.coordinator.driver import AnyResult, AnyRound
from cellcache.coordinator.estimates import CoordinatorState
from cellcache.coordinator.guide import Guide
from cellcache.coordinator.guided_rounds import GuidedResult, GuidedRound
from cellcache.coordinator.membership import Roster
from cellcache.coordinator.observations import Observer
from cellcache.coordinator.publisher import Publisher
from cellcache.coordinator.result import RoundResult
from cellcache.coordinator.rounds import Round
from cellcache.planning.bundles import Bundles
from cellcache.planning.planner import Options


class RoundSeries:
    """It decides what a round is about. When there is one is for the coordinator to decide."""

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        operation: Operation,
        roster: Roster,
        publisher: Publisher,
        guide: Guide,
        state: CoordinatorState,
        bundles: Bundles | None,
        save: Callable[[CoordinatorState, Bundles | None], None] | None,
    ) -> None:
        self.outcome: AnyResult | None = None
        """The last committed round."""
        self.observer = Observer(scenario, state, operation.memory, self._keep)
        self._options, self._operation = options, operation
        self._roster, self._publisher, self._guide = roster, publisher, guide
        self._bundles = bundles  # those planned with last, in which files stay
        self._save = save

    def begin(self, number: int, session: int, *, once: bool) -> AnyRound:
        """Return a round on a snapshot of the helpers that can be planned with."""
        learn = self.observer.update(number, self._roster.offline(), self._bundles)
        present = {helper: member for helper, member in self._roster.items() if member.offer}
        members = {helper: member.status for helper, member in present.items() if member.status}
        held = {helper: member.held for helper, member in present.items() if member.held}
        if not once and (policy := self._guide.policy(held.values())) != "plan":
            return GuidedRound(number, session, learn, members, held, self._guide, policy)
        return Round(
            number=number,
            session=session,
            learn=learn,
            members=members,
            held=held,
            options=self._options,
            operation=None if once else self._guide.operation(),
            previous=self.outcome if isinstance(self.outcome, RoundResult) else None,
            compact=self._operation.compact,
            bundles=self._bundles,
            bundling=self._publisher.bundling,
            bundlings=self._publisher.bundlings.copy(),
        )

    def commit(self, ended: AnyRound, outcome: AnyResult, seconds: float) -> Actions:
        """Make a result the one that stands, and return the messages that say so."""
        self.outcome, summary = outcome, self._summary(ended, outcome, seconds)
        if isinstance(outcome, GuidedResult):
            return self._publisher.commit(outcome.shown, outcome.plan, summary)
        self._bundles = outcome.planned_on
        # The catalogue may have been lost, or an ACL may forbid it: so try ever more rarely.
        again = self._publisher.shared() if outcome.rounds_lacking.bit_count() == 1 else []
        shown = outcome.outline or outcome.learned
        return [*again, *self._publisher.commit(shown, outcome.plan, summary)]

    def _summary(self, ended: AnyRound, outcome: AnyResult, seconds: float) -> Summary:
        used = ended.members.keys() - outcome.absent
        drained = self._roster.draining() - used
        moving, crowd = self.observer.take_outcomes()
        return Summary(
            round=ended.number,
            step=ended.step,
            session=ended.session,
            committed_at=time.time(),
            seconds=seconds,
            period_seconds=self._operation.period,
            storage=self._options.storage,
            routing=self._options.routing,
            helpers_online=len(used),
            helpers_total=len(self._roster),
            offline=sorted(self._roster.keys() - used - drained),
            drained=sorted(drained),
            measured_moving=moving,
            measured_crowd=crowd,
            **outcome.figures(),
        )

    def _keep(self, state: CoordinatorState) -> None:
        if self._save:
            self._save(state, self._bundles)
