"""The features of interference limits and of neighbours, which some tasks observe."""

import numpy as np

from d2d_env._accel.jit import inlined, kernel
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND, DB_PER_UNIT
from d2d_env.sim.kernels.observe import MIN_GAIN, WIDTH, log_scale_in_place
from d2d_env.sim.kernels.records import Scratch, State, Tables, of

_HEADROOM = WIDTH
_SHARE = WIDTH + 1
_LOUD_SHARE = 0.1
"""A link that takes more than this share of a limit is *loud* there."""
_MIN_FREE_SHARE = 1e-4
"""Rounding leaves a full limit a hair from full. This floor keeps that from showing as noise."""
_DECADES_PER_UNIT = np.float32(DB_PER_UNIT / 10)


@inlined
def _measure_load(gains: Array, power_w: Array, limit_w: Array, links: Array, load_w: Array, num_loud: Array) -> None:
    """Fill `load_w[rb]` and `num_loud[rb]` at one eNB, given `gains[link, rb or 1]` to it."""
    num_rbs = power_w.shape[1]
    rb_stride = 1 if gains.shape[1] > 1 else 0
    for rb in range(num_rbs):
        load_w[rb] = 0.0
        num_loud[rb] = 0.0
    for link in links:
        for rb in range(num_rbs):
            received_w = gains[link, rb * rb_stride] * power_w[link, rb]
            load_w[rb] += received_w
            num_loud[rb] += 1.0 if received_w > _LOUD_SHARE * limit_w[rb] else 0.0


@kernel
def observe_limits(b: int, tables: Tables, state: State, scratch: Scratch, out: Array) -> None:
    """Write "headroom" and "share" into `out[row, rb, feature]`. Each is the least over the eNBs, and at most 1.

    headroom = (limit - the other links' load) / (gain x budget): the power that would fill the limit.
    share = limit / (1 + the other loud links) / (gain x budget): the power if the loud links split it equally.
    """
    gain = tables.gain[b]
    power_w = state.power_w[b]
    budget_w = of(tables.max_power_w, b)
    num_rows, num_rbs, _ = out.shape
    size = num_rows * num_rbs
    rb_stride = 1 if gain.shape[2] > 1 else 0
    load_w = scratch.loads[0]
    num_loud = scratch.loads[1]
    features = scratch.features[: 2 * size]  # All headrooms, then all shares.
    for index in range(features.size):
        features[index] = 1

    for enb in tables.limited:
        limit_w = of(tables.limit_w, b)[enb]
        _measure_load(gain[:, enb], power_w, limit_w, tables.rows, load_w, num_loud)
        for row, link in enumerate(tables.rows):
            headroom = features[row * num_rbs :]
            share = features[size + row * num_rbs :]
            for rb in range(num_rbs):
                enb_gain = gain[link, enb, rb * rb_stride]
                own_w = enb_gain * power_w[link, rb]
                budgets_per_w = 1 / (max(enb_gain, MIN_GAIN) * budget_w[link])
                free_w = max(limit_w[rb] - load_w[rb] + own_w, _MIN_FREE_SHARE * limit_w[rb])
                is_loud = own_w > _LOUD_SHARE * limit_w[rb]
                sharers = num_loud[rb] if is_loud else num_loud[rb] + 1
                headroom[rb] = min(headroom[rb], free_w * budgets_per_w)
                share[rb] = min(share[rb], limit_w[rb] * budgets_per_w / sharers)

    log_scale_in_place(features)
    for row in range(num_rows):
        for rb in range(num_rbs):
            out[row, rb, _HEADROOM] = features[row * num_rbs + rb]
            out[row, rb, _SHARE] = features[size + row * num_rbs + rb]


@kernel
def observe_neighbours(b: int, tables: Tables, count: int, scratch: Scratch, out: Array) -> None:
    """Write the last two features: whether a fixed neighbour uses the RB, and log10(1 + the others that do)."""
    entries = scratch.entries
    neighbours = of(tables.neighbours, b)
    num_rows, num_rbs, width = out.shape
    num_links = len(neighbours)
    size = num_rbs * num_links
    fixed_counts = scratch.features[:size]  # Both are [rb x link].
    agent_counts = scratch.features[size : 2 * size]
    for index in range(size):
        fixed_counts[index] = 0
        agent_counts[index] = 1

    for entry in range(count):
        sender = entries.link[entry]
        is_fixed = tables.row_of_link[sender] < 0
        start = entries.rb[entry] * num_links
        counts = fixed_counts[start:] if is_fixed else agent_counts[start:]
        hears_sender = neighbours[:, sender]
        for link in range(num_links):
            counts[link] += np.float32(hears_sender[link])

    log_scale_in_place(agent_counts)
    for row in range(num_rows):
        link = tables.rows[row]
        for rb in range(num_rbs):
            index = rb * num_links + link
            out[row, rb, width - 2] = fixed_counts[index] > 0
            out[row, rb, width - 1] = min(agent_counts[index] * _DECADES_PER_UNIT, np.float32(BOUND))
