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
from cellcache.broker.messages.bundles import BundleChanges, HeldBundles, Omitted, SharedCatalogue
from cellcache.broker.messages.guidance import Guidance
from cellcache.broker.messages.requests import Outcomes
from cellcache.config.plan import Figures, Holdings, Route
from cellcache.config.scenario import Id, Scenario
from cellcache.planning.mobility.exchange import Answer, Question
from cellcache.planning.policies.exchange import DemandReport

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
    bundled: HeldBundles | None = None
    """Under `--compact`, in place of those three. A helper that lacks the bundling answers with
    what it holds already."""
    wants_bundling: bool | None = None
    """The coordinator cannot read the helper's `bundled`, so the answer is to bring its key."""
    slot_bytes: Bytes = 0
    """The rate planned with: the helper's own, or the scenario's if it announced none."""
    bandwidth: Bytes = 0
    """The bandwidth planned with, likewise."""
    guidance: Guidance | None = None
    """Under `guided` and `prefetch`, in place of a question or an allocation."""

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
    bundled: HeldBundles | None = None
    """Under `--compact`, in place of those two."""
    catalogue: SharedCatalogue | None = None
    """With `changes`, the bundling of `bundled`, if the coordinator has asked for it."""
    changes: BundleChanges | None = None
    stored_bytes: Bytes = 0
    seconds: Seconds = 0
    """The time that the helper spent on its mathematics in this round."""
    learns: bool | None = None
    """Requests decide what it holds, so this changes between rounds and may name any file."""
    upstream: bool | None = None
    """Its files come from a web server."""
    demand: DemandReport | None = None
    """In reply to guidance with no forecast: the files asked for since the last such reply."""
    fill_bytes: Bytes | None = None
    """In reply to a forecast: the bytes that it has decided to fetch ahead."""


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
    """Under `--compact`, an outline: it has a file for each bundle, and nobody's own demand."""
    omitted: Omitted | None = None
    """Present if the scenario is an outline."""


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
    policy: str = "plan"
    """Under `guided` and `prefetch` there is no plan, and so there are no planned figures."""
    half_life_seconds: Seconds | None = None
    """Under those: the age at which a request counts half in the forecast."""
    unguided: list[Id] | None = None
    """Under those: the helpers that are too old to follow guidance, and keep what they hold."""


KINDS: tuple[type[Message], ...] = (
    Statistics,
    Proposal,
    Allocation,
    Routes,
    CurrentScenario,
    Summary,
    SharedCatalogue,
    BundleChanges,
)
