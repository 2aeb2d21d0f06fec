"""Named arrays of numbers, whatever the format. Sizes are checked before anything is loaded."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_NUMBERS = 100_000_000
MAX_DROPS = 100_000
MAX_ARRAYS = 1000


def check_size(numbers: int, drops: int = 1) -> None:
    if numbers > MAX_NUMBERS:
        raise InputError(f"The arrays hold {numbers:,} numbers, over the limit of {MAX_NUMBERS:,} for one file.")
    if drops > MAX_DROPS:
        raise InputError(f"There are {drops:,} drops or times, over the limit of {MAX_DROPS:,} for one file.")


def check_array_count(count: int) -> None:
    if count > MAX_ARRAYS:
        raise InputError(f"There are more arrays than the limit of {MAX_ARRAYS:,}: stack them.")


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """The libraries that decode files report damaged data with a dozen unrelated exceptions."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"The file is cut short, damaged or not {kind} file ({cause}).") from None


class ArrayFile:
    """A table of contents, and `read` to fetch arrays by name. Each format is a subclass; this one is in memory."""

    kind = "an array"
    is_matlab = False

    def __init__(self, arrays: dict[str, Array] | None = None) -> None:
        self._arrays = arrays or {}
        self.shapes: dict[str, tuple[int, ...]] = {name: array.shape for name, array in self._arrays.items()}
        """Of the arrays of numbers."""
        self.others: dict[str, str] = {}
        """What each other variable holds."""
        self.labels: dict[str, dict[str, str]] = {}
        """The `axes` and `units` that the file states for an array, in the words of the file options."""
        self._used: set[str] = set()

    @property
    def names(self) -> list[str]:
        return [*self.shapes, *self.others]

    @property
    def unread(self) -> list[str]:
        return [name for name in self.names if name not in self._used]

    def read(self, names: Iterable[str]) -> dict[str, Array]:
        names = list(names)
        for name in self.others.keys() & names:
            raise InputError(f"{name!r} holds {self.others[name]}. Save it as a plain array of numbers.")
        self._used.update(names)
        check_size(sum(math.prod(self.shapes[name]) for name in self._used))
        with decoding(self.kind):
            return self._load(names) if names else {}

    def _load(self, names: list[str]) -> dict[str, Array]:
        return {name: self._arrays[name] for name in names}
