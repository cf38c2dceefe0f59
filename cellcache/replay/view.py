"""What users can know of the fleet: who is there, what they hold, and where routes lead."""

from cellcache.broker.agent import Actions, Agent, StatusClaim
from cellcache.broker.expansion import Expander
from cellcache.broker.messages.base import Message
from cellcache.broker.messages.requests import Responses
from cellcache.broker.messages.rounds import Allocation, CurrentScenario, Routes, Summary
from cellcache.broker.messages.statuses import HelperStatus, ReplayStatus
from cellcache.broker.topics import Subscription
from cellcache.config.scenario import Scenario


class View(Agent):
    """Keeps the latest of each retained topic, and the responses to the batch under way."""

    # The summary is last, so that all else that was retained has come when it does.
    subscriptions = (
        *Expander.subscriptions,
        Subscription(Responses),
        Subscription(HelperStatus),
        Subscription(Allocation),
        Subscription(Routes),
        Subscription(CurrentScenario),
        Subscription(Summary),
    )

    tick_seconds = 10

    def __init__(self) -> None:
        self.claim = StatusClaim("the replay")
        self.scenario: Scenario | None = None
        self.summary: Summary | None = None
        self.statuses: dict[str, HelperStatus] = {}
        self.online: set[str] = set()
        self.tables: dict[str, Routes] = {}
        self.batch = 0
        self.responses: dict[str, Responses] = {}
        self.moved_bytes = 0
        """All that was fetched ahead in the rounds that have been committed while we listen."""
        self._pins: dict[str, set[str]] = {}
        self._expander = Expander()
        self._learners: set[str] = set()

    def connecting(self) -> Message:
        self.claim.connection += 1
        return ReplayStatus(online=False, **self.claim.fields(self.tick_seconds))

    def connected(self, now: float) -> Actions:
        return self.tick(now)

    def tick(self, now: float) -> Actions:
        return [ReplayStatus(online=True, **self.claim.fields(self.tick_seconds))]

    def receive(self, message: Message, now: float, *, retained: bool = False) -> Actions:
        for expanded in self._expander.expand(message):
            self._note(expanded)
        return []

    def _note(self, message: Message) -> None:
        match message:
            case Responses() if message.batch == self.batch:
                self.responses[message.helper] = message
            case HelperStatus(helper=helper):
                known = self.statuses.get(helper)
                if known is None or message.supersedes(known, given_up=helper not in self.online):
                    self.statuses[helper] = message
                    (self.online.add if message.online else self.online.discard)(helper)
            case Allocation():
                self._pins[message.helper] = set(message.pins)
                (self._learners.add if message.learns else self._learners.discard)(message.helper)
            case Routes():
                self.tables[message.helper] = message
            case CurrentScenario():
                self.scenario = message.scenario
            case Summary():
                if self.summary and message.round > self.round:
                    self.moved_bytes += message.moved_bytes
                self.summary = message

    @property
    def round(self) -> int:
        """The latest round that was committed."""
        return self.summary.round if self.summary else 0

    def learns(self, helper: str) -> bool:
        """Say whether requests decide what a helper holds, so that its word may be outdated."""
        return helper in self._learners

    def has_more_than(self, responses: int) -> bool:
        return len(self.responses) > responses

    def holds(self, helper: str, file: str) -> bool:
        """Say whether a helper has a file pinned for the crowd."""
        return file in self._pins.get(helper, ())
