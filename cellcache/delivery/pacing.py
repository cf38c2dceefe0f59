"""Work that goes on beside a server: chores in the background, and reports at a steady pace."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any

from cellcache.broker.tasks import task_group

REPORT_SECONDS = 0.2


class Chores:
    """Tasks that any request may start, and that outlive it."""

    def __init__(self, group: asyncio.TaskGroup) -> None:
        self._group: asyncio.TaskGroup | None = group
        self._tasks: set[asyncio.Task[object]] = set()

    @property
    def is_open(self) -> bool:
        return self._group is not None

    def start(self, chore: Coroutine[Any, Any, object]) -> None:
        assert self._group is not None
        task = self._group.create_task(chore)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def stop(self) -> None:
        self._group = None
        for task in self._tasks:
            task.cancel()


@asynccontextmanager
async def chores() -> AsyncIterator[Chores]:
    """Run chores until the block ends. If one fails, the block fails with its error."""
    async with task_group() as group:
        started = Chores(group)
        try:
            yield started
        finally:
            started.stop()


class Paced:
    """Calls `action` at once if it has rested for `seconds`, and else once when it has."""

    def __init__(self, action: Callable[[], None], seconds: float) -> None:
        self.seconds = seconds
        self._action, self._done_at = action, float("-inf")
        self._timer: asyncio.TimerHandle | None = None

    def soon(self) -> None:
        if self._timer is None:
            if (wait := self._done_at + self.seconds - time.monotonic()) > 0:
                self._timer = asyncio.get_running_loop().call_later(wait, self.now)
            else:
                self.now()

    def now(self) -> None:
        self.cancel()
        self._done_at = time.monotonic()
        self._action()

    def cancel(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
