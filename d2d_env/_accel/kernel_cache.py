"""numba's cache, made safe against upgrades and full disks.

numba stamps a function with its own file alone, although it compiles in the functions and constants of other files.
Here the cache's file names carry a digest of all that source, so code of another version is never found.
"""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_IMPORT = re.compile(rb"^from (d2d_[\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _read(module: str) -> tuple[bytes, tuple[str, ...]]:
    """A module's source, and what it imports from this project. Packages hold no kernels, and are not followed."""
    loaded = sys.modules.get(module)
    path = getattr(loaded, "__file__", None)
    if path is None or hasattr(loaded, "__path__"):
        return b"", ()
    source = Path(path).read_bytes()
    imported = []
    for origin, names in _IMPORT.findall(source):
        imported += [origin, *(origin + b"." + name for name in re.findall(rb"\w+", names))]
    return source, tuple(name.decode() for name in imported if name.decode() in sys.modules)


@cache
def source_digest(module: str) -> str:
    """Of a module's source, and of every module of this project that it imports, directly or not."""
    modules = [module]
    for each in modules:
        modules += [name for name in dict.fromkeys(_read(each)[1]) if name not in modules]
    return hashlib.sha256(b"".join(_read(each)[0] for each in modules)).hexdigest()[:16]


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = f"{self._impl.filename_base}.{source_digest(function.__module__)}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._impl.locator.get_source_stamp())

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # A damaged file can raise anything. Compiling again is always right.
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            try:
                super().save_overload(signature, compiled)
            except OSError:
                raise
            except Exception:  # The index is damaged.
                self.flush()
                super().save_overload(signature, compiled)
