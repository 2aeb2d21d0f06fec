"""Plain threads for kernels that release the GIL. Unlike numba's own pool, this one survives a fork."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="d2d")


def run_shares(function: Callable[..., None], shares: Sequence[tuple[Any, ...]], *common: Any) -> None:
    """Call `function(*share, *common)` for every share, the first on this thread."""
    if len(shares) == 1:
        function(*shares[0], *common)
        return
    others = [_pool(os.getpid()).submit(function, *share, *common) for share in shares[1:]]
    try:
        function(*shares[0], *common)
    finally:
        wait(others)
    for other in others:
        other.result()
