"""Interference, SINR and prices. The environment, the baselines and the reports all get them from here.

An *entry* is a (link, rb) with positive power. `gain` is [link, receiver, rb or 1]. No total is ever formed and then
reduced by a link's own signal, so the interference stays exact at any SINR.
"""

from typing import NamedTuple

import numpy as np

from d2d_env.arrays import Array
from d2d_env.jit import compiled, kernel

LN2 = float(np.log(2))


class Entries(NamedTuple):
    """Working space for one network. The first four arrays have room for link x rb entries."""

    link: Array
    rb: Array
    sinr: Array
    interference_w: Array
    users: Array
    """[receiver, rb]: how many entries the receiver serves."""
    sensitivity: Array
    """[receiver, rb]: delta of Abrardo Eq. 22, weighted."""


@compiled
def make_entries(num_links: int, num_receivers: int, num_rbs: int) -> Entries:
    size, grid = num_links * num_rbs, (num_receivers, num_rbs)
    return Entries(
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
        np.empty(size),
        np.empty(size),
        np.empty(grid),
        np.empty(grid),
    )


@kernel
def clear(array: Array) -> None:
    """Zero a contiguous array in one sweep."""
    flat = array.reshape(array.size)
    for index in range(flat.size):
        flat[index] = 0


@kernel
def _is_dense(gain: Array, count: int) -> bool:
    """Whether whole rows of RBs, which vectorise, beat a visit to each entry. Both give the same sums."""
    return gain.shape[2] > 1 and 3 * count > gain.shape[0] * gain.shape[2]


@kernel
def _add_interference(
    gain: Array, power_w: Array, receiver: Array, home: Array, entries: Entries, count: int, interference_w: Array
) -> None:
    num_links, num_receivers, stored_rbs = gain.shape
    if _is_dense(gain, count):
        for link in range(num_links):
            for other in range(num_receivers):
                if other != receiver[link] and other != home[link]:
                    for rb in range(stored_rbs):
                        interference_w[other, rb] += power_w[link, rb] * gain[link, other, rb]
        return
    for entry in range(count):
        link, rb = entries.link[entry], entries.rb[entry]
        gains, column = gain[link, :, rb if stored_rbs > 1 else 0], interference_w[:, rb]
        sent_w, at_receiver, at_home = power_w[link, rb], column[receiver[link]], column[home[link]]
        for other in range(num_receivers):
            column[other] += sent_w * gains[other]
        column[receiver[link]], column[home[link]] = at_receiver, at_home


@kernel
def measure(
    gain: Array, noise_w: Array, power_w: Array, receiver: Array, home: Array, entries: Entries, interference_w: Array
) -> int:
    """List the entries with their SINRs, fill `interference_w[receiver, rb]`, and return the number of entries.

    `interference_w` leaves out noise and the links that a receiver serves now (`receiver`) or owns (`home`).
    """
    num_links, num_rbs = power_w.shape
    clear(entries.users)
    clear(interference_w)
    count = 0
    for link in range(num_links):
        used = index_sum = 0  # This loop vectorises, and for a link on one RB it tells which.
        for rb in range(num_rbs):
            used += power_w[link, rb] > 0
            index_sum += rb * (power_w[link, rb] > 0)
        for rb in range(index_sum, index_sum + used) if used < 2 else range(num_rbs):
            if power_w[link, rb] > 0:
                entries.link[count], entries.rb[count] = link, rb
                entries.users[receiver[link], rb] += 1.0
                count += 1
    _add_interference(gain, power_w, receiver, home, entries, count, interference_w)
    for entry in range(count):
        link, rb = entries.link[entry], entries.rb[entry]
        own, stored = receiver[link], rb if gain.shape[2] > 1 else 0
        sensed_w = interference_w[own, rb]
        if entries.users[own, rb] > 1:
            for sibling in range(num_links):
                if sibling != link and receiver[sibling] == own:
                    sensed_w += power_w[sibling, rb] * gain[sibling, own, stored]
        entries.interference_w[entry] = sensed_w
        entries.sinr[entry] = power_w[link, rb] * gain[link, own, stored] / (sensed_w + noise_w[own, rb])
    return count


@kernel
def sound(
    gain: Array, noise_w: Array, weight: Array, receiver: Array, entries: Entries, count: int, price: Array
) -> None:
    """Fill `price[link, rb]` after `measure`: the sum over other receivers of gain x sensitivity (Abrardo Eq. 22-23)."""
    num_links, num_receivers, stored_rbs = gain.shape
    dense = _is_dense(gain, count)
    clear(price)
    if dense:
        clear(entries.sensitivity)
    for entry in range(count):
        victim, rb, sinr = entries.link[entry], entries.rb[entry], entries.sinr[entry]
        own = receiver[victim]
        sensitivity = weight[victim] * sinr / (LN2 * (1 + sinr) * (entries.interference_w[entry] + noise_w[own, rb]))
        if dense:
            entries.sensitivity[own, rb] += sensitivity
        else:
            gains, column = gain[:, own, rb if stored_rbs > 1 else 0], price[:, rb]
            for link in range(num_links):
                column[link] += gains[link] * sensitivity * (receiver[link] != own)
    if dense:
        for link in range(num_links):
            for other in range(num_receivers):
                if other != receiver[link]:
                    for rb in range(stored_rbs):
                        price[link, rb] += gain[link, other, rb] * entries.sensitivity[other, rb]


@compiled
def sinr_of(gain: Array, noise_w: Array, power_w: Array, receiver: Array) -> Array:
    """[link, rb]. Compiled baselines call this with `network.stored_gain`."""
    entries = make_entries(gain.shape[0], gain.shape[1], noise_w.shape[1])
    sinr = np.zeros(power_w.shape)
    for entry in range(measure(gain, noise_w, power_w, receiver, receiver, entries, np.empty(noise_w.shape))):
        sinr[entries.link[entry], entries.rb[entry]] = entries.sinr[entry]
    return sinr


@compiled
def price_of(gain: Array, noise_w: Array, weight: Array, power_w: Array, receiver: Array) -> tuple[Array, Array]:
    """`interference_w[receiver, rb]` and `price[link, rb]`; see `Network.interference_and_price`."""
    entries = make_entries(gain.shape[0], gain.shape[1], noise_w.shape[1])
    interference_w, price = np.empty(noise_w.shape), np.empty(power_w.shape)
    count = measure(gain, noise_w, power_w, receiver, receiver, entries, interference_w)
    sound(gain, noise_w, weight, receiver, entries, count, price)
    return interference_w, price
