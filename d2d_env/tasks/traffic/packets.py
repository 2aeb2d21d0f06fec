"""Bursty packet arrivals: an interrupted Poisson process on every link."""

import math
from dataclasses import dataclass

import numpy as np

from d2d_env._accel.jit import kernel
from d2d_env._accel.streams import Streams
from d2d_env.base.arrays import Array

MOST_PER_STEP = 100.0
"""The largest mean number of packets per step in a burst. Drawing takes time in proportion."""


@kernel
def _arrive(draws: Array, starts: float, lasts: float, mean: float, bursting: Array, arrivals: Array) -> None:
    """Poisson counts come from inverting the distribution, so that a link uses two `draws` whatever the load."""
    none = np.exp(-mean)
    for b in range(len(arrivals)):
        for link in range(arrivals.shape[1]):
            bursting[b, link] = draws[b, link, 0] < (lasts if bursting[b, link] else starts)
            count, chance, left = 0, none, draws[b, link, 1] * bursting[b, link]
            while left >= chance > 0:
                left -= chance
                count += 1
                chance *= mean / count
            arrivals[b, link] = count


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
        """[network, link]: the next step's packets. This moves `bursting` on."""
        correlation = math.exp(-1 / self.burst_steps / (1 - self.duty)) if self.duty < 1 else 0.0
        starts, arrivals = self.duty * (1 - correlation), np.empty(bursting.shape, np.int64)
        draws = streams.random((bursting.shape[1], 2))
        _arrive(draws, starts, starts + correlation, self.per_step / self.duty, bursting, arrivals)
        return arrivals
