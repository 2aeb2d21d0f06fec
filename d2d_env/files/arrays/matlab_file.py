"""Arrays in .mat files up to -v7.

SciPy loads them, but cannot list a workspace that holds a string, a table or another object. So the variables' headers
are read here, after MathWorks, "MAT-File Format".
"""

import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import IO

from d2d_env.base.arrays import Array
from d2d_env.files.arrays.array_file import ArrayFile, decoding

_COMPRESSED = 15
_OPAQUE = 17
_NUMBERS = range(6, 16)
_HEADER_BYTES = 4096
_CLASSES = {
    1: "MATLAB cell data; cat(4, c{:}) stacks cells",
    2: "MATLAB struct data; save(file, '-struct', name) saves the fields",
    4: "text",
    5: "a sparse matrix; full() makes it dense",
}


def _element(stream: IO[bytes], order: str) -> bytes:
    """The data of the next element. Up to four bytes share the eight of their tag."""
    tag = stream.read(8)
    kind, size = struct.unpack(f"{order}II", tag)
    return tag[4 : 4 + (kind >> 16)] if kind >> 16 else stream.read(size + -size % 8)[:size]


class MatlabFile(ArrayFile):
    kind = "a MATLAB"
    is_matlab = True

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        with decoding(self.kind), open(path, "rb") as file:
            header = file.read(128)
            if 0 in header[:4]:
                self._list_version_4()
                return
            if header[126:] not in (b"IM", b"MI"):
                raise ValueError("it lacks the header")
            while file.peek(1):
                self._list(file, "<" if header[126:] == b"IM" else ">")
            if file.tell() > path.stat().st_size + 7:
                raise ValueError("its last variable is incomplete")

    def _list(self, file: IO[bytes], order: str) -> None:
        kind, size = struct.unpack(f"{order}II", file.read(8))
        end = file.tell() + size
        start = file.read(min(size, _HEADER_BYTES))
        stream = io.BytesIO(zlib.decompressobj().decompress(start, _HEADER_BYTES)[8:] if kind == _COMPRESSED else start)
        array_class = struct.unpack_from(f"{order}I", _element(stream, order))[0] & 0xFF
        sizes = b"" if array_class == _OPAQUE else _element(stream, order)
        name = _element(stream, order).decode("latin-1")
        if name and array_class in _NUMBERS:  # The variable without a name holds the objects' insides.
            self.shapes[name] = struct.unpack(f"{order}{len(sizes) // 4}I", sizes)
        elif name:
            self.others[name] = _CLASSES.get(array_class, "a MATLAB string, table or other object")
        file.seek(end)

    def _list_version_4(self) -> None:
        from scipy.io import whosmat

        for name, shape, kind in whosmat(self._path, appendmat=False):
            if kind == "double":
                self.shapes[name] = tuple(map(int, shape))
            else:
                self.others[name] = f"MATLAB {kind} data"

    def _load(self, names: list[str]) -> dict[str, Array]:
        from scipy.io import loadmat  # Importing scipy.io costs 0.2 s.

        with warnings.catch_warnings(action="error"):  # scipy only warns of a variable that it cannot read.
            found = loadmat(self._path, appendmat=False, variable_names=names, spmatrix=False)
        return {name: found[name] for name in names}
