"""Tables as spreadsheets and people write them: finding the header, the delimiter and the rows."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from d2d_env.base.errors import InputError

_DELIMITERS = ",;\t|"
_LINES_TO_HEADER = 100


def plain(word: str) -> str:
    """The letters and digits alone, so that "X (m)" equals "x_m"."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", word).casefold())


def _trimmed(cell: str) -> str:
    return unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f\ufeff]", "", cell)).strip()


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]
    """By column; cells that a short row leaves out are empty."""


class Table:
    """`columns` maps each accepted heading, in its `plain` form, to a column's name."""

    def __init__(self, text: str, columns: Mapping[str, str], required: tuple[str, ...]) -> None:
        self._text = text
        lines = text.split("\n", _LINES_TO_HEADER)[:_LINES_TO_HEADER]
        tries = [
            (number, delimiter, next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []))
            for number, line in enumerate(lines, 1)
            for delimiter in _DELIMITERS
        ]
        found = [{columns.get(plain(cell)) for cell in cells} & set(required) for _, _, cells in tries]
        best = max(range(len(tries)), key=lambda index: len(found[index]))
        self.header_line, self.delimiter, headings = tries[best]
        if missing := [name for name in required if name not in found[best]]:
            place = f"Line {self.header_line}: the header has" if found[best] else "There is no header, and so"
            raise InputError(f"{place} no column {' or '.join(missing)}. The columns {', '.join(required)} are needed.")
        self._headings = [_trimmed(heading) for heading in headings]
        self._names = [columns.get(plain(heading)) for heading in headings]
        self.unread = [each for each, name in zip(self._headings, self._names, strict=True) if each and not name]
        for name in (name for name in self._names if name and self._names.count(name) > 1):
            raise InputError(f"Line {self.header_line}: the header has the column {name} twice.")

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        body = "".join(self._text.split("\n", self.header_line)[self.header_line :])
        # Spaces after a closing quote are harmless, but strict reading, which notices unclosed quotes, refuses them.
        body = re.sub(f'(?<![^{self.delimiter}\n]) *("(?:[^"]|"")*+") *', r"\1", body)
        reader = csv.reader(io.StringIO(body), delimiter=self.delimiter, skipinitialspace=True, strict=True)
        line = self.header_line + 1
        try:
            for record in reader:
                cells = [_trimmed(cell) for cell in record]
                if any(cells) and cells != self._headings and not re.match(r"#+(\s|$)", cells[0]):
                    yield line, cells
                line = self.header_line + reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"Line {line}: a quote is misplaced or never closed, or a cell is too long ({error})."
            ) from None

    def rows(self) -> Iterator[Row]:
        """All but blank rows, comments ("# ...") and repeats of the header."""
        width = max(index for index, heading in enumerate(self._headings, 1) if heading)
        widths: list[int] = []
        for line, cells in self._records():
            if cells[0].startswith("#"):
                raise InputError(
                    f"Line {line}: {cells[0]!r:.40} may be a comment or a value. Start comments with '# '."
                )
            # A decimal comma can push a row's values into its empty cells, which shows only in its length.
            longer = len(cells) > max(len(self._headings), widths[0] if widths else len(cells))
            if any(cells[width:]) or (longer and self.delimiter == ","):
                raise InputError(
                    f"Line {line} has {len(cells)} cells, but the header has {width}. Quote any value that holds "
                    f"{self.delimiter!r}, such as a number with a decimal comma."
                )
            widths.append(len(cells))
            padded = cells + [""] * (width - len(cells))
            yield Row(line, {name: cell for name, cell in zip(self._names, padded, strict=False) if name})
        if len(widths) > 1 and widths[-1] < min(width, *widths[:-1]) and not self._text.endswith("\n"):
            raise InputError(f"Line {line} has fewer cells than every other row: the file seems to be cut short.")
