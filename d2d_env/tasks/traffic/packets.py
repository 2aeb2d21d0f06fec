"""Bursty packet arrivals: an interrupted Poisson process on every link."""

import math
from dataclasses import dataclass

import numpy as np

from d2d_env._accel.jit import inlined, kernel
from d2d_env._accel.streams import Streams
from d2d_env.base.arrays import Array

MOST_PER_STEP = 100.0
"""The largest mean number of packets per step in a burst. Drawing takes time in proportion."""


@inlined
def _poisson(uniform: float, mean: float, chance_of_none: float) -> int:
    """Invert the distribution function, with P(0) = exp(-mean) and P(k) = P(k - 1) mean / k."""
    count = 0
    chance = chance_of_none
    remainder = uniform
    while remainder >= chance > 0:
        remainder -= chance
        count += 1
        chance *= mean / count
    return count


@kernel
def _arrive(draws: Array, to_start: float, to_go_on: float, mean: float, bursting: Array, arrivals: Array) -> None:
    """A link uses two uniform `draws` whatever the load: one for its burst, and one for its packets."""
    chance_of_none = np.exp(-mean)
    for b in range(len(arrivals)):
        for link in range(arrivals.shape[1]):
            chance_of_burst = to_go_on if bursting[b, link] else to_start
            bursting[b, link] = draws[b, link, 0] < chance_of_burst
            arrivals[b, link] = _poisson(draws[b, link, 1], mean, chance_of_none) if bursting[b, link] else 0


@dataclass(frozen=True)
class Bursts:
    """Bursts and pauses last exponential times. A step is in a burst if its start is."""

    per_step: float
    """The mean number of packets, over bursts and pauses."""
    duty: float
    """The share of the time spent in bursts."""
    burst_steps: float
    """A burst's mean length."""

    def start(self, num_links: int, streams: Streams) -> Array:
        """[network, link] bool: who is in a burst, in the steady state."""
        return streams.random(num_links) < self.duty

    def arrivals(self, bursting: Array, streams: Streams) -> Array:
        """[network, link]: the next step's packets. This moves `bursting` on.

        Sampled once a step, bursts are a two-state Markov chain with the correlation c = exp(-1 / burst - 1 / pause),
        for their mean lengths in steps. One starts with probability duty (1 - c), and goes on with that plus c.
        """
        correlation = math.exp(-1 / self.burst_steps / (1 - self.duty)) if self.duty < 1 else 0.0
        to_start = self.duty * (1 - correlation)
        draws = streams.random((bursting.shape[1], 2))
        arrivals = np.empty(bursting.shape, np.int64)
        _arrive(draws, to_start, to_start + correlation, self.per_step / self.duty, bursting, arrivals)
        return arrivals
