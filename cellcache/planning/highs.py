"""The one door to HiGHS, for linear and mixed-integer programs.

Keep coefficients near 1: with sizes in bytes HiGHS calls feasible models infeasible. Its answers
hold only to about 1e-6, so round them and check them before use.
"""

import ctypes
import math
import os
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, redirect_stdout, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from cellcache.config.arrays import Bools, Floats

T = TypeVar("T")

_OPTIMAL, _INFEASIBLE = 0, 2  # scipy's status codes


@dataclass(frozen=True)
class HighsResult:
    """What HiGHS found and what it proved."""

    solution: Floats | None
    """None if the model is infeasible, or if a limit came before any solution."""
    bound: float
    """No solution costs less. It is -inf if nothing was proven, and inf if none exists."""
    optimal: bool
    """Whether the solution is proven to be within the requested gap."""


def minimise(
    cost: Floats,
    constraints: Sequence[LinearConstraint],
    *,
    upper: Floats | float,
    lower: Floats | float = 0.0,
    integral: Bools | bool = False,
    time_limit: float | None = None,
    node_limit: int | None = None,
    gap: float = 0.0,
) -> HighsResult:
    """Minimise `cost @ x` over `lower <= x <= upper`, with the `integral` variables whole.

    `gap` is relative; HiGHS also stops at an absolute gap of 1e-6. Unlike `time_limit`, in
    seconds, `node_limit` gives the same answer on every run. HiGHS releases the GIL, and several
    threads may call this at once.
    """
    if not len(cost):  # scipy refuses a model without variables
        return HighsResult(np.zeros(0), 0.0, optimal=True)
    options: Any = {"mip_rel_gap": gap}
    if time_limit is not None:
        options["time_limit"] = max(time_limit, 0.0)
    if node_limit is not None:
        options["node_limit"] = node_limit
    integrality = np.broadcast_to(integral, len(cost)).astype(np.uint8)
    with _MUTED:
        result = _interruptibly(
            lambda: milp(
                cost,
                constraints=constraints,
                integrality=integrality,
                bounds=Bounds(lower, upper),
                options=options,
            )
        )
    optimal = result.status == _OPTIMAL
    bound = result.mip_dual_bound if np.any(integral) else result.fun if optimal else None
    if bound is None or math.isnan(bound):
        bound = math.inf if result.status == _INFEASIBLE else -math.inf
    return HighsResult(result.x, float(bound), optimal)


def _interruptibly(solve: Callable[[], T]) -> T:
    """Keep the main thread out of HiGHS, where it would not notice Ctrl-C until the end."""
    if threading.current_thread() is not threading.main_thread():
        return solve()
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(solve())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join()
    return future.result()


class _MutedStdout:
    """Discards what C code prints while any thread is inside, and lets Python's prints through.

    HiGHS prints stray lines whatever its options say, and they would break `--json`.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            if self._inside == 1:
                with suppress(OSError):  # a process without a standard output needs no care
                    self._mute()

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                self._undo.close()

    def _mute(self) -> None:
        # Closed only once nobody holds it: another thread may be in the middle of a print.
        real = os.fdopen(os.dup(1), "w", buffering=1, closefd=False)
        weakref.finalize(real, os.close, real.fileno())
        self._undo.callback(real.flush)
        if (own := sys.__stdout__) is not None and own is sys.stdout:
            own.flush()
            real.reconfigure(encoding=own.encoding, errors=own.errors)
            self._undo.enter_context(redirect_stdout(real))
        self._undo.callback(os.dup2, real.fileno(), 1)
        # C buffers its output, and would otherwise write it once the real one is back.
        self._undo.callback(ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush, None)
        null = os.open(os.devnull, os.O_WRONLY)
        os.dup2(null, 1)
        os.close(null)


_MUTED = _MutedStdout()
