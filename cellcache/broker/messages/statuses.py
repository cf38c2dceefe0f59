"""Who is there: each service's status, which is also its will and its heartbeat."""

from pydantic import Field

from cellcache.broker.messages.base import Bytes, HelperMessage, Message, Number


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
    abilities: list[str] = []
    """What it can do that the first release could not. It is sent nothing that needs more.
    `bundles`: solve on bundles of files, and adopt an allocation by bundle."""


class Drain(HelperMessage):
    """An operator's wish to take a helper out of the plan, or to put it back."""

    TOPIC = "helpers/+/drain"
    SENDER = "operator"
    RETAINED = True

    draining: bool


class ReplayStatus(Status):
    """Whether a replay is playing. Also its will and its heartbeat."""

    TOPIC = "replay/status"
    SENDER = "replay"


class CoordinatorStatus(Status):
    """Whether the coordinator is there. Also its will and its heartbeat."""

    TOPIC = "coordinator/status"
    SENDER = "coordinator"


KINDS: tuple[type[Message], ...] = (HelperStatus, Drain, ReplayStatus, CoordinatorStatus)
