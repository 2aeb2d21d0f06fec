"""Reading and writing networks. docs/own-data.md describes the formats."""

from d2d_env.files.loading import load_network, read_network_file
from d2d_env.files.saved import save_network

__all__ = ["load_network", "read_network_file", "save_network"]
