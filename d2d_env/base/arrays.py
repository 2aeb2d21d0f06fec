"""Array types, and read-only arrays."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def frozen(array: Array) -> Array:
    """Mark `array` read-only and return it."""
    array.setflags(write=False)
    return array


@lru_cache(maxsize=64, typed=True)
def constant(shape: tuple[int, ...], value: float) -> Array:
    """A shared read-only array filled with `value`, which spares each drop an allocation."""
    return frozen(np.full(shape, value))


class Immutable:
    """Base of frozen dataclasses whose arrays are read-only, also after pickling or copying."""

    def __post_init__(self) -> None:
        for value in self.__dict__.values():
            if type(value) is np.ndarray and value.flags.writeable:
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()
