"""From reports to the scenario that the next round plans for."""

from collections.abc import Callable, Container
from functools import partial

from cellcache.broker.messages.requests import Observations, Outcomes, Report
from cellcache.broker.tally import Tally
from cellcache.config.scenario import Scenario
from cellcache.coordinator.estimates import (
    CoordinatorState,
    Evidence,
    counters,
    informed,
    learn,
    only,
)
from cellcache.planning.bundles import Bundles


class Observer:
    """Gathers reports between rounds. Ids that the scenario lacks are passed over."""

    def __init__(
        self,
        scenario: Scenario,
        state: CoordinatorState,
        memory: float,
        save: Callable[[CoordinatorState], None] | None = None,
    ) -> None:
        self.scenario = informed(scenario, state)
        self._given = scenario
        self._state = state
        self._memory = memory
        self._save = save
        self._files = {file.id for file in scenario.files}
        self._helpers = {helper.id for helper in scenario.helpers}
        self._users = {user.id for user in scenario.users or ()}
        self._sequences: dict[tuple[str | None, int], int] = {}  # by sender, the latest last
        self._evidence = Evidence()
        self._period = 0
        self._open_demand = counters()  # a period that is under way would look like a lull
        self._moving, self._crowd = Tally(), Tally()

    def observe(self, report: Report) -> None:
        """Take a report, unless it has been taken before."""
        helper = report.helper if isinstance(report, Observations) else None
        latest = self._sequences.pop((helper, report.session), 0)
        self._sequences[helper, report.session] = max(latest, report.sequence)
        if len(self._sequences) > 2 * len(self._helpers) + 100:
            del self._sequences[next(iter(self._sequences))]
        if report.sequence <= latest:
            return
        self._moving.add(report.moving)
        self._crowd.add(report.crowd)
        self._note_demand(report)
        if isinstance(report, Observations):
            if starts := only(report.starts, self._files):
                self._evidence.starts[report.helper].update(starts)
            for source, count in only(report.handovers, self._helpers).items():
                self._evidence.moves[source][report.helper] += int(count)

    def update(
        self, number: int, offline: Container[str], bundles: Bundles | None = None
    ) -> Callable[[], Scenario]:
        """Return the work of folding in all reports so far, and of saving the round's number."""
        evidence, self._evidence = self._evidence, Evidence()
        return partial(self._fold, evidence, number, offline, bundles)

    def take_outcomes(self) -> tuple[Outcomes, Outcomes]:
        """Return how moving users and the crowd have fared since the last call."""
        outcomes = self._moving.outcomes(), self._crowd.outcomes()
        self._moving, self._crowd = Tally(), Tally()
        return outcomes

    def _note_demand(self, report: Report) -> None:
        if report.demand and report.period > self._period:
            self._evidence.periods += bool(self._open_demand)
            for user, requests in self._open_demand.items():
                self._evidence.demand[user].update(requests)
            self._period, self._open_demand = report.period, counters()
        for user in report.demand.keys() & self._users:
            self._open_demand[user].update(only(report.demand[user], self._files))

    def _fold(
        self, evidence: Evidence, number: int, offline: Container[str], bundles: Bundles | None
    ) -> Scenario:
        if evidence != Evidence():
            self._state = learn(
                self._state,
                self.scenario,
                evidence,
                memory=self._memory,
                offline=offline,
                bundles=bundles,
            )
            self.scenario = informed(self._given, self._state)
        if self._save:
            self._save(self._state.model_copy(update={"round": number}))
        return self.scenario
