"""Users' requests, and the reports of how they fared."""

from typing import Literal

from cellcache.broker.messages.base import (
    Amount,
    Bytes,
    FileSize,
    HelperMessage,
    Message,
    Number,
    Record,
)
from cellcache.config.plan import Fraction
from cellcache.config.scenario import Id

Cause = Literal["out_of_range", "not_cached", "bandwidth", "incomplete", "offline"]


class Request(Record):
    """A moving user's contact with a helper, or a stationary user's requests for a file."""

    user: Id
    file: Id
    size: FileSize
    moving: bool = True
    count: Number = 1
    """How many such requests there are."""
    previous: Id | None = None
    """The helper of the slot before, or the one that a stationary user tried before, if any."""
    collected: Fraction = 0
    """The share of the file collected so far."""
    contacts: Number = 0
    """How many earlier slots of this download were spent at this helper."""
    last: bool = False
    """This is the last slot, so this helper records the outcome."""
    onward: bool | None = None
    """A stationary user who is not served here will try another helper, so it is no miss yet."""


class Miss(Record):
    """A request that began at this helper and was left incomplete. Its file passes through."""

    file: Id
    size: FileSize


class Requests(HelperMessage):
    """A batch of requests. A batch that is sent again is answered again, and counted once."""

    TOPIC = "helpers/+/requests"
    SENDER = "replay"

    batch: Number
    period: Number
    """When the users' current period began, in milliseconds of Unix time."""
    requests: list[Request]
    misses: list[Miss] | None = None
    """How earlier requests ended. If absent, a helper takes its own shortfalls for misses."""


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
    missed: dict[Id, Number] | None = None
    """The files that were missed most often, and how often. The first release does not say."""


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


KINDS: tuple[type[Message], ...] = (Requests, Responses, Observations, MacroObservations)
