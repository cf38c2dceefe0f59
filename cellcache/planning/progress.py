"""Saying what long work is doing, to whoever wants to show it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def report(activity: str) -> None:
    """Name the work that starts now, such as "Bundling 100,000 files"."""
    if listener := _listener.get():
        listener(activity)


@contextmanager
def reporting_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Pass what is reported within the block to a function."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
