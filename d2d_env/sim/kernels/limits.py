"""The features of interference limits and of neighbours, which some tasks observe."""

import numpy as np

from d2d_env._accel.jit import kernel
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND, DB_PER_UNIT
from d2d_env.sim.kernels.observe import WIDTH, log_scale_in_place
from d2d_env.sim.kernels.records import Scratch, State, Tables, of

_PER_DECADE = np.float32(DB_PER_UNIT / 10)


@kernel
def observe_limits(b: int, tables: Tables, state: State, scratch: Scratch, out: Array) -> None:
    """Write "headroom" and "share" into `out[row, rb, feature]`, from the eNBs' loads and the gains to them.

    Headroom is the power, over the budget, at which the link would fill some eNB's limit beside the others' present
    load. Share is the same if each limit were split equally among the links that now take a tenth of it or more.
    """
    gain, power_w, budget_w = tables.gain[b], state.power_w[b], of(tables.max_power_w, b)
    num_rows, num_rbs, _ = out.shape
    size, stride = num_rows * num_rbs, int(gain.shape[2] > 1)
    both, load_w, loud = scratch.features[: 2 * size], scratch.loads[0], scratch.loads[1]
    for index in range(both.size):
        both[index] = 1
    for enb in tables.limited:
        limit_w = of(tables.limit_w, b)[enb]
        for rb in range(num_rbs):
            load_w[rb] = loud[rb] = 0.0
        for link in tables.rows:
            for rb in range(num_rbs):
                own_w = gain[link, enb, rb * stride] * power_w[link, rb]
                load_w[rb] += own_w
                loud[rb] += own_w > 0.1 * limit_w[rb]
        for row, link in enumerate(tables.rows):
            headroom, share = both[row * num_rbs :], both[size + row * num_rbs :]
            for rb in range(num_rbs):
                reach = gain[link, enb, rb * stride]
                own_w, per_watt = reach * power_w[link, rb], 1 / (max(reach, 1e-200) * budget_w[link])
                # Rounding leaves a full limit a hair from full; the floor keeps that from showing as noise.
                free_w = max(limit_w[rb] - load_w[rb] + own_w, 1e-4 * limit_w[rb])
                sharers = 1 + loud[rb] - (own_w > 0.1 * limit_w[rb])
                headroom[rb] = min(headroom[rb], free_w * per_watt)
                share[rb] = min(share[rb], limit_w[rb] * per_watt / sharers)
    log_scale_in_place(both)
    for row in range(num_rows):
        for rb in range(num_rbs):
            out[row, rb, WIDTH], out[row, rb, WIDTH + 1] = both[row * num_rbs + rb], both[size + row * num_rbs + rb]


@kernel
def observe_neighbours(b: int, tables: Tables, count: int, scratch: Scratch, out: Array) -> None:
    """Write the last two features: whether a fixed neighbour uses the RB, and log10(1 + the others that do)."""
    entries, neighbours = scratch.entries, of(tables.neighbours, b)
    num_rows, num_rbs, width = out.shape
    size, num_links = num_rbs * len(neighbours), len(neighbours)
    both = scratch.features[: 2 * size]
    for index in range(size):
        both[index], both[size + index] = 0, 1
    for entry in range(count):
        link = entries.link[entry]
        heard, counts = (
            neighbours[:, link],
            both[size * (tables.row_of_link[link] >= 0) + entries.rb[entry] * num_links :],
        )
        for other in range(num_links):
            counts[other] += np.float32(heard[other])
    log_scale_in_place(both[size:])
    for row in range(num_rows):
        link = tables.rows[row]
        for rb in range(num_rbs):
            out[row, rb, width - 2] = both[rb * num_links + link] > 0
            out[row, rb, width - 1] = min(both[size + rb * num_links + link] * _PER_DECADE, np.float32(BOUND))
