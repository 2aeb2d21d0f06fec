"""Arrays in .npy and .npz files. Nothing is unpickled."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from d2d_env.base.arrays import Array
from d2d_env.files.arrays.array_file import ArrayFile, check_array_count, decoding

SIGNATURES = (b"PK", npy.MAGIC_PREFIX)


class NumpyFile(ArrayFile):
    kind = "a NumPy"

    def __init__(self, path: Path, is_zip: bool) -> None:
        super().__init__()
        self._path, self._is_zip = path, is_zip
        with decoding(self.kind), open(path, "rb") as file:
            if is_zip:
                self._list_zip(file)
            else:
                self._list("gain", file)

    def _list(self, name: str, file: IO[bytes]) -> None:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if min(shape, default=0) < 0:
            raise ValueError("an axis has a negative length")
        if dtype.kind in "biufc":
            self.shapes[name] = shape
        else:
            self.others[name] = "pickled objects, which are never loaded" if dtype.hasobject else "text or records"

    def _list_zip(self, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            check_array_count(len(members))
            for member in members:
                with archive.open(member) as array:
                    self._list(member.removesuffix(".npy"), array)

    def _load(self, names: list[str]) -> dict[str, Array]:
        if not self._is_zip:
            return dict.fromkeys(names, np.load(self._path, allow_pickle=False))
        with np.load(self._path, allow_pickle=False) as archive:
            return {name: archive[f"{name}.npy"] for name in names}
