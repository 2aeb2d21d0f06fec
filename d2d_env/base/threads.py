"""Plain threads for kernels that release the GIL. Unlike numba's own pool, these survive a fork."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from queue import SimpleQueue
from typing import Any

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.intrinsics import fetch_and_add
from d2d_env.base.jit import kernel

_SPINS = 300_000
"""About a millisecond."""


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@kernel
def _linger(posted: Array, taken: int) -> None:
    for _ in range(_SPINS):
        if fetch_and_add(posted, 0, 0) > taken:
            return


class _Helper(threading.Thread):
    """Stays awake briefly after each job, as OpenMP does: a sleeping virtual core can take a millisecond to wake."""

    def __init__(self) -> None:
        super().__init__(name="d2d", daemon=True)
        self._jobs: SimpleQueue[tuple[Callable[..., None], tuple[Any, ...]]] = SimpleQueue()
        self._posted = np.zeros(1, np.int64)
        self._avoided = -1
        _linger(self._posted, -1)  # Compiled here, so that the thread is never caught compiling at exit.
        self.start()

    def run(self) -> None:
        for taken in range(1, sys.maxsize):
            function, arguments = self._jobs.get()
            function(*arguments)
            del arguments
            _linger(self._posted, taken)

    def post(self, function: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        if sys.platform == "linux" and (core := _libc().sched_getcpu()) != self._avoided:
            # Linux tends to wake a thread on its waker's core, where the two would take turns.
            self._avoided, allowed = core, os.sched_getaffinity(0)
            with suppress(OSError):
                os.sched_setaffinity(self.native_id or 0, allowed - {core} or allowed)
        self._jobs.put((function, arguments))
        self._posted[0] += 1


@cache
def _libc() -> Any:
    return ctypes.PyDLL(None)


@cache
def _helper(process: int, index: int) -> _Helper:
    return _Helper()


def run_shares(function: Callable[..., None], shares: Sequence[tuple[Any, ...]], *common: Any) -> None:
    """Call `function(*share, *common)` for every share, the first on this thread.

    The calls must divide the work among themselves, and the first must return only when all of it is done. The others
    are not waited for: one that starts late finds nothing left.
    """
    for index in range(1, len(shares)):
        _helper(os.getpid(), index).post(function, shares[index] + common)
    function(*shares[0], *common)
