"""Arrays in HDF5 files, which include MATLAB's -v7.3. Links to other files are never followed."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.files.arrays.array_file import ArrayFile, check_array_count, check_size, decoding

_MATLAB_VERSION_2 = (b"\x00\x02IM", b"\x02\x00MI")
"""Bytes 124 to 127 of a -v7.3 file, in either byte order. Its text may name any version of MATLAB."""
_DEEPEST = 32
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def is_hdf5(start: bytes) -> bool:
    """By a file's first 128 bytes."""
    return start.startswith((b"\x89HDF", b"MATLAB 7.3")) or start[124:128] in _MATLAB_VERSION_2


def _text(attribute: Any) -> str:
    words = np.ravel(attribute).tolist()
    return ",".join(word.decode(errors="replace") if isinstance(word, bytes) else str(word) for word in words)


def _is_numeric(dtype: np.dtype[Any]) -> bool:
    if dtype.names == ("real", "imag"):
        return dtype["real"].kind in "iuf" and dtype["imag"].kind in "iuf"
    return dtype.kind in "biufc"


class Hdf5File(ArrayFile):
    """An array in a group is named by its path. MATLAB stores axes in reverse, and they are turned back."""

    kind = "an HDF5"

    def __init__(self, path: Path, is_matlab: bool) -> None:
        import h5py

        super().__init__()
        self._path = path
        self.is_matlab = is_matlab
        self._visited = 0
        with decoding(self.kind), h5py.File(path, "r", locking=False) as file:
            self._list_group(file, "")

    def _list_group(self, group: Any, prefix: str) -> None:
        import h5py

        if prefix.count("/") > _DEEPEST:
            raise InputError(f"Groups are nested too deeply: the limit is {_DEEPEST}.")
        for key in group:
            if key.startswith("#"):  # MATLAB keeps the insides of cells and objects under #refs# and #subsystem#.
                continue
            name = prefix + key
            self._visited = self._visited + 1
            check_array_count(self._visited)
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                self.others[name] = "a link, which is not followed"
            elif "MATLAB_sparse" in group[key].attrs:
                self.others[name] = "a sparse matrix; full() makes it dense"
            elif isinstance(group[key], h5py.Group):
                self._list_group(group[key], f"{name}/")
            elif isinstance(group[key], h5py.Dataset):
                self._list_dataset(name, group[key])

    def _list_dataset(self, name: str, dataset: Any) -> None:
        matlab_class = _text(dataset.attrs.get("MATLAB_class", "double"))
        if dataset.external or dataset.is_virtual:
            self.others[name] = "data in other files, which are not opened"
        elif dataset.shape is None or "MATLAB_empty" in dataset.attrs:
            self.others[name] = "nothing"
        elif not matlab_class.startswith(_MATLAB_NUMBERS):
            self.others[name] = f"MATLAB {matlab_class:.40} data"
        elif not _is_numeric(dataset.dtype):
            self.others[name] = "text or records"
        else:
            self.shapes[name] = dataset.shape[::-1] if self.is_matlab else dataset.shape
            stated = {"axes": dataset.attrs.get("axes", dataset.attrs.get("DIMENSION_LABELS"))}
            stated["units"] = dataset.attrs.get("units", dataset.attrs.get("unit"))
            self.labels[name] = {key: _text(value) for key, value in stated.items() if value is not None}

    def _load(self, names: list[str]) -> dict[str, Array]:
        import h5py

        arrays = {}
        with h5py.File(self._path, "r", locking=False) as file:
            for name in names:
                check_size(math.prod(file[name].chunks or ()))
                array = np.asarray(file[name][()])
                array = array["real"] + 1j * array["imag"] if array.dtype.names else array
                arrays[name] = array.T if self.is_matlab else array
        return arrays
