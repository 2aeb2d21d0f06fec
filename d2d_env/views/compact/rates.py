"""A rate model as a table over log2(SINR), which compiled code can read."""

from typing import Any

import numpy as np

from d2d_env._accel.jit import inlined
from d2d_env.base.arrays import Array
from d2d_env.model.rate import CAPACITY, RateModel
from d2d_env.views.compact.fast_math import ZERO, maximum, minimum, softplus2

_LOWEST = -20
_HIGHEST = 44
"""In log2: about -60 and 132 dB. Beyond them the rate stays the same."""
_POINTS_PER_DOUBLING = 32


def rate_table(model: RateModel) -> Array:
    """Empty for Shannon's capacity, which needs no table."""
    if model == CAPACITY:
        return np.empty(0, np.float32)
    log_sinr = np.arange(_LOWEST, _HIGHEST, 1 / _POINTS_PER_DOUBLING)
    return np.array(model(np.exp2(log_sinr)), np.float32)


@inlined
def rate_at(table: Array, log_sinr: Any) -> Any:
    """In bit/s/Hz, interpolated linearly."""
    if table.size == 0:
        return softplus2(log_sinr)
    position = np.float32((log_sinr - _LOWEST) * _POINTS_PER_DOUBLING)
    position = minimum(maximum(position, ZERO), np.float32(table.size - 2))
    below = np.int64(position)
    return table[below] + np.float32(position - below) * (table[below + 1] - table[below])
