"""Tasks, threads and open files: what a process that runs agents must look after."""

import asyncio
import sys
import threading
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from cellcache.config.errors import CellcacheError

T = TypeVar("T")


@asynccontextmanager
async def task_group() -> AsyncIterator[asyncio.TaskGroup]:
    """A `TaskGroup` that raises its first failure as itself, so that callers can catch it."""
    try:
        async with asyncio.TaskGroup() as tasks:
            yield tasks
    except BaseExceptionGroup as group:
        first = group.exceptions[0]
        raise first from first.__cause__


@asynccontextmanager
async def running(*services: Coroutine[Any, Any, object]) -> AsyncIterator[None]:
    """Run services for as long as the block. If one fails, the block fails with its error."""
    async with task_group() as tasks:
        started = [tasks.create_task(service) for service in services]
        yield
        for task in started:
            task.cancel()


class Worker:
    """Runs functions one at a time, off the event loop, which must keep answering the broker.

    Unlike an executor's, its thread is a daemon: a service can stop in the middle of a solve.
    """

    def __init__(self) -> None:
        self._queue: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._lock = threading.Lock()
        self._busy = False

    async def run(self, work: Callable[[], T]) -> T:
        future: Future[T] = Future()
        with self._lock:
            self._queue.append((work, future))
            if not self._busy:
                self._busy = True
                threading.Thread(target=self._drain, daemon=True).start()
        return await asyncio.wrap_future(future)

    def _drain(self) -> None:
        while True:
            with self._lock:
                self._busy = bool(self._queue)
                if not self._busy:
                    return
                work, future = self._queue.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except BaseException as error:
                    future.set_exception(error)


def allow_open_files(connections: int) -> None:
    """Raise the limit on open files, which at the usual 1,024 is too low for a large fleet."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = connections + 64
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise CellcacheError(
            f"this needs about {needed} open files, and the limit is {hard}: "
            "raise it with `ulimit -Hn`, or spread the helpers over more processes"
        )
    for limit in (needed, hard):  # macOS refuses its own hard limit
        if soft != resource.RLIM_INFINITY and (limit > soft or limit == resource.RLIM_INFINITY):
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))


def run_loop(main: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run`, on the selector loop that aiomqtt needs and Windows does not default to."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(main)


def run_blocking(main: Coroutine[Any, Any, T]) -> T:
    """`run_loop`, even where this thread has a loop already, as a notebook's does."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(run_loop, main).result()
    return run_loop(main)
