"""What a link makes of its observations."""

from typing import NamedTuple

import numpy as np

from d2d_baselines.stepwise import Seen
from d2d_env.base.arrays import Array
from d2d_env.features import DB_PER_UNIT
from d2d_env.model.radio import LN2
from d2d_env.model.units import from_db

_MARGINS = 1.5
"""The dB of margin for each dB of error or drift."""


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
    drift_db: Array | float
    """[network, row, 1]: how far the link's gains have typically moved in a step."""

    @property
    def floor(self) -> Array:
        """The power that gives an SINR of 1."""
        return self.rise / self.gain

    def tracking(self, needed: Array, margin_db: float) -> Array:
        """The next power towards `needed`. Errors and drift widen the margin, and errors also slow the pace."""
        wanted = needed * from_db(margin_db + _MARGINS * (self.error_db + self.drift_db))
        if not self.error_db:
            return wanted
        pace = 1 / (1 + self.error_db)
        return np.where(self.power > 0, wanted**pace * self.power ** (1 - pace), wanted)


def _steady(seen: Seen, feature: str) -> Array:
    """On a still channel, the mean in dB of all measurements so far."""
    memory, count = seen.memory, seen.memory["measurements"]
    if count == 1 or seen.task.moves:
        memory[feature] = np.maximum(seen.ratio(feature), 1e-15)
    elif seen.task.measurement_error_db:
        memory[feature] = memory[feature] * (np.maximum(seen.ratio(feature), 1e-15) / memory[feature]) ** (1 / count)
    return memory[feature]


def _drift_db(seen: Seen) -> Array | float:
    if not seen.task.moves:
        return 0.0
    memory, gain_db = seen.memory, DB_PER_UNIT * seen["gain"]
    change_db = np.abs(gain_db - memory.get("gain_db", gain_db)).mean(axis=2, keepdims=True)
    memory["gain_db"], memory["drift_db"] = gain_db, 0.7 * memory.get("drift_db", 0.0) + 0.3 * change_db
    return memory["drift_db"]


def sense(seen: Seen) -> Senses:
    """Call once per step."""
    memory, power, rise = seen.memory, seen.ratio("power"), np.maximum(seen.ratio("interference"), 1)
    memory["measurements"] = memory.get("measurements", 0) + 1
    if not seen.task.senses_unused_rbs:
        rise = memory["rise"] = np.where(power > 0, rise, memory.get("rise", 1.0))
    gain, limit, time = _steady(seen, "gain"), _steady(seen, "limit"), float(seen["time"].flat[0])
    return Senses(gain, rise, power, limit, time, seen.task.measurement_error_db, _drift_db(seen))


def price_of(seen: Seen, own: Senses, echo: float | Array) -> Array:
    """The nats that the others lose per budget sent.

    Without sounding it is a guess: whoever is heard also hears. `echo` is the guess where interference drowns noise.
    """
    return LN2 * seen.ratio("price") if seen.task.sounding else echo * (1 - 1 / own.rise)
