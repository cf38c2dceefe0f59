"""A round of planning: its steps, the helpers' replies, and what is committed."""

from typing import Self

from pydantic import Field

from cellcache.broker.messages.base import (
    Bytes,
    FileSize,
    HelperMessage,
    Message,
    Number,
    Record,
    Seconds,
)
from cellcache.broker.messages.requests import Outcomes
from cellcache.config.plan import Figures, Holdings, Route
from cellcache.config.scenario import Id, Scenario
from cellcache.planning.mobility.exchange import Answer, Question

ROLL_CALL_STEP = 0
"""A round counts its steps from 1, which leaves this one free."""


class Statistics(HelperMessage):
    """One step of a round. A `question` is answered by a proposal, all else by an allocation.

    Step 0 is a roll call, which a helper answers with its status too.
    """

    TOPIC = "helpers/+/statistics"
    SENDER = "coordinator"

    session: Number
    """The coordinator's session."""
    question: Question | None = None
    """The helper's part of the chain and of the demand, or what its neighbours hold."""
    adopt: Holdings | None = None
    """In the last step: which of its proposals the helper is to store, with its pins."""
    pins: list[Id] = []
    """The whole files in `adopt` that the crowd is routed to."""
    sizes: dict[Id, FileSize] = {}
    """The size of each file in `adopt`."""
    slot_bytes: Bytes = 0
    """The rate planned with: the helper's own, or the scenario's if it announced none."""
    bandwidth: Bytes = 0
    """The bandwidth planned with, likewise."""

    @classmethod
    def roll_call(cls, helper: str, *, round: int, session: int) -> Self:
        """Ask a helper to say again who it is and what it holds."""
        return cls(helper=helper, round=round, session=session, step=ROLL_CALL_STEP)

    @property
    def is_roll_call(self) -> bool:
        return self.step == ROLL_CALL_STEP


class Proposal(HelperMessage):
    """A helper's answer to a question. Nothing is stored until it is adopted."""

    TOPIC = "helpers/+/proposal"
    SENDER = "helper"

    session: Number
    answer: Answer


class Allocation(HelperMessage):
    """What a helper has decided to store."""

    TOPIC = "helpers/+/allocation"
    SENDER = "helper"
    RETAINED = True

    session: Number
    allocation: Holdings = {}
    """The stored fraction of each file, pins included."""
    pins: list[Id] = []
    stored_bytes: Bytes = 0
    seconds: Seconds = 0
    """The time that the helper spent on its mathematics in this round."""


class Routes(HelperMessage):
    """A helper's routing table. `step` rises when routes are withdrawn between rounds."""

    TOPIC = "helpers/+/routes"
    SENDER = "coordinator"
    RETAINED = True

    session: Number
    routes: list[Route] = []
    period_seconds: float = Field(gt=0)
    """The period that the requests, and the helper's bandwidth, are counted over."""
    expires_at: Seconds
    """Unix time from which the table is shown as stale. It is still used."""


class CurrentScenario(Message):
    """The scenario with all that has been learned, for tools that watch. No helper reads it."""

    TOPIC = "coordinator/scenario"
    SENDER = "coordinator"
    RETAINED = True

    scenario: Scenario


class Summary(Figures, Message):
    """The last committed round, with the figures of its plan."""

    model_config = Record.model_config

    TOPIC = "coordinator/summary"
    SENDER = "coordinator"
    RETAINED = True

    session: Number
    committed_at: Seconds
    """Unix time."""
    seconds: Seconds
    """How long the round took."""
    period_seconds: float = Field(gt=0)
    storage: str
    routing: str
    helpers_online: Number
    """How many helpers the plan uses."""
    helpers_total: Number
    offline: list[Id] = []
    drained: list[Id] = []
    moved_bytes: Bytes = 0
    """What this round moves into caches over the backhaul."""
    demand_requests: Bytes | None = None
    """The crowd's requests in one period, of which `macro_requests` is a part."""
    demand_bytes: Bytes | None = None
    baseline: Figures | None = None
    """The figures of caching the most popular whole files. Live fleets only."""
    measured_moving: Outcomes = Outcomes()
    """What helpers reported since the round before."""
    measured_crowd: Outcomes = Outcomes()


KINDS: tuple[type[Message], ...] = (
    Statistics,
    Proposal,
    Allocation,
    Routes,
    CurrentScenario,
    Summary,
)
