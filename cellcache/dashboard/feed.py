"""Changes of the state, in batches, for any number of browser tabs."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Callable
from typing import Any, NamedTuple

from cellcache.dashboard.history import Json

BATCH_SECONDS = 0.25
REST_PER_WORK = 5  # with a huge fleet, batches come less often and the broker is still heard


class _Entry(NamedTuple):
    value: Any
    version: int
    """The batch in which the value last changed."""


class Feed:
    """Remembers when each section of the state, and each helper's row, last changed.

    A tab takes all that has changed since it last looked. Nothing is queued for it, so one that
    stalls costs no memory and holds back nobody.
    """

    def __init__(self, state: Callable[[], Json]) -> None:
        self._state = state
        self._sections: dict[str, _Entry] = {}
        self._rows: dict[str, _Entry] = {}
        self._version = 0
        self._due = 0.0

    async def follow(self) -> AsyncIterator[str]:
        """Yield the whole state as JSON, and then what changes in it. `ids` lists the fleet."""
        seen = 0
        while True:
            if time.monotonic() >= self._due:
                self._refresh()
            changes = {name: e.value for name, e in self._sections.items() if e.version > seen}
            if rows := [entry.value for entry in self._rows.values() if entry.version > seen]:
                changes["helpers"] = rows
            seen = self._version
            if changes:
                yield json.dumps(changes, separators=(",", ":"))
            await asyncio.sleep(self._due - time.monotonic())

    def _refresh(self) -> None:
        started = time.thread_time()
        sections = self._state()
        rows = {row["id"]: row for row in sections.pop("helpers")}
        self._version += 1
        self._sections = self._dated(sections | {"ids": list(rows)}, self._sections)
        self._rows = self._dated(rows, self._rows)
        work = time.thread_time() - started
        self._due = time.monotonic() + max(BATCH_SECONDS, REST_PER_WORK * work)

    def _dated(self, values: Json, known: dict[str, _Entry]) -> dict[str, _Entry]:
        return {
            key: old
            if (old := known.get(key)) and old.value == value
            else _Entry(value, self._version)
            for key, value in values.items()
        }
