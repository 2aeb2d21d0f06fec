"""One round of messages, and its gradient.

Each link tells those that it disturbs what it plans to send. Each of them answers how much rate that would cost it.
"""

from typing import NamedTuple

import numpy as np

from d2d_env._accel.jit import compiled, inlined
from d2d_env.base.arrays import Array
from d2d_env.views.neighbourhood import Edges, interference

_LEAST_STAKE = 3e-3
"""A link with less at stake on an RB sends no answer for it."""


class Intents(NamedTuple):
    """Each is `[network, row, rb]`."""

    sent: Array
    """`power`, times the chance that the link takes the RB."""
    power: Array
    signal: Array
    own_noise: Array
    """What it adds to its interference when it reckons its rate."""
    stake: Array
    """The chance, times the worth of a nat to it."""


@inlined
def _log1p(value: float) -> float:
    """Most edges are weak, and need no logarithm."""
    return value * (6 + value) / (6 + 4 * value) if value < 0.1 else np.log(1 + value)


@inlined
def _by_agent(edges: Edges, sent: Array, b: int, row: int, rb: int, total: Array) -> float:
    """The neighbours' interference at a row. `total[agent]` gets each one's part, which a new plan would replace."""
    heard = 0.0
    for k in range(edges.source.shape[2]):
        total[edges.agent_of_row[edges.source[b, row, k]]] = 0
    for k in range(edges.source.shape[2]):
        other = edges.source[b, row, k]
        part = np.float64(edges.cross[b, row, k, rb]) * sent[b, other, rb]
        total[edges.agent_of_row[other]] += part
        heard += part
    return heard


@compiled
def _answers(edges: Edges, plans: Intents) -> tuple[Array, Array]:
    loss, slope, total = np.zeros_like(plans.sent), np.zeros_like(plans.sent), np.empty(edges.agent_of_row.size)
    for b, row, rb in np.ndindex(loss.shape):
        signal, stake = plans.signal[b, row, rb], plans.stake[b, row, rb]
        if stake < _LEAST_STAKE:
            continue
        heard, floor = _by_agent(edges, plans.sent, b, row, rb, total), edges.floor[b, row, rb]
        for k in range(edges.source.shape[2]):
            other = edges.source[b, row, k]
            added = np.float64(edges.cross[b, row, k, rb]) * plans.power[b, other, rb]
            without = max(heard - total[edges.agent_of_row[other]], 0.0) + floor + plans.own_noise[b, row, rb]
            lost = added * signal / (without * (without + added + signal))
            loss[b, other, rb] += stake * _log1p(lost)
            slope[b, other, rb] += stake * lost * without / (without + added)
    return loss, slope


def exchange(edges: Edges, *plans: Array) -> tuple[Array, Array, Array]:
    """For the fields of `Intents`: 1 + the interference to expect, the others' loss, and its slope in ln(power)."""
    intents = Intents(*plans)
    return edges.floor + interference(edges.source, edges.cross, intents.sent), *_answers(edges, intents)


@compiled
def exchange_backward(edges: Edges, plans: Intents, of_rise: Array, of_loss: Array, of_slope: Array) -> Array:
    """[field of `Intents`, network, row, rb]: their gradients, from those of `exchange`'s results."""
    out, count = np.zeros((5, *of_rise.shape), of_rise.dtype), edges.source.shape[2]
    of_sent, of_power, of_signal, of_own_noise, of_stake = out[0], out[1], out[2], out[3], out[4]
    total, of_total = np.empty(edges.agent_of_row.size), np.empty(edges.agent_of_row.size)
    for b, row, k in np.ndindex(edges.source.shape):
        other = edges.source[b, row, k]
        for rb in range(of_rise.shape[2]):
            of_sent[b, other, rb] += edges.cross[b, row, k, rb] * of_rise[b, row, rb]
    for b, row, rb in np.ndindex(of_rise.shape):
        signal, stake = plans.signal[b, row, rb], plans.stake[b, row, rb]
        if stake < _LEAST_STAKE:
            continue
        heard, floor = _by_agent(edges, plans.sent, b, row, rb, total), edges.floor[b, row, rb]
        by_floor = by_signal = by_stake = 0.0
        for k in range(count):
            of_total[edges.agent_of_row[edges.source[b, row, k]]] = 0
        for k in range(count):
            other, cross = edges.source[b, row, k], np.float64(edges.cross[b, row, k, rb])
            agent, added = edges.agent_of_row[other], cross * plans.power[b, other, rb]
            without = max(heard - total[agent], 0.0) + floor + plans.own_noise[b, row, rb]
            per_floor, per_noisy, per_whole = 1 / without, 1 / (without + added), 1 / (without + added + signal)
            lose, tilt, per_added = of_loss[b, other, rb], of_slope[b, other, rb], signal * per_noisy * per_whole
            slope, per_signal = added * per_added, added * per_whole / (without + signal)
            by_without = -lose * per_added * per_signal * (2 * without + added + signal) * per_floor / per_whole
            by_without -= tilt * slope * (per_noisy + per_whole)
            by_added = per_added * (lose + tilt * (without * per_noisy - added * per_whole))
            of_power[b, other, rb] += stake * by_added * cross
            of_total[agent] += stake * by_without
            by_floor += stake * by_without
            by_signal += stake * (lose * per_signal + tilt * added * per_whole**2)
            by_stake += lose * _log1p(added * signal * per_whole * per_floor) + tilt * slope
        of_signal[b, row, rb], of_own_noise[b, row, rb], of_stake[b, row, rb] = by_signal, by_floor, by_stake
        for k in range(count):
            other = edges.source[b, row, k]
            of_sent[b, other, rb] += edges.cross[b, row, k, rb] * (by_floor - of_total[edges.agent_of_row[other]])
    return out
