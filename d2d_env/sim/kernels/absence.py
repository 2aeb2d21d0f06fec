"""What each link would get if one group of links fell silent: the counterfactual of difference rewards."""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.jit import compiled
from d2d_env.model.radio import LN2, make_entries, measure
from d2d_env.sim.kernels.records import State, Tables, of
from d2d_env.sim.kernels.step import POWER, RATE, RB, SINR


@compiled
def without_each(tables: Tables, state: State, totals: Array, starts: Array) -> Array:
    """[plane, B, group, link]: the first four planes of `totals` without rows `starts[group]:starts[group + 1]`."""
    batch, num_links, num_receivers, stored_rbs = tables.gain.shape
    out = np.empty((RB + 1, batch, starts.size - 1, num_links))
    entries = make_entries(num_links, num_receivers, state.power_w.shape[2])
    interference_w = np.empty(tables.noise_w.shape[1:])
    for b in range(batch):
        gain, noise_w, power_w, receiver = (
            tables.gain[b],
            of(tables.noise_w, b),
            state.power_w[b],
            state.receiver[b],
        )
        count = measure(gain, noise_w, power_w, receiver, tables.home, entries, interference_w)
        for group in range(starts.size - 1):
            absent = tables.rows[starts[group] : starts[group + 1]]
            for plane in range(RB + 1):
                for link in range(num_links):
                    out[plane, b, group, link] = totals[plane, b, link]
            for entry in range(count):
                link, rb = entries.link[entry], entries.rb[entry]
                relief_w = 0.0
                for other in absent:
                    if power_w[other, rb] > 0:
                        relief_w += power_w[other, rb] * gain[other, receiver[link], rb if stored_rbs > 1 else 0]
                if relief_w > 0:
                    sensed_w, floor_w = entries.interference_w[entry], noise_w[receiver[link], rb]
                    sinr = entries.sinr[entry] * (sensed_w + floor_w) / (max(sensed_w - relief_w, 0.0) + floor_w)
                    out[RATE, b, group, link] += np.log((1 + sinr) / (1 + entries.sinr[entry])) / LN2
                    if sinr > out[SINR, b, group, link]:
                        out[SINR, b, group, link], out[RB, b, group, link] = sinr, rb
            for link in absent:
                out[RATE, b, group, link] = out[SINR, b, group, link] = out[POWER, b, group, link] = 0.0
                out[RB, b, group, link] = -1.0
    return out
