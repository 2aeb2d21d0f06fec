"""Plain threads for kernels that release the GIL. Unlike numba's own pool, these survive a fork."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from queue import SimpleQueue
from typing import Any

import numpy as np

from d2d_env._accel.intrinsics import fetch_and_add
from d2d_env._accel.jit import inlined, kernel
from d2d_env.base.arrays import Array

_LINE = 8
"""Counters per cache line."""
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
        if not self._jobs.empty():  # It has fallen behind, and waiting jobs would keep their arrays alive.
            return
        if sys.platform == "linux" and (core := _libc().sched_getcpu()) != self._avoided:
            # Linux tends to wake a thread on its waker's core, where the two would take turns.
            self._avoided = core
            allowed = os.sched_getaffinity(0)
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


@inlined
def next_network(work: Array, thread: int, b: int) -> int:
    """The network that this thread does after `b`, which is -1 at first. It returns -1 when none is left.

    Each thread starts on a share of its own, which its cache may still hold, and then helps the others. Thread 0 gets
    its -1 only when all are done. It spins, because a core that sleeps can take a millisecond to wake.
    """
    size = work[1]
    threads = work[2]
    claim = work[3]
    if b >= 0:
        if (b + 1) % claim and b + 1 < size:
            return b + 1
        fetch_and_add(work, 0, b % claim + 1)
    share = claim * -(-size // (claim * threads))
    for turn in range(threads):
        owner = (thread + turn) % threads
        first = owner * share + fetch_and_add(work, _LINE * (owner + 1), claim)
        if first < min((owner + 1) * share, size):
            return first
    while thread == 0 and fetch_and_add(work, 0, 0) < size:
        pass
    return -1


def run_shares(
    function: Callable[..., None], size: int, threads: int | Sequence[tuple[Any, ...]], *common: Any
) -> None:
    """Call the kernel `function(thread, work, *common)` on each thread. They share `size` networks by `next_network`.

    `threads` may instead list each thread's own arguments, which come before the common ones. Only this thread's call
    is waited for: one that starts late finds nothing left.
    """
    own = [()] * threads if isinstance(threads, int) else threads
    work = _unclaimed(size, len(own)).copy()
    for thread in range(1, len(own)):
        # Views, so that a late thread still finds the arrays writable after the caller has frozen them.
        views = [each.view() if type(each) is np.ndarray else each for each in common]
        _helper(os.getpid(), thread).post(function, (thread, work, *own[thread], *views))
    function(0, work, *own[0], *common)


@lru_cache(maxsize=16)
def _unclaimed(size: int, threads: int) -> Array:
    """How many networks are done, three settings, and then how many of each share are claimed."""
    work = np.zeros(_LINE * (threads + 1), np.int64)
    work[1:4] = size, threads, max(1, size // (16 * threads))
    return work
