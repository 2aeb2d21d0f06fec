"""What each link would get if one group of links fell silent: the counterfactual of difference rewards.

Without the group, an entry's interference I falls by the group's part of it, and so

    SINR' = SINR (I + noise) / (I - group's part + noise).

Only the entries on the group's own RBs change, so only those are visited.
"""

from d2d_env._accel.jit import inlined, kernel
from d2d_env._accel.threads import next_network
from d2d_env.base.arrays import Array
from d2d_env.model.radio import measure
from d2d_env.model.rate import Shannon, shannon_rate
from d2d_env.sim.kernels.records import Scratch, State, Tables, of
from d2d_env.sim.kernels.step import NO_RB, POWER, RATE, RB, SINR

NUM_PLANES = RB + 1
"""The planes of `totals` that an `Outcome` has."""


@inlined
def _index_entries(shannon: Shannon, count: int, scratch: Scratch, latest: Array) -> None:
    """Chain the entries of each RB together, and note each entry's rate and its place among its link's entries."""
    entries = scratch.entries
    latest[:] = -1
    for entry in range(count):
        rb = entries.rb[entry]
        scratch.earlier[entry] = latest[rb]
        latest[rb] = entry
        scratch.entry_rate[entry] = shannon_rate(shannon, entries.sinr[entry])
        follows_own = entry > 0 and entries.link[entry - 1] == entries.link[entry]
        scratch.entry_place[entry] = scratch.entry_place[entry - 1] + 1 if follows_own else 0


@kernel
def without_each(
    thread: int,
    work: Array,
    scratch: Scratch,
    shannon: Shannon,
    tables: Tables,
    state: State,
    totals: Array,
    starts: Array,
    out: Array,
    raised_sinr: Array,
) -> None:
    """Fill `out[plane, B, group, link]`: the first planes of `totals` without rows `starts[group]:starts[group + 1]`.

    Unless `raised_sinr[B, group, link, place]` is empty, each SINR' that differs from its SINR is written there. Its
    place counts the RBs that the link uses.
    """
    _, num_links, num_rbs = state.power_w.shape
    entries = scratch.entries
    latest = scratch.earlier[num_links * num_rbs :]
    b = next_network(work, thread, -1)
    while b >= 0:
        gain = tables.gain[b]
        noise_w = of(tables.noise_w, b)
        power_w = state.power_w[b]
        receiver = state.receiver[b]
        count = measure(gain, noise_w, power_w, receiver, tables.home, entries, state.interference_w[b])
        _index_entries(shannon, count, scratch, latest)
        for group in range(starts.size - 1):
            absent = tables.rows[starts[group] : starts[group + 1]]
            for plane in range(NUM_PLANES):
                copy = out[plane, b, group]
                original = totals[plane, b]
                for link in range(num_links):
                    copy[link] = original[link]
            for rb in range(num_rbs):
                stored_rb = rb if gain.shape[2] > 1 else 0
                sent_w = 0.0
                for other in absent:
                    sent_w += power_w[other, rb]
                entry = latest[rb] if sent_w > 0 else -1
                while entry >= 0:
                    link = entries.link[entry]
                    removed_w = 0.0
                    for other in absent:
                        removed_w += power_w[other, rb] * gain[other, receiver[link], stored_rb]
                    if removed_w > 0:
                        sensed_w = entries.interference_w[entry]
                        floor_w = noise_w[receiver[link], rb]
                        sinr = entries.sinr[entry] * (sensed_w + floor_w) / (max(sensed_w - removed_w, 0.0) + floor_w)
                        out[RATE, b, group, link] += shannon_rate(shannon, sinr) - scratch.entry_rate[entry]
                        if sinr > out[SINR, b, group, link]:
                            out[SINR, b, group, link] = sinr
                            out[RB, b, group, link] = rb
                        if raised_sinr.size:
                            raised_sinr[b, group, link, scratch.entry_place[entry]] = sinr
                    entry = scratch.earlier[entry]
            for link in absent:
                out[RATE, b, group, link] = 0.0
                out[SINR, b, group, link] = 0.0
                out[POWER, b, group, link] = 0.0
                out[RB, b, group, link] = NO_RB
        b = next_network(work, thread, b)
