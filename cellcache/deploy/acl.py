"""Who may use which topics. The rules follow from the senders that the messages name."""

from collections.abc import Iterable
from typing import NamedTuple

from cellcache.broker.messages.bundles import BundleChanges, SharedCatalogue
from cellcache.broker.messages.delivery import OriginStatus
from cellcache.broker.topics import KINDS, Subscription, escape, prefix


class Account(NamedTuple):
    """A user of the broker."""

    site: str
    role: str
    """A message's `SENDER`, or any other word for a user who only reads."""
    helper: str | None = None

    @property
    def username(self) -> str:
        """A name that no other account of any site has, in ASCII without `:` or spaces."""
        name = f"{self.role}-{escape(self.helper)}" if self.helper else self.role
        return f"{name}@{escape(self.site)}"

    @property
    def writes(self) -> list[str]:
        kinds = [kind for kind in KINDS if self.role in kind.SENDER.split(", ")]
        return [Subscription(kind, self.helper).filter(self.site) for kind in kinds]

    @property
    def reads(self) -> list[str]:
        if self.helper is None:
            return [prefix(self.site) + "#"]
        own = f"{prefix(self.site)}helpers/{escape(self.helper)}/#"
        shared = (OriginStatus, SharedCatalogue, BundleChanges)
        return [own, *(Subscription(kind).filter(self.site) for kind in shared)]


def acl_file(accounts: Iterable[Account]) -> str:
    """Return Mosquitto's `acl_file`. Those of several sites can be joined end to end."""
    # No `pattern` lines: they would hold for the users of every site on the broker.
    lines = []
    for account in accounts:
        lines.append(f"user {account.username}")
        lines += [f"topic read {topics}" for topics in account.reads]
        lines += [f"topic write {topics}" for topics in account.writes]
        lines.append("")
    return "\n".join(lines) + "\n"
