"""joblib's Ray back end, on an existing cluster or on a private one that stays on loopback."""

import logging
import os
import socket
import tempfile
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, chdir, contextmanager
from importlib.util import find_spec
from typing import Any
from unittest.mock import patch
from urllib.parse import urlsplit

from d2d_env import InputError
from d2d_env._accel.threads import available_cores

_LOCAL_ENVIRONMENT = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
"""Despite its name, the second setting holds Ray to loopback on every system."""
_STORE_BYTES = 256 * 2**20


def _start_local(num_cpus: int, cleanup: ExitStack) -> None:
    import ray

    cleanup.enter_context(patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False))
    # With the dashboard and reporting off, Ray would still start a process that queries cloud metadata addresses.
    with patch("ray._private.node.Node.start_api_server"):
        ray.init(
            "local",
            num_cpus=num_cpus,
            include_dashboard=False,
            object_store_memory=_STORE_BYTES,
            logging_level=logging.ERROR,
        )


def _check_reachable(address: str) -> None:
    """Ray itself would keep trying a wrong address for many minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not (parts.hostname and parts.port):
            raise ValueError(address)
        socket.create_connection((parts.hostname, parts.port), timeout=10).close()
    except ValueError:
        raise InputError(f"--ray takes local, auto, HOST:PORT or ray://HOST:PORT, not {address!r}.") from None
    except OSError as error:
        raise InputError(f"No Ray cluster answers at {address}: {error.strerror or error}.") from None


def _connect(address: str) -> None:
    if address != "auto":
        _check_reachable(address)
    import ray

    try:
        ray.init(address, logging_level=logging.ERROR)
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise InputError(f"Cannot use the Ray cluster at {address}: {error}") from None


def _backend() -> Any:
    from ray.exceptions import RayError
    from ray.util.joblib.ray_backend import RayBackend

    class StreamingBackend(RayBackend):
        """Hands results over as they finish, and reports a dead worker as joblib's own back end does."""

        supports_return_generator = True

        def retrieve_result_callback(self, result: Any) -> Any:
            if isinstance(result, RayError):
                raise BrokenExecutor(str(result))
            if isinstance(result, Exception):
                raise result
            return super().retrieve_result_callback(result)

    return StreamingBackend(nesting_level=0, ray_remote_args={"num_cpus": 1})


@contextmanager
def ray_backend(address: str, jobs: int) -> Iterator[tuple[Any, int]]:
    """Yields a joblib back end and its number of workers. Afterwards it stops only a cluster that it started.

    A program that has already called `ray.init` keeps that connection.
    """
    if find_spec("ray") is None:
        raise InputError('--ray needs the ray extra. In a clone of the project: pip install ".[ray]"')
    with ExitStack() as cleanup:
        # Ray makes workers search its driver's folder first, where a user's rich.py would replace the library.
        empty = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="d2d-"))
        if address == "local":
            cleanup.enter_context(patch.dict(os.environ, _LOCAL_ENVIRONMENT))
        import ray

        if not ray.is_initialized():
            cleanup.callback(ray.shutdown)
            with chdir(empty):
                if address == "local":
                    _start_local(max(2, available_cores() if jobs == -1 else jobs), cleanup)
                else:
                    _connect(address)
        num_cpus = int(ray.cluster_resources().get("CPU", 0))
        if num_cpus < max(jobs, 2):
            raise InputError(f"The Ray cluster has {num_cpus} CPUs, but this run needs {max(jobs, 2)}.")
        yield _backend(), num_cpus if jobs == -1 else jobs
