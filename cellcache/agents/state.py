"""What a helper stores, and the file that keeps it across restarts."""

import hashlib
from pathlib import Path
from typing import Self

from cellcache.broker.topics import escape
from cellcache.config.documents import Document
from cellcache.config.plan import Holdings


class HelperState(Document):
    """The allocation that a helper adopted last, and what it needs to serve from it."""

    round: int = 0
    step: int = 0
    allocation: Holdings = {}
    pins: list[str] = []
    sizes: dict[str, int] = {}
    slot_bytes: int = 0
    bandwidth: int = 0
    draining: bool = False

    def within(self, cache: int) -> Self:
        """Return the state with only as many files as fit a cache, the pins first."""
        pins, kept, room = set(self.pins), {}, float(cache)
        for file in sorted(self.allocation, key=lambda file: file not in pins):
            if (stored := self.allocation[file] * self.sizes[file]) <= room:
                kept[file], room = self.allocation[file], room - stored
        still_pinned = [file for file in self.pins if file in kept]
        return self.model_copy(update={"allocation": kept, "pins": still_pinned})


def helper_folder(state: Path, helper: str) -> Path:
    """Return a helper's own folder. The hash keeps ids apart where letter case is ignored."""
    digest = hashlib.sha256(helper.encode()).hexdigest()[:12]
    return state / "helpers" / f"{escape(helper)[:60]}-{digest}"
