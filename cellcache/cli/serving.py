"""Running a service until it ends or a signal stops it."""

import asyncio
import gc
import signal
from collections.abc import Coroutine
from types import FrameType
from typing import Any, TypeVar

from cellcache.broker.tasks import run_loop

T = TypeVar("T")

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def serve(main: Coroutine[Any, Any, T]) -> T:
    """Run `main`. On SIGTERM or Ctrl-C, let it clean up, and then pass the signal on."""
    received: list[int] = []
    handlers = {number: signal.getsignal(number) for number in _SIGNALS}

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    async def stoppable() -> T:
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        assert task is not None

        def stop(number: int, _frame: FrameType | None) -> None:
            if not received:
                loop.call_soon_threadsafe(task.cancel)
            received.append(number)

        for number in _SIGNALS:
            signal.signal(number, stop)
        return await main

    # A large fleet keeps a million objects alive. By default, Python would spend a fifth of a
    # round in looking them over.
    gc.freeze()
    gc.set_threshold(50_000)
    try:
        return run_loop(stoppable())
    finally:
        restore()
        if received:
            signal.raise_signal(received[0])
