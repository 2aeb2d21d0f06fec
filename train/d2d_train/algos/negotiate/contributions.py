"""What each link would truly add to a sum of utilities on each RB, and how that changes with its power."""

from typing import NamedTuple

import numpy as np

from d2d_env._accel.jit import compiled, inlined
from d2d_env.base.arrays import Array
from d2d_env.model.radio import LN2
from d2d_env.model.roster import Roster
from d2d_env.model.units import from_db
from d2d_env.sim.simulator import Simulator


class Utility(NamedTuple):
    """Each link's function of its rate. It is linear between knots, and goes on straight beyond the last."""

    values: Array
    """[network, link, knot]: at rates of 0, 1, 2, ... times `spacing`."""
    spacing: Array
    """[network, link], in bit/s/Hz."""


def drawn(chance: Array, roster: Roster, rng: np.random.Generator) -> Array:
    """[network, row, rb] bool: for each RB, each agent draws at most one of its rows, by their chances."""
    above = chance.cumsum(axis=1, dtype=np.float64)
    below = above - chance
    draw = below[:, roster.starts[:-1]] + rng.random((len(chance), len(roster.agents), chance.shape[2]))
    return (below <= draw[:, roster.agent_of_row]) & (draw[:, roster.agent_of_row] < above)


@inlined
def _worth(utility: Utility, b: int, link: int, sinr: float) -> tuple[float, float]:
    """The link's utility, and its slope in the SINR."""
    per_nat = 1 / (LN2 * utility.spacing[b, link])
    place = np.log(1 + sinr) * per_nat
    knot = int(min(place, utility.values.shape[2] - 2))
    rise = utility.values[b, link, knot + 1] - utility.values[b, link, knot]
    return utility.values[b, link, knot] + rise * (place - knot), rise * per_nat / (1 + sinr)


@compiled
def _contributions(
    gain: Array, noise_w: Array, home: Array, gap: float, utility: Utility, sent_w: Array, tried_w: Array
) -> Array:
    out, senders = np.zeros((2, *sent_w.shape)), np.empty(home.size, np.int64)
    floor_w, rest_w, before = np.empty(noise_w.shape[1]), np.empty(home.size), np.empty(home.size)
    for b in range(len(sent_w)):
        for rb in range(sent_w.shape[2]):
            reach, count, receiver = gain[b, :, :, rb * (gain.shape[3] > 1)], 0, -1
            for at in range(floor_w.size):
                floor_w[at] = noise_w[b, at, rb]
            for link in range(home.size):
                if sent_w[b, link, rb] > 0:
                    senders[count], count = link, count + 1
                    for at in range(floor_w.size):
                        floor_w[at] += (at != home[link]) * reach[link, at] * sent_w[b, link, rb]
            for link in range(home.size):
                power_w = tried_w[b, link, rb]
                if power_w == 0:
                    continue
                if home[link] != receiver:  # The others' state without this receiver's sender.
                    receiver = home[link]
                    for other in senders[:count]:
                        at = home[other]
                        rest_w[other] = floor_w[at]
                        for mate in senders[:count]:
                            if home[mate] == receiver:
                                rest_w[other] -= reach[mate, at] * sent_w[b, mate, rb]
                        rest_w[other] = max(rest_w[other], noise_w[b, at, rb])
                        before[other] = _worth(
                            utility, b, other, reach[other, at] * sent_w[b, other, rb] / (gap * rest_w[other])
                        )[0]
                sinr = reach[link, receiver] * power_w / (gap * floor_w[receiver])
                value, slope = _worth(utility, b, link, sinr)
                slope *= sinr
                for other in senders[:count]:
                    if home[other] != receiver:
                        added_w = reach[link, home[other]] * power_w
                        sinr = reach[other, home[other]] * sent_w[b, other, rb] / (gap * (rest_w[other] + added_w))
                        after, pull = _worth(utility, b, other, sinr)
                        value += after - before[other]
                        slope -= pull * sinr * added_w / (rest_w[other] + added_w)
                out[0, b, link, rb], out[1, b, link, rb] = value, slope
    return out


def contributions(simulator: Simulator, utility: Utility, share: Array, sends: Array) -> Array:
    """[2, network, row, rb]: what each row would add to the next step's utility there, and the slope in ln(power).

    A row would send `share[network, row, rb]` of its budget, in place of its agent's other rows. The other agents'
    rows do so where `sends` is true.
    """
    batch, rows = simulator.upcoming_batch, simulator.roster.rows
    tried_w, sent_w = np.zeros((2, len(batch), simulator.num_links, simulator.num_rbs))
    if batch.has("fixed_power_w"):
        sent_w[:] = batch.stacked("fixed_power_w")
    tried_w[:, rows] = power_w = share * batch.stacked("max_power_w")[:, rows, None]
    sent_w[:, rows] = power_w * sends
    channel = batch.stacked("stored_gain"), batch.stacked("noise_w"), simulator.roster.home
    gap = float(from_db(getattr(simulator.task, "gap_db", 0.0)))
    return _contributions(*channel, gap, utility, sent_w, tried_w)[:, :, rows]
