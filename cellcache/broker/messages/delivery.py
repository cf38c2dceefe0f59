"""Where real bytes are served, what is really on disk, and what has gone wrong."""

from cellcache.broker.messages.base import Bytes, HelperMessage, Message, Number, Record
from cellcache.broker.messages.bundles import HeldBundles
from cellcache.broker.messages.statuses import Status
from cellcache.config.plan import Holdings
from cellcache.config.scenario import Id


class Traffic(Record):
    """What a server has done since its session began. A viewing is one request."""

    hits: Number = 0
    """The requests that it answered from its own disk."""
    misses: Number = 0
    """The requests that it passed through, or that a helper sent on to the origin."""
    hit_bytes: Bytes = 0
    miss_bytes: Bytes = 0
    """The bytes that it passed through to clients."""
    fills: Number = 0
    """The files and coded parts that it has stored."""
    fill_bytes: Bytes = 0
    """The bytes that it fetched ahead, with no client waiting for them."""
    upstream_bytes: Bytes = 0
    """All that it fetched: a helper from the origin, and the origin from the web server."""


class Trouble(Record):
    """Something that is wrong now."""

    kind: str
    """`upstream`, `disk_full`, `not_filling` or `address`. Later versions may add others."""
    detail: str
    """The cause, as a sentence for the operator."""
    helper: Id | None = None
    """For `address`: the helper that does not answer the origin."""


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
    bundled: HeldBundles | None = None
    """Under `--compact`, in place of `held`: the bundles of which all that is planned is there."""
    pins: list[Id] = []
    """The pinned files that are whole on disk, for which the crowd can be sent here."""
    filled: bool = False
    """The store matches the allocation of this round."""
    learns: bool = False
    """Its policy may store a file that a miss brings past."""
    stored_bytes: Bytes | None = None
    """The bytes of files and coded parts that are on disk. The first release does not say."""
    stored_files: Number | None = None
    traffic: Traffic | None = None
    troubles: list[Trouble] = []
    purged: Number | None = None
    """The number of the latest purge that it has carried out."""


class OriginStatus(Status):
    """Whether the origin server is there, and where. Also its will and its heartbeat."""

    TOPIC = "origin/status"
    SENDER = "origin"

    address: str
    """The base URL of its HTTP server."""
    upstream: bool = False
    """The files come from a web server, and not from a folder."""
    locked: bool = False
    """Files are given only for a signed link."""
    stored_bytes: Bytes | None = None
    """In front of a web server: the bytes in the origin's own cache."""
    traffic: Traffic | None = None
    troubles: list[Trouble] = []
    purged: Number | None = None
    """The number of the latest purge. A helper that is behind asks the origin what it missed."""
    purge_tickets: list[str] = []
    """The tickets of the latest purges that it has carried out."""


class Purge(Message):
    """An operator's order to drop files everywhere."""

    TOPIC = "origin/purge"
    SENDER = "operator"

    ticket: Id
    """A random word, by which the origin's status confirms the order."""
    paths: list[Id]
    """Each may be percent-encoded or not."""


KINDS: tuple[type[Message], ...] = (Inventory, OriginStatus, Purge)
