"""What the coordinator has published for all to read: the scenario, the tables, the summary."""

import time
from collections.abc import Iterable

from cellcache.broker.messages.base import Message
from cellcache.broker.messages.rounds import CurrentScenario, Routes, Statistics, Summary
from cellcache.config.plan import COMPLETE, Holdings, Plan, Route
from cellcache.config.scenario import Scenario

LIFETIME_PERIODS = 3


class Publisher:
    """A commit replaces every routing table. Between commits, routes can only be withdrawn."""

    def __init__(self, session: int, period: float) -> None:
        self.summary: Summary | None = None
        self._session = session
        self._period = period
        self._scenario: CurrentScenario | None = None
        self._tables: dict[str, Routes] = {}
        self._round = self._step = 0
        self._inherited = False  # another coordinator's tables stand, which we have not seen

    def commit(self, scenario: Scenario, plan: Plan, summary: Summary) -> list[Message]:
        """Return the messages of a commit. The summary comes last: it vouches for the rest."""
        self.summary, self._inherited = summary, False
        self._round, self._step = summary.round, summary.step
        messages: list[Message] = []
        if self._scenario is None or self._scenario.scenario is not scenario:
            self._scenario = CurrentScenario(round=summary.round, scenario=scenario)
            messages.append(self._scenario)
        if plan.routes is not None:
            tables: dict[str, list[Route]] = {helper.id: [] for helper in scenario.helpers}
            for route in plan.routes:
                tables[route.helper].append(route)
            messages += [self._table(helper, routes) for helper, routes in tables.items()]
        return [*messages, summary]

    def prepare(self, steps: Iterable[Statistics]) -> list[Message]:
        """Return what must precede some steps: the withdrawal of routes to what they evict."""
        orders = ((step.helper, step.adopt) for step in steps if step.adopt is not None)
        return [table for helper, keeping in orders for table in self.withdraw(helper, keeping)]

    def withdraw(self, helper: str, keeping: Holdings) -> list[Routes]:
        """Withdraw a helper's routes to all but the whole files that it is `keeping`."""
        whole = {file for file, share in keeping.items() if share >= COMPLETE}
        if table := self._tables.get(helper):
            routes = [route for route in table.routes if route.file in whole]
            if len(routes) == len(table.routes):
                return []
        elif self._inherited and not whole:
            routes = []
        else:
            return []
        self._step += 1
        return [self._table(helper, routes)]

    def restate(self) -> list[Message]:
        """Return all that stands, for a broker that may have lost it."""
        if self._scenario is None or self.summary is None:
            return []
        return [self._scenario, *self._tables.values(), self.summary]

    def hear(self, summary: Summary) -> list[Message]:
        """Take another coordinator's summary: correct it if it is behind, else give way to it."""
        if self.summary and summary.round <= self.summary.round:
            return self.restate()
        self.summary, self._scenario, self._tables = None, None, {}
        self._round, self._step = summary.round, summary.step
        self._inherited = summary.macro_bytes is not None
        return []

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
