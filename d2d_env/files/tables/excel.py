"""The sheets of an .xlsx workbook."""

import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from d2d_env.base.errors import InputError
from d2d_env.files.arrays.array_file import decoding
from d2d_env.files.tables.numbers import Exact
from d2d_env.files.tables.sheet import Record, Sheet, trimmed

MAX_UNPACKED_BYTES = 50_000_000
MAX_CELLS = 5_000_000
"""Empty ones count too."""
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def _check_archive(file: Any) -> None:
    with zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            raise InputError(f"It unpacks to {size:,} bytes, over the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB.")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and (formula := _UNCALCULATED.search(archive.read(name))):
                raise InputError(
                    f"Cell {formula[1].decode()} holds a formula that was never calculated. Open and save the file in "
                    "a spreadsheet program."
                )


def _cell(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value))
    return "" if value is None else trimmed(str(value))


def read_workbook(path: Path) -> dict[str, Sheet]:
    """The sheets that are not empty, by name. A formula gives the value with which it was saved."""
    import openpyxl

    sheets, count = {}, 0
    # openpyxl warns of styles and extensions that it does not know.
    with decoding("an .xlsx"), open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
        _check_archive(file)
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets:
            sheet.reset_dimensions()
            records: list[Record] = []
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                count += len(values) + 1
                if count > MAX_CELLS:
                    raise InputError(f"There are more cells than the limit of {MAX_CELLS:,}.")
                if any(cells := [_cell(value) for value in values]):
                    records.append((line, cells))
            if records:
                margin = min(next(index for index, cell in enumerate(cells) if cell) for _, cells in records)
                sheets[sheet.title] = Sheet([(line, cells[margin:]) for line, cells in records])
    if not sheets:
        raise InputError("The workbook is empty.")
    return sheets
