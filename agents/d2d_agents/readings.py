"""Observations read back into decibels, and the network inputs made from them."""

from functools import cached_property

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.features import BOUND, DB_PER_UNIT

_DB_PER_BIT = np.float32(10 * np.log10(2))


class Readings:
    """Named views of observations `[link, rb, feature]`. Powers are in dB relative to the link's budget."""

    def __init__(self, rows: Array, features: tuple[str, ...]) -> None:
        self.features = features
        self.planes = np.ascontiguousarray(np.moveaxis(rows, -1, 0))

    def raw(self, name: str) -> Array:
        return self.planes[self.features.index(name)]

    def db(self, name: str) -> Array:
        return self.raw(name) * np.float32(DB_PER_UNIT)

    @cached_property
    def on(self) -> Array:
        return self.raw("power") > -BOUND

    @cached_property
    def sinr_db(self) -> Array:
        """The SINR that full power would give."""
        return self.db("gain") - self.db("interference")

    @cached_property
    def needed_db(self) -> Array:
        """The power that would just meet the target."""
        return self.db("target") - self.sinr_db

    @cached_property
    def priced_db(self) -> Array:
        """The power at which a high-SINR link gains what the others lose, 1 / (price ln 2), within its limit."""
        return np.minimum(self.db("limit"), np.float32(-10 * np.log10(np.log(2))) - self.db("price"))

    def inputs(self) -> Array:
        """[link, rb, input] float32: the observation and fixed combinations of it, each of order one.

        Stored weights depend on this list: a change needs a new weights format version.
        """
        power_db, price_db, limit_db = self.db("power"), self.db("price"), self.db("limit")
        planes = [
            2 * self.raw("gain") - 2,
            2 * self.raw("interference") - 1,
            squeeze(price_db, 40),
            squeeze(limit_db, 20),
            self.raw("target"),
            self.raw("busy"),
            2 * self.raw("time") - 1,
            self.on,
            self.on * squeeze(power_db, 30),
            self.on * squeeze(power_db - self.needed_db, 2),
            self.on * squeeze(power_db - self.priced_db, 5),
            squeeze(self.needed_db, 30),
            np.tanh(self.needed_db / 5),
            squeeze(self.needed_db + price_db, 10),
            squeeze(limit_db + price_db, 10),
            np.minimum(10 ** ((limit_db + price_db) / 10), 15) / 5,
            bits(self.sinr_db + limit_db) / 5 - 1,
            bits(self.sinr_db + self.priced_db) / 5 - 1,
            *(2 * plane for plane in self.planes[self.features.index("time") + 1 :]),
        ]
        for name in ("headroom", "share"):
            if name in self.features:
                planes += [squeeze(self.db(name) - self.needed_db, 10), squeeze(self.db(name) - self.priced_db, 10)]
        return np.ascontiguousarray(np.moveaxis(np.array(planes, np.float32), 0, -1))


def squeeze(value_db: Array, unit_db: float) -> Array:
    return np.clip(value_db / np.float32(unit_db), -3, 3)


def bits(sinr_db: Array) -> Array:
    """log2(1 + SINR), without overflow."""
    octaves = sinr_db / _DB_PER_BIT
    return np.maximum(octaves, 0) + np.log2(1 + np.exp2(-np.abs(octaves)))


def num_inputs(features: tuple[str, ...], num_features: int) -> int:
    return Readings(np.zeros((1, 1, num_features), np.float32), features).inputs().shape[-1]
