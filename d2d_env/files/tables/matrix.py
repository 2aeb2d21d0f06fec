"""A matrix of gains as text or on a sheet, bare or with labels, as NumPy, MATLAB and pandas write it."""

import re

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.files.arrays.array_file import ArrayFile
from d2d_env.files.arrays.beside import OPTIONS
from d2d_env.files.arrays.gains import read_gains
from d2d_env.files.file_options import FileOptions
from d2d_env.files.tables.numbers import decimal_mark, is_number, number
from d2d_env.files.tables.sheet import Record, Sheet
from d2d_env.model.deployment import Deployment

_PART = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SPECIAL = re.compile(rf"(?i)[-+]?(?:inf|nan)|\(?(?:[-+]?{_PART} ?[-+])?[-+]? ?{_PART}[ij]\)?")
"""Infinite, undefined or complex."""


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_SPECIAL.fullmatch(cell))


def _filled(cells: list[str]) -> list[str]:
    return cells[: max((index for index, cell in enumerate(cells, 1) if cell), default=0)]


def _is_row(cells: list[str]) -> bool:
    """Numbers, perhaps after a label."""
    return len(cells) > 1 and all(map(_is_value, cells[1:20]))


def matrix_start(sheet: Sheet) -> tuple[str, int] | None:
    """The delimiter, and the line after which the matrix or its labels begin; None if most lines are no rows of one."""
    found = []
    for delimiter in sheet.delimiters:
        lines = [(line, _filled(cells)) for line, cells in sheet.head(delimiter) if any(cells)]
        rows = [index for index, (_, cells) in enumerate(lines) if _is_row(cells)]
        if len(rows) > 1 and 2 * len(rows) > len(lines) - rows[0]:
            width, above = len(lines[rows[-1]][1]), lines[max(rows[0] - 1, 0)]
            start = above[0] if len(above[1]) in (width - 1, width) and len(above[1]) > 1 else lines[rows[0]][0]
            found.append((len(rows), delimiter, start - 1))
    return max(found, key=lambda each: each[0])[1:] if found else None


def _are_labels(cells: list[str]) -> bool:
    counts = ([str(start + index) for index in range(len(cells))] for start in (0, 1))
    return not any(map(_is_value, cells)) or (len(cells) > 1 and cells in counts)


def _values(records: list[Record], decimal: str | None) -> Array:
    mark = decimal or decimal_mark(((line, cell, None) for line, cells in records for cell in cells), True)

    def value(cell: str, line: int, column: int) -> complex:
        if cell[-1:].isdigit() or not _SPECIAL.fullmatch(cell):
            return number(cell, mark, f"Line {line}: gain {column}")
        return float(cell) if cell[-1] in "fFnN" else complex(cell.lower().replace("i", "j").replace(" ", ""))

    return np.array([[value(cell, line, column) for column, cell in enumerate(cells, 1)] for line, cells in records])


def read_matrix(
    sheet: Sheet, start: tuple[str, int], options: FileOptions, doubts: list[str]
) -> tuple[list[Deployment], bool]:
    """Rows are transmitters, unless `axes` or labels such as rx0 say otherwise. Equal labels make a link."""
    options.allow_only("a matrix of gains", "axes", "units", *OPTIONS, "decimal", "encoding", "sheet")
    records = [(line, _filled(cells)) for line, cells in sheet.body(*start)]
    first = records[0][1] if records else []
    has_header = len(records) > 1 and (_are_labels(first) or (not _is_value(first[0]) and _are_labels(first[1:])))
    columns = records.pop(0)[1] if has_header else []
    rows = [cells[0] for _, cells in records]
    if _are_labels(rows):
        records = [(line, cells[1:]) for line, cells in records]
    else:
        rows = []
    width = len(records[0][1]) if records else 0
    for line, cells in (record for record in records if len(record[1]) != width):
        raise InputError(f"Line {line} has {len(cells)} gains, but line {records[0][0]} has {width}.")
    if len(records) != width and options.receiver is None:
        raise InputError(
            f"It has {len(records)} rows of {width} numbers, and so is not square: give each row's receiver, as "
            "receiver=0,0,1,... A stack of matrices goes in a .npy file."
        )
    values, columns = _values(records, options.decimal), columns[-width:]
    if rows and sorted(rows) == sorted(columns) and len(set(rows)) == len(rows):
        values = values[:, [columns.index(label) for label in rows]]
    file = ArrayFile({"gain": values})
    if rows and all(re.match("(?i)rx|rec", label) for label in rows):
        file.labels["gain"] = {"axes": "receiver,link"}
    return read_gains(file, options, doubts)
