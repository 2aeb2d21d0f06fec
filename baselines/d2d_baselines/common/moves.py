"""Who moves in a step, and how an agent shares out RBs among its links."""

from typing import Annotated

import numpy as np
from pydantic import Field

from d2d_baselines.common.assignment import best_rbs
from d2d_baselines.params import Tunable
from d2d_baselines.stepwise import Seen
from d2d_env._accel.jit import compiled
from d2d_env.base.arrays import Array

Share = Annotated[float, Field(ge=0, le=1), Tunable(0, 1)]
Factor = Annotated[float, Field(ge=0, le=100), Tunable(0.001, 100, log=True)]


def movers(seen: Seen, probability: float | Array) -> Array:
    """[network, row] bool. Each agent tosses one coin, since agents that all move at once chase each other."""
    draws = seen.rng.random((len(seen.rows), seen.starts.size - 1))
    return draws.repeat(np.diff(seen.starts), axis=1) < probability


@compiled
def _seat(value: Array, starts: Array, quota: int, moving: Array, held: Array) -> None:
    for network in range(len(value)):
        for agent in range(starts.size - 1):
            first, last = starts[agent], starts[agent + 1]
            if moving[network, first]:
                chosen = best_rbs(value[network, first:last], np.full(last - first, quota))
                for row in range(first, last):
                    for rb in range(value.shape[2]):
                        held[network, row, rb] = chosen[row - first, rb]


def seat(seen: Seen, value: Array, moving: Array, held: Array, quota: int = 1) -> Array:
    """[network, row, rb] bool: `moving` agents take distinct RBs of most positive `value`; the others stay."""
    held = np.array(held, order="C")
    _seat(np.ascontiguousarray(value, np.float64), np.array(seen.starts), quota, np.ascontiguousarray(moving), held)
    return held
