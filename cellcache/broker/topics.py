"""Topic names. They are built and taken apart here, and nowhere else."""

from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote

from cellcache.broker.messages import delivery, requests, rounds, statuses
from cellcache.broker.messages.base import (
    HelperMessage,
    Message,
)

KINDS = (*statuses.KINDS, *rounds.KINDS, *requests.KINDS, *delivery.KINDS)

_KINDS = {kind.TOPIC: kind for kind in KINDS}


class Subscription(NamedTuple):
    """One kind of message, about one helper or about all."""

    kind: type[Message]
    helper: str | None = None
    parts_only: bool = False
    """For the sender of a retained topic, which needs to learn of left-over parts alone."""
    optional: bool = False
    """The agent can do without it, if the broker refuses."""

    def filter(self, site: str) -> str:
        return topic(site, self.kind, self.helper) + ("/+" if self.parts_only else "/#")


@lru_cache(maxsize=2**16)
def escape(text: str) -> str:
    """Percent-encode an id, so that `/`, `+`, `#` and the like stay text."""
    return quote(text, safe="")


def prefix(site: str) -> str:
    """Return what all of a site's topics start with."""
    return f"cellcache/v1/{escape(site)}/"


def topic(site: str, kind: type[Message], helper: str | None = None) -> str:
    """Return a kind's topic. Without a helper, it has a wildcard in the helper's place."""
    return prefix(site) + (kind.TOPIC.replace("+", escape(helper)) if helper else kind.TOPIC)


def topic_of(site: str, message: Message) -> str:
    """Return the topic that a message travels on."""
    helper = message.helper if isinstance(message, HelperMessage) else None
    return topic(site, type(message), helper)


def parse(site: str, name: str) -> tuple[type[Message], str, int]:
    """Return the kind of message on a topic, the topic of its part 0, and the part's number."""
    levels = name.removeprefix(prefix(site)).split("/")
    part = 0
    if levels[-1].isascii() and levels[-1].isdecimal() and not levels[-1].startswith("0"):
        part, name = int(levels.pop()), name.rpartition("/")[0]
    if len(levels) == 3:
        levels[1] = "+"
    kind = _KINDS.get("/".join(levels))
    if kind is None:
        raise ValueError("no message has this topic")
    return kind, name, part
