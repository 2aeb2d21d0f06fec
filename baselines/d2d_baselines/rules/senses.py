"""What a link makes of its observations."""

from typing import NamedTuple

import numpy as np

from d2d_baselines.stepwise import Seen
from d2d_env.base.arrays import Array
from d2d_env.model.radio import LN2


class Senses(NamedTuple):
    """Linear values `[network, row, rb]`. Powers are shares of the link's budget."""

    gain: Array
    """The SNR at full power."""
    rise: Array
    """1 + interference / noise. Where unused RBs cannot be sensed, it is what the link last met there."""
    power: Array
    limit: Array
    time: float
    """The share of the episode that has passed."""
    error_db: float
    """The standard deviation of one measurement."""

    @property
    def floor(self) -> Array:
        """The power that gives an SINR of 1."""
        return self.rise / self.gain


def _steady(seen: Seen, feature: str) -> Array:
    """On a still channel, the mean in dB of all measurements so far."""
    memory, count = seen.memory, seen.memory["measurements"]
    if count == 1 or seen.task.moves:
        memory[feature] = np.maximum(seen.ratio(feature), 1e-15)
    elif seen.task.measurement_error_db:
        memory[feature] = memory[feature] * (np.maximum(seen.ratio(feature), 1e-15) / memory[feature]) ** (1 / count)
    return memory[feature]


def sense(seen: Seen) -> Senses:
    """Call once per step."""
    memory, power, rise = seen.memory, seen.ratio("power"), np.maximum(seen.ratio("interference"), 1)
    memory["measurements"] = memory.get("measurements", 0) + 1
    if not seen.task.senses_unused_rbs:
        rise = memory["rise"] = np.where(power > 0, rise, memory.get("rise", 1.0))
    time = float(seen["time"].flat[0])
    return Senses(_steady(seen, "gain"), rise, power, _steady(seen, "limit"), time, seen.task.measurement_error_db)


def price_of(seen: Seen, own: Senses, echo: float | Array) -> Array:
    """The nats that the others lose per budget sent.

    Without sounding it is a guess: whoever is heard also hears. `echo` is the guess where interference drowns noise.
    """
    return LN2 * seen.ratio("price") if seen.task.sounding else echo * (1 - 1 / own.rise)
