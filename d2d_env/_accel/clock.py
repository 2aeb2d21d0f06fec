"""A CPU clock that stands still while numba compiles a function or loads it from its cache."""

import time
from typing import Any

from numba.core import event


class _Compilation(event.Listener):
    depth = 0
    seconds = 0.0
    since = 0.0

    def on_start(self, started: Any) -> None:
        if self.depth == 0:
            self.since = time.process_time()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.process_time() - self.since


_compilation = _Compilation()
event.register("numba:compiler_lock", _compilation)


def working_seconds() -> float:
    """This process's CPU time so far, less compilation."""
    return time.process_time() - _compilation.seconds
