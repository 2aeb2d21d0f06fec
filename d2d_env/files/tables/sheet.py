"""Rows of cells, from delimited text or from a format that has cells of its own."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator

from d2d_env.base.errors import InputError

Record = tuple[int, list[str]]
"""A line's number and its cells."""

LINES_TO_HEADER = 100
_INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff]")


def trimmed(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))).strip()


class Sheet:
    """Cells that are already apart, so that there is no delimiter to find."""

    delimiters: tuple[str, ...] = ("",)
    may_be_cut = False
    """The last row may have lost its end."""
    origin = ""
    """The format of a trace from which the table was made."""
    lists_all_present = False
    """A device that some time does not list is away then."""
    persons: frozenset[str] = frozenset()
    """The ids of the devices that are carried on foot."""

    def __init__(self, records: list[Record]) -> None:
        self._records = records

    def head(self, delimiter: str) -> list[Record]:
        """The first lines, each split on its own: titles need not be well formed."""
        return self._records[:LINES_TO_HEADER]

    def records(self, delimiter: str, after: int) -> Iterator[Record]:
        """What follows that line."""
        return (record for record in self._records if record[0] > after)

    def body(self, delimiter: str, after: int) -> Iterator[Record]:
        """Without blank rows, comments ("# ...") and Markdown's rules and fences."""
        for line, cells in self.records(delimiter, after):
            if any(cell.strip("-=:") for cell in cells) and not re.match(r"#+(\s|$)|```", cells[0]):
                yield line, cells


class TextSheet(Sheet):
    """As a delimiter, a space stands for any run of spaces and tabs."""

    delimiters = (",", ";", "\t", "|", " ")

    def __init__(self, text: str) -> None:
        self._text = text
        self.may_be_cut = not text.endswith("\n")

    def head(self, delimiter: str) -> list[Record]:
        lines = [line[:100_000] for line in self._text.split("\n", LINES_TO_HEADER)[:LINES_TO_HEADER]]
        if delimiter == " ":  # np.savetxt writes its header as a comment, and "x (m)" is one heading.
            lines = [re.sub(r" (?=[(\[][^\W\d])|^[#%]", "", " ".join(line.split())).strip() for line in lines]
        split = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in lines)
        return [(number, [trimmed(cell) for cell in cells]) for number, cells in enumerate(split, 1)]

    def records(self, delimiter: str, after: int) -> Iterator[Record]:
        body = "".join(self._text.split("\n", after)[after:])
        if delimiter == " ":
            body = "\n".join(" ".join(line.split()) for line in body.split("\n"))
        elif '"' in body:
            # Spaces after a closing quote are harmless, but strict reading, which notices open quotes, refuses them.
            body = re.sub(f'(?<![^{delimiter}\n]) *("(?:[^"]|"")*+") *', r"\1", body)
        reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
        line = after + 1
        try:
            for record in reader:
                yield line, [trimmed(cell) for cell in record]
                line = after + reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"Line {line}: a quote is misplaced or never closed, or a cell is too long ({error})."
            ) from None
