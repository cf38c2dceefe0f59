"""What the origin, the helpers and `fetch` tell each other over HTTP."""

import hashlib
import time
from io import BufferedIOBase
from typing import Annotated, BinaryIO, cast

from pydantic import Field

from cellcache.broker.messages.base import Bytes, Number, Record
from cellcache.broker.messages.requests import Request
from cellcache.broker.messages.rounds import Routes
from cellcache.config.errors import CellcacheError
from cellcache.config.plan import Fraction
from cellcache.config.settings import Operation
from cellcache.delivery.coding import SymbolLayout
from cellcache.delivery.http.heads import Head

HELPER_HEADER = "Cellcache-Helper"
"""On a helper's answer, and on its request to the origin: its id, percent-encoded."""
UNREACHABLE_HEADER = "Cellcache-Unreachable"
"""On a 502 or 504: it is not the web server's own, but says that the server is away."""
UNFRAMED_HEADER = "Cellcache-Unframed"
"""On a body whose end the web server marks only by hanging up, so that a cut would not show."""
GRANT_HEADER = "Cellcache-Grant"
"""On the answer to a contact: a `Grant`, as JSON."""
HELPERS = "/helpers/@"  # without the @, the id ".." would be a step up
"""A helper's address is its server's, then this, then its percent-encoded id."""
CHECKSUM_BYTES = 4
"""The origin ends a stream of stripes with their CRC-32."""

MAX_FIRST_SYMBOL = 2**24 - 2**15  # the code numbers its symbols with 24 bits

_USUAL_PERIOD: float = Operation.model_fields["period"].default

Sha256 = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class Unavailable(CellcacheError):
    """A source cannot give the right bytes now."""


class Unreachable(Unavailable):
    """The server upstream gives no answer."""

    def __init__(self, message: str, *, is_timeout: bool = False) -> None:
        super().__init__(message)
        self.is_timeout = is_timeout


class Edition(Record):
    """A file's content at one time. Symbols of different editions are never mixed."""

    file: str
    size: Bytes
    sha256: Sha256

    @property
    def layout(self) -> SymbolLayout:
        return SymbolLayout(self.size)


class Place(Record):
    """What the origin knows of a helper."""

    range_number: Number
    address: str | None
    """None while it is offline, or serves no bytes."""


class Signed(Record):
    """A request that the holder of the link key makes."""

    link: str | None = None
    """A token for the file, if the fleet has signed links."""


class Inquiry(Signed):
    """A question to the origin, about a file and those who have to do with it."""

    file: str
    helpers: list[str] = []
    user: str | None = None


class About(Record):
    """The origin's answer."""

    edition: Edition
    helpers: dict[str, Place]
    head: Head | None = None
    """What to serve the file with. Its times count from the moment of this answer."""


class Order(Signed):
    """A helper's order for symbols `start` to `stop - 1`."""

    edition: Edition
    start: Number
    stop: Number


class Contact(Signed):
    """One slot of a moving user at a helper."""

    request: Request
    sha256: Sha256
    have: dict[Number, Number] = {}
    """How many symbols the user has from the start of each range, by its first symbol."""


class Grant(Record):
    """What a helper gives in a contact: the symbols of its range that follow the user's."""

    first: int = Field(ge=0, le=MAX_FIRST_SYMBOL)
    """The first symbol of that range; 0 if the helper has the plain file."""
    share: Fraction
    """The share of the file that they stand for in the plan."""


class Ending(Record):
    """The outcome of a walk whose last helper was not there to record it."""

    size: Bytes
    complete: bool


class PurgeInquiry(Signed):
    """A helper's question: what has been purged after this number? Its token is for no file."""

    after: Number


class Purged(Record):
    """The origin's answer."""

    latest: Number
    files: list[str]
    known_since: Number
    """The origin has forgotten, or never knew, the purges up to this number."""


def sha256_of(file: BinaryIO) -> str:
    """Return the hash of all that is in an open file."""
    file.seek(0)
    return hashlib.file_digest(cast(BufferedIOBase, file), "sha256").hexdigest()


def current_period(table: Routes | None) -> int:
    """Return when the routing tables' period began, in milliseconds of Unix time."""
    seconds = table.period_seconds if table else _USUAL_PERIOD
    return round(time.time() // seconds * seconds * 1000)
