"""Where real bytes are served, and what is really on disk."""

from cellcache.broker.messages.base import HelperMessage, Message, Number
from cellcache.broker.messages.statuses import Status
from cellcache.config.plan import Holdings
from cellcache.config.scenario import Id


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


KINDS: tuple[type[Message], ...] = (Inventory, OriginStatus)
