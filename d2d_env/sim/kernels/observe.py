"""Writing observations."""

import numpy as np

from d2d_env._accel.intrinsics import bits_of, float_of, prefetch, store_together
from d2d_env._accel.jit import inlined, kernel
from d2d_env._accel.simd import narrow
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND, DB_PER_UNIT, FEATURES
from d2d_env.sim.kernels.records import Rules, Scratch, State, Tables, of

WIDTH = len(FEATURES)
_RISE, _POWER, _BUSY = map(FEATURES.index, ("interference", "power", "busy"))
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
def refresh_steady(b: int, tables: Tables, steady: Array) -> None:
    """Fill `steady[3, row, rb or 1]` with the gain, limit and target features of network `b`."""
    gain, noise_w, limit_w = tables.gain[b], of(tables.noise_w, b), of(tables.limit_w, b)
    stride = int(gain.shape[2] > 1)
    for row, link in enumerate(tables.rows):
        home, budget_w, target = tables.home[link], of(tables.max_power_w, b)[link], of(tables.target_sinr, b)[link]
        for rb in range(steady.shape[2]):
            most_w = min(of(tables.cap_w, b)[link, rb], budget_w)
            for enb in tables.limited:
                most_w = min(most_w, limit_w[enb, rb] / max(gain[link, enb, rb * stride], 1e-200))
            steady[0, row, rb] = gain[link, home, rb * stride] * budget_w / noise_w[home, rb]
            steady[1, row, rb] = most_w / budget_w
            steady[2, row, rb] = target if target > 0 else 1.0
    log_scale_in_place(steady.reshape(steady.size))


@kernel
def _take_logs(b: int, tables: Tables, state: State, count: int, scratch: Scratch) -> None:
    """Fill `scratch.features` with prices by link and RB, interference by receiver and RB, and entries' powers."""
    entries, logs, prices = scratch.entries, scratch.features, scratch.price.reshape(scratch.price.size)
    noise_w = of(tables.noise_w, b)
    noise_w, interference_w = noise_w.reshape(noise_w.size), state.interference_w[b].reshape(noise_w.size)
    num_links, num_rbs = scratch.price.shape
    for link in range(num_links):
        scale = of(tables.max_power_w, b)[link] / max(of(tables.weight, b)[link], 1e-30)
        narrow(scratch.price[link], scale, logs[link * num_rbs :])
    rises, powers = logs[prices.size :], logs[prices.size + noise_w.size :]
    for index in range(noise_w.size):
        rises[index] = 1 + interference_w[index] / noise_w[index]
    for entry in range(count):
        link = entries.link[entry]
        powers[entry] = state.power_w[b, link, entries.rb[entry]] / of(tables.max_power_w, b)[link]
    log_scale_in_place(logs[: prices.size + noise_w.size + count])


@inlined
def _fetch_next(b: int, row: int, tables: Tables, state: State) -> None:
    """Bring the next network's row into the cache while this one's is written: a batch does not fit there whole."""
    _, num_links, num_rbs = state.power_w.shape
    link, num_receivers = (b + 1) * num_links + row, state.interference_w.shape[1]
    for offset in range(0, num_rbs, 8):
        prefetch(state.power_w, link * num_rbs + offset)
        if row < num_receivers:
            prefetch(state.interference_w, ((b + 1) * num_receivers + row) * num_rbs + offset)
    if tables.gain.shape[3] == 1:
        for offset in range(0, num_receivers, 8):
            prefetch(tables.gain, link * num_receivers + offset)


@kernel
def observe(
    b: int, rules: Rules, tables: Tables, state: State, count: int, scratch: Scratch, progress: float, out: Array
) -> None:
    """Fill the standard features of `out[row, rb, feature]` for network `b`, after `measure` and `sound`.

    Every RB is first written as unused, and the few entries are then corrected.
    """
    _take_logs(b, tables, state, count, scratch)
    entries, logs, steady = scratch.entries, scratch.features, state.steady[b]
    users, first_rise, (_, num_rbs, width) = entries.users, scratch.price.size, out.shape
    time, off, heard = np.float32(progress), np.float32(-BOUND), np.float32(rules.senses_unused_rbs)
    busy, sharers = scratch.busy, users.reshape(users.size)
    for index in range(users.size):
        busy[index] = sharers[index] > 0
    for row in range(tables.rows.size):
        _fetch_next(b, row, tables, state)
        link = tables.rows[row]
        own = tables.home[link] * num_rbs
        prices, rises, taken = logs[link * num_rbs :], logs[first_rise + own :], busy[own:]
        gain, limit, target, start = steady[0, row, 0], steady[1, row, 0], steady[2, row, 0], row * num_rbs * width
        if steady.shape[2] == 1 and rules.senses_unused_rbs:
            for rb in range(num_rbs):
                store_together(
                    out, start + rb * width, (gain, rises[rb], prices[rb], off, limit, target, taken[rb], time)
                )
        else:
            stride = int(steady.shape[2] > 1)
            for rb in range(num_rbs):
                gain, limit, rise = steady[0, row, rb * stride], steady[1, row, rb * stride], rises[rb] * heard
                store_together(out, start + rb * width, (gain, rise, prices[rb], off, limit, target, taken[rb], time))
    for entry in range(count):
        link, rb = entries.link[entry], entries.rb[entry]
        row, home = tables.row_of_link[link], tables.home[link]
        if row >= 0:
            out[row, rb, _RISE] = logs[first_rise + home * num_rbs + rb]
            out[row, rb, _POWER] = logs[first_rise + users.size + entry]
            out[row, rb, _BUSY] = users[home, rb] > (state.receiver[b, link] == home)
