"""Which policy the fleet is under, when it may fill, and the forecast that outlives each round."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Self

from cellcache.broker.messages.delivery import OriginStatus
from cellcache.broker.messages.rounds import Allocation
from cellcache.config.documents import Document
from cellcache.config.hours import Hours
from cellcache.config.scenario import Helper, Scenario
from cellcache.config.settings import Operation
from cellcache.config.state import StateFile
from cellcache.coordinator.membership import name_some
from cellcache.planning.policies.forecaster import Forecaster, ForecasterState

log = logging.getLogger(__name__)

SURVEY_ROUNDS = 30
"""Working out who passes each helper is slow, so learned movement is taken in this seldom."""


class GuideState(Document):
    """What the coordinator has learned from the helpers' reports."""

    forecaster: ForecasterState


class Guide:
    """The forecaster belongs to the thread that works out a round."""

    def __init__(
        self,
        scenario: Scenario,
        operation: Operation,
        state: GuideState | None = None,
        save: Callable[[GuideState], None] | None = None,
    ) -> None:
        self.forecaster = Forecaster(operation.period, state.forecaster if state else None)
        self._given, self._operation, self._save = scenario, operation, save
        self._hours = Hours.parse(operation.fill_hours or "0-24")
        self._could_fill = self._may_fill()
        self._origin: OriginStatus | None = None
        self._surveyed: tuple[list[Helper], int] = [], 0  # the helpers, and the round
        self._unguided: set[str] = set()

    @classmethod
    def restored(cls, scenario: Scenario, operation: Operation) -> Self:
        """Return a guide that keeps what it learns in the state folder, if there is one."""
        if operation.state is None:
            return cls(scenario, operation)
        file = StateFile(GuideState, operation.state / "coordinator" / "policy")
        return cls(scenario, operation, file.found, file.save)

    def policy(self, held: Iterable[Allocation] = ()) -> str:
        """Return the operator's policy or, by default, the one that suits the content.

        Until the origin is heard, helpers' word counts: a plan would displace all that they hold.
        """
        upstream = self._origin.upstream if self._origin else any(h.upstream for h in held)
        return self._operation.policy or ("guided" if upstream else "plan")

    def hear(self, origin: OriginStatus) -> bool:
        """Take the origin's status, and say whether it changes the policy."""
        before = self.policy()
        if self._origin is None or origin.supersedes(self._origin):
            self._origin = origin
        return self.policy() != before

    def operation(self) -> Operation:
        """Return the pace of the fleet, with no budget outside the fill hours."""
        may_fill = self._may_fill()
        return self._operation if may_fill else self._operation.model_copy(update={"budget": 0})

    def have_hours_begun(self) -> bool:
        """Say, once, that the fill hours have begun. A long period might pass them by."""
        could_fill, self._could_fill = self._could_fill, self._may_fill()
        return self._could_fill and not could_fill

    def survey(self, learned: Scenario, helpers: list[Helper], round: int) -> None:
        """Tell the forecaster of the helpers as they are now, and of how users move.

        The rest of `learned` knows only the scenario's files. The forecaster finds that by itself.
        """
        surveyed, then = self._surveyed
        if helpers == surveyed and (round < then + SURVEY_ROUNDS or learned.mobility is None):
            return
        self._surveyed, mobility = (helpers, round), self._given.mobility
        if mobility and learned.mobility:
            mobility = mobility.model_copy(update={"transitions": learned.mobility.transitions})
        self.forecaster.survey(
            self._given.model_copy(update={"helpers": helpers, "mobility": mobility})
        )

    def pool(self, reports: Mapping[str, Allocation]) -> None:
        """Take a round's reports. What any other helper holds is no longer counted on."""
        for helper in self._given.helpers:
            if (reply := reports.get(helper.id)) and reply.demand:
                self.forecaster.take(helper.id, reply.demand)
            else:
                self.forecaster.leave(helper.id)

    def save(self) -> None:
        if self._save:
            self._save(GuideState(forecaster=self.forecaster.state()))

    def warn_of(self, unguided: set[str]) -> None:
        """Name, once, the helpers that are too old to follow guidance."""
        if unguided - self._unguided:
            log.warning(
                "these helpers can only hold a plan, so they keep what they have and learn "
                "nothing until you upgrade them: %s",
                name_some(unguided - self._unguided),
            )
        self._unguided = unguided

    def _may_fill(self) -> bool:
        now = time.localtime(time.time())
        return self._hours.includes(3600 * now.tm_hour + 60 * now.tm_min)
