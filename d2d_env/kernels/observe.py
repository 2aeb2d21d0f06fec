"""Writing observations."""

import numpy as np

from d2d_env.arrays import Array
from d2d_env.features import BOUND, DB_PER_UNIT, FEATURES
from d2d_env.jit import kernel
from d2d_env.kernels.bits import bits_of, float_of
from d2d_env.kernels.records import Scratch, State, Tables

WIDTH = len(FEATURES)
_PER_NEPER = np.float32(10 / np.log(10) / DB_PER_UNIT)
_PER_OCTAVE = np.float32(10 * np.log10(2) / DB_PER_UNIT)
_SQRT_HALF_BITS = 0x3F3504F3


@kernel
def log_scale_in_place(ratios: Array) -> None:
    """`features.log_scaled` on a flat float32 array, to float32 accuracy. Unlike libm's logarithm, this vectorises.

    With x = m 2^e and m near 1, ln m = 2 artanh(s) for s = (m - 1) / (m + 1), and four terms of the series suffice.
    """
    one = np.float32(1)
    for index in range(ratios.size):
        bits = bits_of(ratios[index])
        exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
        mantissa = float_of(np.int32(bits - (exponent << 23)))
        s = (mantissa - one) / (mantissa + one)
        square = s * s
        series = np.float32(2) + square * (
            np.float32(2 / 3) + square * (np.float32(2 / 5) + square * np.float32(2 / 7))
        )
        feature = np.float32(exponent) * _PER_OCTAVE + s * series * _PER_NEPER
        ratios[index] = min(max(feature, np.float32(-BOUND)), np.float32(BOUND))


@kernel
def observe(b: int, tables: Tables, state: State, users: Array, scratch: Scratch, progress: float, out: Array) -> None:
    """Fill `out[row, rb x feature]` for network `b`, once `scratch.price` and `users[receiver, rb]` are known."""
    power_w, interference_w, noise_w = state.power_w[b], state.interference_w[b], tables.noise_w[b]
    num_links, num_rbs = power_w.shape
    size = num_links * num_rbs
    logs = scratch.features
    for link in range(num_links):
        per_watt = 1 / tables.max_power_w[b, link]
        per_weight = tables.max_power_w[b, link] / max(tables.weight[b, link], 1e-30)
        prices, powers = logs[link * num_rbs :], logs[size + link * num_rbs :]
        for rb in range(num_rbs):
            prices[rb] = scratch.price[link, rb] * per_weight
            powers[rb] = power_w[link, rb] * per_watt
    for receiver in range(noise_w.shape[0]):
        rises = logs[2 * size + receiver * num_rbs :]
        for rb in range(num_rbs):
            rises[rb] = 1 + interference_w[receiver, rb] / noise_w[receiver, rb]
    log_scale_in_place(logs)
    steady, time = tables.steady_features[b], np.float32(progress)
    for row in range(tables.rows.size):
        link = tables.rows[row]
        home = tables.home[link]
        prices, powers = logs[link * num_rbs :], logs[size + link * num_rbs :]
        rises, line = logs[2 * size + home * num_rbs :], out[row]
        own_w, sharers = power_w[link], users[home]
        for rb in range(num_rbs):
            line[WIDTH * rb] = steady[0, row, rb]
            line[WIDTH * rb + 1] = rises[rb]
            line[WIDTH * rb + 2] = prices[rb]
            line[WIDTH * rb + 3] = powers[rb]
            line[WIDTH * rb + 4] = steady[1, row, rb]
            line[WIDTH * rb + 5] = steady[2, row, rb]
            line[WIDTH * rb + 6] = sharers[rb] > (1.0 if own_w[rb] > 0 else 0.0)
            line[WIDTH * rb + 7] = time
