"""Reading and writing networks. docs/file-formats.md describes the formats."""

import importlib
from typing import Any

from d2d_env.files.loading import read_network_file
from d2d_env.files.saved import save_network

__all__ = ["load_network", "read_network_file", "save_network"]


def __getattr__(name: str) -> Any:
    """`load_network` needs the tasks, which build on this package, so it lives in `d2d_env.loading`."""
    if name != "load_network":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("d2d_env.loading").load_network
