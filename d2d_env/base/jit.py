"""Compilation with numba: cached where possible, and announced when it takes time."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install folder nor the user's cache folder is writable.
        return cast(Function, numba.njit(**options)(function))


def compiled(function: Function) -> Function:
    """Compile on first use. There is no `fastmath`: masks and limits hold infinities."""
    return _compile(function, _nrt=True)


def kernel(function: Function) -> Function:
    """As `compiled`, for code that allocates nothing. Without reference counts, threads share no cache lines."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """As `kernel`, but merged into its callers, which spares copying whole records on every call."""
    return _compile(function, _nrt=False, forceinline=True)


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("d2d_"):
            self.announced = True
            print("d2d-env: compiling numerical kernels (once; later runs load them from a cache)", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
