"""From a path to networks, whatever the file's format."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from d2d_env.base.errors import InputError
from d2d_env.files.array_files import MAX_FILE_BYTES, ArrayFile
from d2d_env.files.device_json import read_device_json
from d2d_env.files.devices import deployment_of
from d2d_env.files.file_options import FileOptions, how_to_set
from d2d_env.files.gains import read_gains
from d2d_env.files.positions_csv import read_positions_csv
from d2d_env.files.saved import HEADER, read_saved
from d2d_env.files.text import check_file, read_text
from d2d_env.model.deployment import Deployment
from d2d_env.model.network import Network

_ARRAY_SUFFIXES, _TEXT_SUFFIXES = (".npz", ".npy", ".mat"), (".csv", ".tsv", ".txt", ".json")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_file(given: str | os.PathLike[str], options: FileOptions) -> tuple[Sequence[Network | Deployment], bool]:
    """The file's contents, and whether they are a stack."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A network file is given by its path, not by this {type(given).__name__}.")
    path = Path(os.path.expanduser(given))
    suffix = path.suffix.lower()
    if suffix in _TEXT_SUFFIXES:
        text = read_text(path, options.encoding, advice=f", or {how_to_set('encoding', 'cp1252')} or the like")
        with _naming(path):
            if suffix == ".json":
                options.allow_only("a device file", "noise_w", "max_power_w", "encoding")
                return [deployment_of(read_device_json(text), options)], False
            options.allow_only("positions", "noise_w", "max_power_w", "decimal", "encoding")
            return [deployment_of(read_positions_csv(text, options.decimal, str(path)), options)], False
    check_file(path, MAX_FILE_BYTES)
    with _naming(path):
        if suffix not in _ARRAY_SUFFIXES:
            raise InputError(f"A network file must be one of {', '.join(_ARRAY_SUFFIXES + _TEXT_SUFFIXES)}.")
        file = ArrayFile(path)
        if HEADER not in file.shapes:
            return read_gains(file, options)
        options.allow_only("a saved network")
        return read_saved(file)


def read_network_file(path: str | os.PathLike[str], /, **file_options: Any) -> list[Network | Deployment]:
    """Networks if `save_network` wrote the file; otherwise deployments, which a task completes as `network=`."""
    return list(read_file(path, FileOptions.of(file_options))[0])
