"""One user's request, as it goes from helper to helper."""

from collections.abc import Sequence
from dataclasses import dataclass

from cellcache.broker.messages.requests import Cause, Request
from cellcache.broker.tally import Tally
from cellcache.config.plan import COMPLETE
from cellcache.replay.user_link import Addressed


@dataclass
class MovingRequest:
    """A moving user's request, from its first slot to its deadline."""

    user: str
    file: str
    size: int
    walk: Sequence[str]
    slot: int = 0
    collected: float = 0

    @property
    def has_ended(self) -> bool:
        return self.slot == len(self.walk)

    def contact(self) -> Addressed:
        """Return what to ask in this slot, and of whom."""
        walk, slot = self.walk, self.slot
        return walk[slot], Request(
            user=self.user,
            file=self.file,
            size=self.size,
            previous=next(filter(None, reversed(walk[:slot])), None),
            collected=self.collected,
            contacts=walk[:slot].count(walk[slot]),
            last=slot == len(walk) - 1,
        )

    def advance(self, share: float | None, outcomes: Tally, unseen: Tally) -> None:
        """Take a slot's share, None if no helper answered. After the last, count the outcome."""
        self.slot += 1
        self.collected = min(1, self.collected + (share or 0))
        if self.has_ended:
            missed = self.collected < COMPLETE
            outcomes.count(1, self.size, "incomplete" if missed else None)
            if share is None:
                unseen.count(1, self.size, "offline" if missed else None)


class StationaryRequest(MovingRequest):
    """A stationary user's request. Its `walk` is the helpers to try, until one serves it."""

    def contact(self) -> Addressed:
        walk, slot = self.walk, self.slot
        return walk[slot], Request(
            user=self.user,
            file=self.file,
            size=self.size,
            moving=False,
            previous=walk[slot - 1] if slot else None,
            onward=slot < len(walk) - 1 or None,
        )

    def advance(self, share: float | None, outcomes: Tally, unseen: Tally) -> None:
        self.slot += 1
        if share:
            self.collected, self.slot = 1, len(self.walk)
            outcomes.count(1, self.size)
        elif self.has_ended:
            cause: Cause = "not_cached" if share is not None else "offline"
            outcomes.count(1, self.size, cause if self.walk[0] else "out_of_range")
            if share is None:
                unseen.count(1, self.size, cause if self.walk[0] else "out_of_range")
