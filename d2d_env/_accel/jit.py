"""Compilation with numba: cached where possible, and announced when it takes time."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from d2d_env._accel.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # No folder is writable, or the source cannot be read.
        dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile on first use. There is no `fastmath`: masks and limits hold infinities."""
    return _compile(function, _nrt=True)


def kernel(function: Function) -> Function:
    """As `compiled`, for code that allocates nothing. Without reference counts, threads share no cache lines."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """As `kernel`, but merged into its callers, which spares copying whole records on every call."""
    return _compile(function, _nrt=False, forceinline=True)


def macro(function: Function) -> Function:
    """As `inlined`, but merged before types are known. Only such a function can give a `kernel` part of an array."""
    return _compile(function, inline="always")


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("d2d_"):
            self.announced = True
            print("d2d-env: compiling numerical kernels (once; later runs load them from a cache)", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
