"""What each link would get if one group of links fell silent: the counterfactual of difference rewards."""

import numpy as np

from d2d_env._accel.jit import kernel
from d2d_env._accel.threads import next_network
from d2d_env.base.arrays import Array
from d2d_env.model.radio import LN2, measure
from d2d_env.sim.kernels.records import Scratch, State, Tables, of
from d2d_env.sim.kernels.step import POWER, RATE, RB, SINR


@kernel
def without_each(
    thread: int, work: Array, scratch: Scratch, tables: Tables, state: State, totals: Array, starts: Array, out: Array
) -> None:
    """Fill `out[plane, B, group, link]`: the first planes of `totals` without rows `starts[group]:starts[group + 1]`.

    Only the entries on a group's own RBs change, so only those are visited.
    """
    (_, num_links, num_rbs), entries, earlier = state.power_w.shape, scratch.entries, scratch.earlier
    latest, stride, b = earlier[num_links * num_rbs :], int(tables.gain.shape[3] > 1), next_network(work, thread, -1)
    while b >= 0:
        gain, noise_w, power_w, receiver = tables.gain[b], of(tables.noise_w, b), state.power_w[b], state.receiver[b]
        latest[:] = -1
        for entry in range(measure(gain, noise_w, power_w, receiver, tables.home, entries, state.interference_w[b])):
            earlier[entry], latest[entries.rb[entry]] = latest[entries.rb[entry]], entry
        for group in range(starts.size - 1):
            absent = tables.rows[starts[group] : starts[group + 1]]
            for plane in range(RB + 1):
                copy, original = out[plane, b, group], totals[plane, b]
                for link in range(num_links):
                    copy[link] = original[link]
            for rb in range(num_rbs):
                sent_w = 0.0
                for other in absent:
                    sent_w += power_w[other, rb]
                entry = latest[rb] if sent_w > 0 else -1
                while entry >= 0:
                    link, relief_w = entries.link[entry], 0.0
                    for other in absent:
                        relief_w += power_w[other, rb] * gain[other, receiver[link], rb * stride]
                    sensed_w, floor_w = entries.interference_w[entry], noise_w[receiver[link], rb]
                    sinr = entries.sinr[entry] * (sensed_w + floor_w) / (max(sensed_w - relief_w, 0.0) + floor_w)
                    if relief_w > 0:
                        out[RATE, b, group, link] += np.log((1 + sinr) / (1 + entries.sinr[entry])) / LN2
                        if sinr > out[SINR, b, group, link]:
                            out[SINR, b, group, link], out[RB, b, group, link] = sinr, rb
                    entry = earlier[entry]
            for link in absent:
                out[RATE, b, group, link] = out[SINR, b, group, link] = out[POWER, b, group, link] = 0.0
                out[RB, b, group, link] = -1.0
        b = next_network(work, thread, b)
