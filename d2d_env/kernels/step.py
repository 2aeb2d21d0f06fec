"""One step of a range of networks: legalise, measure, observe."""

import numpy as np

from d2d_env.arrays import Array
from d2d_env.jit import kernel
from d2d_env.kernels.legalise import legalise
from d2d_env.kernels.observe import observe
from d2d_env.kernels.radio import LN2, Entries, measure, sound
from d2d_env.kernels.records import Rules, Scratch, State, Tables

RATE, SINR, POWER, RB, SENSED, CAUSED = range(6)
"""The planes of `totals[plane, B, link]`; `Measurements` says what each means."""
NUM_PLANES = 6


@kernel
def _total(b: int, gain: Array, power_w: Array, receiver: Array, entries: Entries, count: int, totals: Array) -> None:
    totals[:, b, :] = 0.0
    totals[RB, b, :] = -1.0
    for entry in range(count):
        link, rb, sinr = entries.link[entry], entries.rb[entry], entries.sinr[entry]
        totals[RATE, b, link] += np.log1p(sinr) / LN2
        totals[POWER, b, link] += power_w[link, rb]
        totals[SENSED, b, link] += entries.interference_w[entry]
        if totals[RB, b, link] < 0 or sinr > totals[SINR, b, link]:
            totals[SINR, b, link], totals[RB, b, link] = sinr, rb
        gains, users = gain[link, :, rb if gain.shape[2] > 1 else 0], entries.users[:, rb]
        users[receiver[link]] -= 1.0
        reach = 0.0
        for other in range(users.size):
            reach += gains[other] * users[other]
        users[receiver[link]] += 1.0
        totals[CAUSED, b, link] += power_w[link, rb] * reach


@kernel
def step_networks(
    first: int,
    stop: int,
    entries: Entries,
    scratch: Scratch,
    rules: Rules,
    tables: Tables,
    state: State,
    request: Array,
    moving: Array,
    progress: float,
    totals: Array,
    repairs: Array,
    observations: Array,
) -> None:
    """Step networks `first` to `stop`, filling their parts of `totals`, `repairs[B, row]` and `observations`."""
    for b in range(first, stop):
        legalise(b, request[b], moving[b], rules, tables, state, scratch, repairs[b])
        gain, noise_w, power_w, receiver = tables.gain[b], tables.noise_w[b], state.power_w[b], state.receiver[b]
        count = measure(gain, noise_w, power_w, receiver, tables.home, entries, state.interference_w[b])
        _total(b, gain, power_w, receiver, entries, count, totals)
        sound(gain, noise_w, tables.weight[b], receiver, entries, count, scratch.price)
        observe(b, tables, state, entries.users, scratch, progress, observations[b])
