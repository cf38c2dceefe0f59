"""What the origin takes from the scenario: each helper's range, and each user's helpers."""

import asyncio
import logging
from collections.abc import Sequence
from pathlib import Path

from cellcache.config.errors import InputError
from cellcache.config.scenario import Scenario
from cellcache.config.state import StateFile
from cellcache.delivery.ranges import OriginState, assign_ranges, spare_range
from cellcache.inputs.loading import load

log = logging.getLogger(__name__)

LOOK_SECONDS = 1


class HelperDirectory:
    """It grows while the origin runs, so that a new helper needs no restart."""

    def __init__(self, scenario: Scenario, folder: Path | None) -> None:
        self._file = StateFile(OriginState, folder) if folder else None
        self.ranges = dict(self._file.found.ranges) if self._file and self._file.found else {}
        self.in_range: dict[str, Sequence[str]] = {}
        self._adopt(scenario, assign_ranges(scenario, self.ranges))

    def admit(self, helper: str) -> None:
        """Give a range to a helper that has been heard from, if the scenario has given none."""
        if helper not in self.ranges:
            self.ranges[helper] = spare_range(self.ranges)
            self._save()

    async def follow(self, path: Path) -> None:
        """Read the scenario's file again whenever it changes."""
        seen = _stamp(path)
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            if seen != (seen := _stamp(path)) and seen:
                try:
                    scenario = await asyncio.to_thread(load, path)
                except InputError as error:
                    log.warning("keeping the earlier scenario: %s", error)
                    continue
                ranges = await asyncio.to_thread(assign_ranges, scenario, dict(self.ranges))
                self._adopt(scenario, ranges)
                log.info("read %s again: it has %d helpers", path, len(scenario.helpers))

    def _adopt(self, scenario: Scenario, ranges: dict[str, int]) -> None:
        self.ranges |= ranges
        self.in_range = {user.id: user.helpers for user in scenario.users or ()}
        self._save()

    def _save(self) -> None:
        if self._file:
            self._file.save(OriginState(ranges=self.ranges))


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_ino, status.st_size, status.st_mtime_ns) if path.is_file() else None
