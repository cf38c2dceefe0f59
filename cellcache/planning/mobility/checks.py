"""Checks on arrays that arrive in a message. Each raises `InputError`."""

from typing import Any

from numpy.typing import NDArray

from cellcache.config.errors import InputError

MAX_CELLS = 50_000_000
"""The largest array that a question may make a helper build."""


def require(condition: object, fault: str) -> None:
    """Raise the fault unless the condition holds."""
    if not condition:
        raise InputError(fault)


def check(name: str, array: NDArray[Any], shape: tuple[int | None, ...], most: float) -> None:
    """Check an array's shape, where None is any length, and that it lies within [0, most]."""
    if array.ndim != len(shape) or any(
        wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    ):
        raise InputError(f"{name} has the wrong shape, {array.shape}")
    if array.size and not 0 <= array.min() <= array.max() <= most:
        raise InputError(f"{name} has a value outside [0, {most}]")
