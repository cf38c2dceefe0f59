"""What the coordinator has published for all to read: catalogue, scenario, tables, summary."""

import time
from collections.abc import Iterable, Mapping

from cellcache.broker.bundlings import Bundling, Bundlings
from cellcache.broker.messages.base import Message
from cellcache.broker.messages.rounds import CurrentScenario, Routes, Statistics, Summary
from cellcache.config.plan import COMPLETE, Plan, Route
from cellcache.config.scenario import Scenario

LIFETIME_PERIODS = 3


class Publisher:
    """A commit replaces every routing table. Between commits, routes can only be withdrawn."""

    def __init__(self, session: int, period: float) -> None:
        self.summary: Summary | None = None
        self.bundling: Bundling | None = None
        """The latest that was published."""
        self.bundlings = Bundlings()
        """Those by which helpers' allocations can be read."""
        self._session = session
        self._period = period
        self._scenario: CurrentScenario | None = None
        self._tables: dict[str, Routes] = {}
        self._round = self._step = 0
        self._inherited = False  # another coordinator's tables stand, which we have not seen

    def commit(
        self, scenario: Scenario | CurrentScenario, plan: Plan, summary: Summary
    ) -> list[Message]:
        """Return the messages of a commit. The summary comes last: it vouches for the rest."""
        self.summary, self._inherited = summary, False
        self._round, self._step = summary.round, summary.step
        messages: list[Message] = []
        if isinstance(scenario, Scenario):
            scenario = CurrentScenario(round=summary.round, scenario=scenario)
        if self._scenario is None or self._scenario.scenario is not scenario.scenario:
            self._scenario = scenario
            messages.append(self._scenario)
        if plan.routes is not None:
            tables: dict[str, list[Route]] = {helper.id: [] for helper in scenario.scenario.helpers}
            for route in plan.routes:
                tables[route.helper].append(route)
            messages += [self._table(helper, routes) for helper, routes in tables.items()]
        return [*messages, summary]

    def prepare(self, steps: Iterable[Statistics], bundling: Bundling | None) -> list[Message]:
        """Return what must precede some steps: what is new in the bundling that they name, and
        the withdrawal of routes to the files that they evict.
        """
        messages = self._share(bundling) if bundling else []
        for step in steps:
            keeping = bundling.holdings(step.bundled) if bundling and step.bundled else step.adopt
            if keeping is not None:
                messages += self.withdraw(step.helper, keeping)
        return messages

    def withdraw(self, helper: str, keeping: Mapping[str, float]) -> list[Routes]:
        """Withdraw a helper's routes to all but the whole files that it is `keeping`."""
        if table := self._tables.get(helper):
            routes = [route for route in table.routes if keeping.get(route.file, 0) >= COMPLETE]
            if len(routes) == len(table.routes):
                return []
        elif self._inherited and not any(share >= COMPLETE for share in keeping.values()):
            routes = []
        else:
            return []
        self._step += 1
        return [self._table(helper, routes)]

    def shared(self) -> list[Message]:
        """Return the catalogue and its changes, if there are any."""
        return [self.bundling.catalogue, self.bundling.changes] if self.bundling else []

    def restate(self) -> list[Message]:
        """Return all that stands, for a broker that may have lost it."""
        if self._scenario is None or self.summary is None:
            return self.shared()
        return [*self.shared(), self._scenario, *self._tables.values(), self.summary]

    def hear(self, summary: Summary) -> list[Message]:
        """Take another coordinator's summary: correct it if it is behind, else give way to it."""
        if self.summary and summary.round <= self.summary.round:
            return self.restate()
        self.summary, self.bundling, self._scenario, self._tables = None, None, None, {}
        self._round, self._step = summary.round, summary.step
        self._inherited = summary.macro_bytes is not None
        return []

    def _share(self, bundling: Bundling) -> list[Message]:
        before, self.bundling = self.bundling, bundling
        self.bundlings.add(bundling)
        if before is None or before.catalogue.name != bundling.catalogue.name:
            return self.shared()
        return [] if before.name == bundling.name else [bundling.changes]

    def _table(self, helper: str, routes: list[Route]) -> Routes:
        self._tables[helper] = Routes(
            helper=helper,
            round=self._round,
            step=self._step,
            session=self._session,
            routes=routes,
            period_seconds=self._period,
            expires_at=time.time() + LIFETIME_PERIODS * self._period,
        )
        return self._tables[helper]
