"""Counting what happens to requests, for the next report."""

from collections import Counter
from dataclasses import dataclass, field
from typing import TypeVar

from cellcache.broker.messages.base import MAX_NUMBER
from cellcache.broker.messages.requests import Cause, Outcomes

K = TypeVar("K")

MOST_MISSED = 100


@dataclass
class Tally:
    """Outcomes that are still being added up."""

    requests: int = 0
    misses: Counter[Cause] = field(default_factory=Counter)
    served_bytes: int = 0
    missed_bytes: int = 0

    def count(self, requests: int, size: int, cause: Cause | None = None) -> None:
        """Count requests that were served or, if there is a cause, missed."""
        self.requests += requests
        if cause is None:
            self.served_bytes += requests * size
        elif requests:
            self.misses[cause] += requests
            self.missed_bytes += requests * size

    def count_bytes(self, sent: int, *, missed: bool) -> None:
        """Count bytes apart from their request, of which a client may take any part."""
        if missed:
            self.missed_bytes += sent
        else:
            self.served_bytes += sent

    def add(self, outcomes: Outcomes) -> None:
        """Add what another has reported."""
        self.requests += outcomes.requests
        self.misses.update(outcomes.misses)
        self.served_bytes += outcomes.served_bytes
        self.missed_bytes += outcomes.missed_bytes

    def outcomes(self) -> Outcomes:
        """Return the counts. They saturate, so that a peer's absurd ones cannot stop us."""
        return Outcomes(
            requests=min(self.requests, MAX_NUMBER),
            misses=saturated(self.misses),
            served_bytes=min(self.served_bytes, MAX_NUMBER),
            missed_bytes=min(self.missed_bytes, MAX_NUMBER),
        )


def saturated(counts: Counter[K]) -> dict[K, int]:
    """Return counts that fit a message."""
    return {key: min(count, MAX_NUMBER) for key, count in counts.items()}


def most_missed(misses: Counter[str]) -> dict[str, int]:
    """Return the files that a report has room to name."""
    return {file: min(n, MAX_NUMBER) for file, n in misses.most_common(MOST_MISSED) if n}
