"""What a helper has seen since its last report."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from cellcache.broker.tally import Tally, most_missed, saturated

LISTED_REQUESTS = 100_000
"""Past this many between two reports, web clients' requests are counted but not listed."""


@dataclass
class Notes:
    """The counts of an `Observations` message, while they are still being added up."""

    moving: Tally = field(default_factory=Tally)
    crowd: Tally = field(default_factory=Tally)
    starts: Counter[str] = field(default_factory=Counter)
    handovers: Counter[str] = field(default_factory=Counter)
    demand: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    missed: Counter[str] = field(default_factory=Counter)

    def fields(self) -> dict[str, Any]:
        """Return them as the message has them."""
        return {
            "moving": self.moving.outcomes(),
            "crowd": self.crowd.outcomes(),
            "starts": saturated(self.starts),
            "handovers": saturated(self.handovers),
            "demand": {user: saturated(files) for user, files in self.demand.items()},
            "missed": most_missed(self.missed),
        }
