"""Interference, SINR and prices. The environment, the baselines and the reports all get them from here.

An *entry* is a (link, rb) with positive power. `gain` is [link, receiver, rb or 1]. No total is ever formed and then
reduced by a link's own signal, so the interference stays exact at any SINR.
"""

from typing import NamedTuple

import numpy as np

from d2d_env._accel.intrinsics import prefetch
from d2d_env._accel.jit import compiled, inlined, kernel
from d2d_env._accel.simd import add_product, support
from d2d_env.base.arrays import Array
from d2d_env.model.rate import LN2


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
    size = num_links * num_rbs
    grid = (num_receivers, num_rbs)
    return Entries(
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
        np.empty(size),
        np.empty(size),
        np.empty(grid),
        np.empty(grid),
    )


@inlined
def clear(array: Array) -> None:
    """Zero a contiguous array in one sweep."""
    flat = array.flat
    for index in range(array.size):
        flat[index] = 0


@inlined
def _add_product(total: Array, gains: Array, values: Array) -> None:
    """total += gains x values, over RBs. `gains` may be flat."""
    if gains.size == 1:
        add_product(total, values, gains[0])
    else:
        add_product(total, values, gains)


@inlined
def _add_interference(
    gains: Array, power_w: Array, used: int, only: int, receiver: int, home: int, total_w: Array
) -> None:
    """Add one link's signal at every receiver but its own two. `used` and `only` are its `support`."""
    if used == 1:
        reach = gains[:, only if gains.shape[1] > 1 else 0]
        column = total_w[:, only]
        sent_w = power_w[only]
        at_receiver = column[receiver]
        at_home = column[home]
        for other in range(column.size):
            column[other] += reach[other] * sent_w
        column[receiver], column[home] = at_receiver, at_home
    for other in range(len(total_w) if used > 1 else 0):
        if other != receiver and other != home:
            _add_product(total_w[other], gains[other], power_w)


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
        used, only = support(power_w[link])
        for rb in range(only, only + used) if used < 2 else range(num_rbs):
            if power_w[link, rb] > 0:
                entries.link[count], entries.rb[count] = link, rb
                entries.users[receiver[link], rb] += 1.0
                count += 1
        if used == 1 and gain.shape[2] > 1:  # One RB's gains are scattered, and memory is quicker read in order.
            for offset in range(0, gain[link].size, 8):
                prefetch(gain, (link + 1) * gain[link].size + offset)
        _add_interference(gain[link], power_w[link], used, only, receiver[link], home[link], interference_w)
    for entry in range(count):
        link = entries.link[entry]
        rb = entries.rb[entry]
        own = receiver[link]
        stored = rb if gain.shape[2] > 1 else 0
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
    """Fill `price[link, rb]` after `measure`: gain x sensitivity, summed over other receivers (Abrardo Eq. 22-23)."""
    num_links, num_receivers, stored_rbs = gain.shape
    clear(price)
    clear(entries.sensitivity)
    for entry in range(count):
        victim = entries.link[entry]
        rb = entries.rb[entry]
        sinr = entries.sinr[entry]
        disturbance_w = entries.interference_w[entry] + noise_w[receiver[victim], rb]
        entries.sensitivity[receiver[victim], rb] += weight[victim] * sinr / (LN2 * (1 + sinr) * disturbance_w)
    for other in range(num_receivers):
        sensitivity = entries.sensitivity[other]
        used, only = support(sensitivity)
        if used == 1:
            gains = gain[:, other, only if stored_rbs > 1 else 0]
            column = price[:, only]
            single = sensitivity[only]
            for link in range(num_links):
                if receiver[link] != other:
                    column[link] += gains[link] * single
        for link in range(num_links if used > 1 else 0):
            if receiver[link] != other:
                _add_product(price[link], gain[link, other], sensitivity)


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
    interference_w = np.empty(noise_w.shape)
    price = np.empty(power_w.shape)
    count = measure(gain, noise_w, power_w, receiver, receiver, entries, interference_w)
    sound(gain, noise_w, weight, receiver, entries, count, price)
    return interference_w, price
