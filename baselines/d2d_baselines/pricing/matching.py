"""From the links' scores to their chances of taking each RB, and the gradient of that.

A link takes one RB at most, and an agent gives an RB to one link at most. The chances maximise the expected score plus
the entropy, which makes them a softmax for a lone link. Sinkhorn's iteration finds them for an eNB.
"""

import numpy as np

from d2d_env._accel.jit import compiled
from d2d_env.base.arrays import Array

_SWEEPS = 16
_LEAST_CHANCE = 1e-12
"""Smaller chances become zero, since products of them would slow float32 down."""


class Matching:
    """For one batch of episodes. Each call goes on from the last one's iteration."""

    def __init__(self, starts: Array, num_networks: int, num_rbs: int, sweeps: int = _SWEEPS) -> None:
        self._starts, self._sweeps = starts, sweeps
        self._free = np.ones((num_networks, starts.size - 1, num_rbs))

    def chances(self, score: Array) -> Array:
        """[network, row, rb] float32. Silence has a score of 0."""
        return _chances(np.exp(score, dtype=np.float64, order="C"), self._starts, self._free, self._sweeps)

    def backward(self, chance: Array, of_chance: Array) -> Array:
        """The gradient of the scores that gave `chance`, as if the iteration had converged."""
        return _backward(chance, self._starts, of_chance, self._sweeps)


@compiled
def _chances(odds: Array, starts: Array, free: Array, sweeps: int) -> Array:
    """`free[network, agent, rb]` is the chance that the agent leaves the RB unused."""
    num_rbs = odds.shape[2]
    chance, demand, silent = np.empty(odds.shape, np.float32), np.empty(num_rbs), np.empty(odds.shape[1])
    for b in range(len(odds)):
        for agent in range(starts.size - 1):
            first, last = starts[agent], starts[agent + 1]
            for sweep in range(sweeps if last - first > 1 else 1):
                for rb in range(num_rbs):
                    if sweep:
                        free[b, agent, rb] = 1 / (1 + demand[rb])
                    demand[rb] = 0
                for row in range(first, last):
                    total = 1.0
                    for rb in range(num_rbs):
                        total += odds[b, row, rb] * free[b, agent, rb]
                    silent[row] = share = 1 / total
                    for rb in range(num_rbs):
                        demand[rb] += odds[b, row, rb] * share
            for rb in range(num_rbs):
                scale = min(free[b, agent, rb], 1 / demand[rb])  # No RB is promised more than once.
                for row in range(first, last):
                    value = odds[b, row, rb] * silent[row] * scale
                    chance[b, row, rb] = value * (value > _LEAST_CHANCE)
    return chance


@compiled
def _backward(chance: Array, starts: Array, of_chance: Array, sweeps: int) -> Array:
    """A rise in one chance is paid for by the link's other RBs, and by the RB's other links."""
    num_rbs = chance.shape[2]
    of_score, price, bid, usual = np.empty_like(chance), np.empty(num_rbs), np.empty(num_rbs), np.empty(chance.shape[1])
    for b in range(len(chance)):
        for agent in range(starts.size - 1):
            first, last = starts[agent], starts[agent + 1]
            for sweep in range(sweeps if last - first > 1 else 1):
                for rb in range(num_rbs):
                    price[rb], bid[rb] = bid[rb] if sweep else 0.0, 0.0
                for row in range(first, last):
                    mean = 0.0
                    for rb in range(num_rbs):
                        mean += chance[b, row, rb] * (of_chance[b, row, rb] - price[rb])
                    usual[row] = mean
                    for rb in range(num_rbs):
                        bid[rb] += chance[b, row, rb] * (of_chance[b, row, rb] - mean)
            for row in range(first, last):
                for rb in range(num_rbs):
                    rest = price[rb] if last - first == 1 else bid[rb]
                    of_score[b, row, rb] = chance[b, row, rb] * (of_chance[b, row, rb] - usual[row] - rest)
    return of_score
