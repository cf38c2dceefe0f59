"""What was understood of the input, and what was skipped."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

log = logging.getLogger(__name__)


@dataclass
class InputReport:
    """Collects facts for the user. A trace may be thousands of files, so nothing is said twice."""

    progress: Callable[[str], None] = lambda _doing: None
    facts: list[tuple[str, str]] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    """The number of rows, by cause."""
    rows_read: int = 0
    _first_skipped: dict[str, str] = field(default_factory=dict)
    _warned: set[str] = field(default_factory=set)

    def note(self, topic: str, fact: str) -> None:
        if (topic, fact) not in self.facts:
            self.facts.append((topic, fact))

    def warn(self, place: str, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s: %s", place, message)

    def skip(self, count: int, cause: str, first_place: str | None = None) -> None:
        """Count skipped rows. Those with a place get a warning from `warn_of_skipped`."""
        self.skipped[cause] += count
        if first_place:
            self._first_skipped.setdefault(cause, first_place)

    def warn_of_skipped(self) -> None:
        for cause, place in self._first_skipped.items():
            log.warning(
                "skipped %s, from %s: %s", counted(self.skipped[cause], "row"), place, cause
            )
        self._first_skipped.clear()


def counted(count: int, noun: str) -> str:
    """Return a phrase like "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(value: object) -> str:
    """Return a value from a user's file, made short and safe for a terminal."""
    text = "" if value is None else str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def some(values: Sequence[object], most: int = 3) -> str:
    """Return the first few values, and the number of the others."""
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(quoted, values[:most])) + more
