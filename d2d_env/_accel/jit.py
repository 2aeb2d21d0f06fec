"""Compilation with numba: cached where possible, and announced when it takes time."""

import gc
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.core import event
from numba.core.registry import CPUDispatcher

from d2d_env._accel.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
_QUIET_S = 600


class _Dispatcher(CPUDispatcher):
    """numba's, with two changes that nearly halve the time that it takes to compile."""

    @cached_property
    def _twin(self) -> CPUDispatcher:
        """It has no wrapper for Python, which would unpack every array of every record."""
        return CPUDispatcher(self.py_func, targetoptions=self.targetoptions | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> Any:
        """Compiled code calls the twin."""
        return self._twin._numba_type_

    def compile(self, signature: Any) -> Any:
        """The compiler makes millions of objects, which the garbage collector would scan again and again."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if was_collecting:
                gc.enable()


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = _Dispatcher(function, targetoptions=options)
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


def _first_in_a_while() -> bool:
    """Whether no process has compiled lately. A command's workers, and the commands after it, share one notice."""
    with suppress(RuntimeError, OSError):  # No folder is writable.
        marker = Path(KernelCache(_compile).cache_path, "last-compiled")
        is_recent = marker.exists() and time.time() - marker.stat().st_mtime < _QUIET_S
        marker.touch()
        return not is_recent
    return True


class _Announcer(event.Listener):
    has_compiled = False

    def on_start(self, started: Any) -> None:
        if self.has_compiled or not started.data["dispatcher"].py_func.__module__.startswith("d2d_"):
            return
        self.has_compiled = True
        if _first_in_a_while():
            print("d2d-env: compiling numerical kernels as they are needed. Later runs reuse them.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
