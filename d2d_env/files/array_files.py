"""Named arrays of numbers in .npy, .npz and .mat files. Sizes are checked first, and nothing is unpickled."""

import math
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_NUMBERS = 100_000_000
MAX_DROPS = 100_000
_MAX_ARRAYS = 1000
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def check_size(numbers: int, drops: int = 1) -> None:
    if numbers > MAX_NUMBERS:
        raise InputError(f"The arrays hold {numbers:,} numbers, over the limit of {MAX_NUMBERS:,} for one file.")
    if drops > MAX_DROPS:
        raise InputError(f"There are {drops:,} drops, over the limit of {MAX_DROPS:,} for one file.")


@contextmanager
def _decoding(kind: str) -> Iterator[None]:
    """numpy, zipfile, zlib and scipy report damaged data with a dozen unrelated exceptions."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"The file is cut short, damaged or not a {kind} file ({cause}).") from None


class ArrayFile:
    """A file's table of contents. `read` fetches arrays by name."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.shapes: dict[str, tuple[int, ...]] = {}
        """Of the arrays of numbers."""
        self.others: dict[str, str] = {}
        """What each other variable holds."""
        with open(path, "rb") as file:
            start = file.read(128)
        self.is_zip, is_npy = start.startswith(b"PK"), start.startswith(npy.MAGIC_PREFIX)
        self.is_matlab = not (self.is_zip or is_npy) and path.suffix.lower() == ".mat"
        self._kind = "MATLAB" if self.is_matlab else "NumPy"
        if start.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
            raise InputError("HDF5 (-v7.3) and Octave text files cannot be read: use save(file, 'gain', '-v7').")
        with _decoding(self._kind):
            if self.is_matlab:
                self._list_matlab()
            elif self.is_zip:
                self._list_zip()
            else:
                with open(path, "rb") as file:
                    self._list_npy("gain", file)

    def _list_npy(self, name: str, file: IO[bytes]) -> None:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if min(shape, default=0) < 0:
            raise ValueError("an axis has a negative length")
        if dtype.kind in "biufc":
            self.shapes[name] = shape
        else:
            self.others[name] = "pickled objects, which are never loaded" if dtype.hasobject else "text or records"

    def _list_zip(self) -> None:
        with zipfile.ZipFile(self.path) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            if len(members) > _MAX_ARRAYS:
                raise InputError(f"There are {len(members):,} arrays, over the limit of {_MAX_ARRAYS:,}: stack them.")
            for member in members:
                with archive.open(member) as file:
                    self._list_npy(member.removesuffix(".npy"), file)

    def _list_matlab(self) -> None:
        from scipy.io import whosmat  # Importing scipy.io costs 0.2 s.

        for name, shape, kind in whosmat(self.path, appendmat=False):
            if kind.startswith(_MATLAB_NUMBERS):
                self.shapes[name] = tuple(map(int, shape))
            else:
                self.others[name] = f"MATLAB {kind} data"

    def read(self, names: Iterable[str]) -> dict[str, Array]:
        names = list(names)
        for name in self.others.keys() & names:
            raise InputError(f"{name!r} holds {self.others[name]}. Save it as a plain array of numbers.")
        check_size(sum(math.prod(self.shapes[name]) for name in names))
        with _decoding(self._kind):
            if self.is_matlab:
                from scipy.io import loadmat

                with warnings.catch_warnings(action="error"):  # scipy only warns of a variable that it cannot read.
                    found = loadmat(self.path, appendmat=False, variable_names=names, spmatrix=False)
                return {name: found[name] for name in names}
            if not self.is_zip:
                return dict.fromkeys(names, np.load(self.path, allow_pickle=False))
            with np.load(self.path, allow_pickle=False) as archive:
                return {name: archive[f"{name}.npy"] for name in names}
