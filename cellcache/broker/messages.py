"""Every message of the protocol. `docs/topics.md` is generated from this module."""

from typing import Annotated, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from cellcache.config.plan import Figures, Fraction, Holdings, Route
from cellcache.config.scenario import Id, Scenario
from cellcache.planning.mobility.exchange import Answer, Question

MAX_NUMBER = 2**53  # exact in every JSON reader

Number = Annotated[int, Field(ge=0, le=MAX_NUMBER)]
Bytes = Annotated[int, Field(ge=0, le=2**62)]
FileSize = Annotated[int, Field(ge=1, le=2**62)]
Seconds = Annotated[float, Field(ge=0)]
Amount = Annotated[float, Field(ge=0)]
Cause = Literal["out_of_range", "not_cached", "bandwidth", "incomplete", "offline"]


class Record(BaseModel):
    """Unknown fields are ignored, so that a fleet can be upgraded one service at a time."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class Message(Record):
    TOPIC: ClassVar[str]
    SENDER: ClassVar[str]
    RETAINED: ClassVar[bool] = False

    round: Number = 0
    """The round that the message belongs to, or the latest that its sender knows."""
    step: Number = 0
    """The step within that round."""


class HelperMessage(Message):
    helper: Id
    """The helper in the topic."""


class Status(Message):
    RETAINED = True

    online: bool
    session: Number
    """The sender's start, in microseconds of Unix time. Of two senders, the later wins."""
    connection: Number = 0
    """Counts the session's connections, so that the will of an old one is recognised."""
    heartbeat_seconds: float = Field(10, gt=0)
    """The time until the next status. After three times this, the sender counts as gone."""

    @property
    def rank(self) -> tuple[int, int, bool]:
        """Of two statuses on one topic, the one with the higher rank is the newer."""
        return self.session, self.connection, not self.online

    @property
    def lifetime(self) -> float:
        """The seconds of silence after which the sender counts as gone."""
        return 3 * self.heartbeat_seconds

    def supersedes(self, known: "Status", *, given_up: bool = False) -> bool:
        """Say whether this is news, and not a late message."""
        # Once a later session has ended, an earlier one may speak: its clock was set back.
        took_over = self.online and (given_up or not known.online) and self.session < known.session
        return took_over or self.rank >= known.rank


class HelperStatus(Status, HelperMessage):
    """Whether a helper is there, and what it offers. Also its will and its heartbeat."""

    TOPIC = "helpers/+/status"
    SENDER = "helper"

    draining: bool = False
    """It asks to be planned around."""
    cache: Bytes
    slot_bytes: Bytes | None = None
    bandwidth: Bytes | None = None
    lat: float | None = Field(None, ge=-90, le=90)
    lon: float | None = Field(None, ge=-180, le=180)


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


class Request(Record):
    """A moving user's contact with a helper, or a stationary user's requests for a file."""

    user: Id
    file: Id
    size: FileSize
    moving: bool = True
    count: Number = 1
    """How many such requests there are."""
    previous: Id | None = None
    """The helper of the slot before; none in the first slot."""
    collected: Fraction = 0
    """The share of the file collected so far."""
    contacts: Number = 0
    """How many earlier slots of this download were spent at this helper."""
    last: bool = False
    """This is the last slot, so this helper records the outcome."""


class Requests(HelperMessage):
    """A batch of requests. A batch that is sent again is answered again, and counted once."""

    TOPIC = "helpers/+/requests"
    SENDER = "replay"

    batch: Number
    period: Number
    """When the users' current period began, in milliseconds of Unix time."""
    requests: list[Request]


class Responses(HelperMessage):
    """What a helper gave for a batch of requests."""

    TOPIC = "helpers/+/responses"
    SENDER = "helper"

    batch: Number
    given: list[Amount]
    """For each request: the share of the file if moving, else the number of requests served."""


class Outcomes(Record):
    """How finished requests fared."""

    requests: Number = 0
    misses: dict[Cause, Number] = {}
    """The requests that went to the macro station, by cause."""
    served_bytes: Bytes = 0
    missed_bytes: Bytes = 0


class Report(Message):
    session: Number
    sequence: Number
    """Rises with each report of a session, so that a repeated one is counted once."""
    period: Number = 0
    """When the period of `demand` began, in milliseconds of Unix time."""
    moving: Outcomes = Outcomes()
    crowd: Outcomes = Outcomes()
    demand: dict[Id, dict[Id, Number]] = {}
    """Stationary users' requests, by user and file."""


class Observations(Report, HelperMessage):
    """What a helper has seen since its last report."""

    TOPIC = "helpers/+/observations"
    SENDER = "helper"

    starts: dict[Id, Number] = {}
    """Moving users' requests that began here, by file."""
    handovers: dict[Id, Number] = {}
    """Users who arrived during a download, by the helper that they came from; a stay counts."""


class MacroObservations(Report):
    """Requests that ended at the macro station with no helper there to record them."""

    TOPIC = "macro/observations"
    SENDER = "replay, origin"


class Drain(HelperMessage):
    """An operator's wish to take a helper out of the plan, or to put it back."""

    TOPIC = "helpers/+/drain"
    SENDER = "operator"
    RETAINED = True

    draining: bool


class Inventory(HelperMessage):
    """Where a helper serves bytes, and what its store really holds."""

    TOPIC = "helpers/+/inventory"
    SENDER = "helper"
    RETAINED = True

    session: Number = 0
    address: str
    """The base URL of its HTTP server."""
    held: Holdings = {}
    """The fraction of each file that is on disk."""
    pins: list[Id] = []
    """The pinned files that are whole on disk, for which the crowd can be sent here."""
    filled: bool = False
    """The store matches the allocation of this round."""


class OriginStatus(Status):
    """Whether the origin server is there, and where. Also its will and its heartbeat."""

    TOPIC = "origin/status"
    SENDER = "origin"

    address: str
    """The base URL of its HTTP server."""


class ReplayStatus(Status):
    """Whether a replay is playing. Also its will and its heartbeat."""

    TOPIC = "replay/status"
    SENDER = "replay"


class CoordinatorStatus(Status):
    """Whether the coordinator is there. Also its will and its heartbeat."""

    TOPIC = "coordinator/status"
    SENDER = "coordinator"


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
    HelperStatus,
    Statistics,
    Proposal,
    Allocation,
    Routes,
    Requests,
    Responses,
    Observations,
    Drain,
    Inventory,
    MacroObservations,
    OriginStatus,
    ReplayStatus,
    CoordinatorStatus,
    CurrentScenario,
    Summary,
)
