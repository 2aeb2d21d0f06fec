"""What a link makes of one *option*: an RB, or the number of RBs plus an RB if it would send to its eNB instead.

Ratios are in octaves (log2), and powers are relative to the link's budget.
"""

from typing import Any, NamedTuple

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.intrinsics import float_of
from d2d_env.base.jit import inlined
from d2d_env.features import BOUND, DB_PER_UNIT, FEATURES

GAIN, RISE, PRICE, POWER, LIMIT, TARGET, BUSY, TIME = range(len(FEATURES))
OCTAVES_PER_DB = np.log2(10) / 10
OCTAVES = np.float32(DB_PER_UNIT * OCTAVES_PER_DB)
"""Per unit of a standard feature."""
OFF = np.float32(-BOUND)
SERVED = np.float32(20)
"""The worth of meeting a target, beside which silence is worth nothing."""
_NATS = np.float32(np.log2(np.log(2)))
_ZERO, _ONE = np.float32(0), np.float32(1)


class Setup(NamedTuple):
    """A task's menu in numbers. A *column* is the index of a standard feature, or -1 for none."""

    aims_at_target: bool
    sets_power: bool
    orthogonal: bool
    first_mode: int
    num_modes: int
    """A pair's modes run from `first_mode` to below this: 0 is direct, and 1 is to the eNB."""
    ceiling: int
    priority: int
    via_enb: int
    columns: Array
    """[mode, 3]: those of the gain, the interference and "busy"."""
    hints: Array
    hint_octaves: Array
    per_offer: Array
    per_link: Array
    offsets: Array
    """[level]"""
    starts: Array
    """[receiver + 1]: where each receiver's rows begin."""
    quota: Array
    most: Array
    """[row]: the highest reference power on one RB, which is twice an equal share of the budget."""
    is_pair: Array


class Slate(NamedTuple):
    """What was offered in a batch, and room to work."""

    worth: Array
    """[B, row, option] float32"""
    held: Array
    """[B, row]: an option that the link uses; -1 if it is silent."""
    offers: Array
    """[B, row, offer, quota]: the options of each offer, ended by -1 if there is room."""
    merit: Array
    """[B, offer] float32"""
    holder: Array
    """[B, option]: which row of the receiver at hand uses each; -1 for none."""
    seat: Array
    """[B, row]: `held` while choices are granted."""


@inlined
def exp2(octaves: Any) -> Any:
    """Within 0.3%, which is enough to rank by, and several times as fast as libm."""
    shifted = min(max(octaves, np.float32(-60)), np.float32(60)) + np.float32(127)
    part = shifted - np.float32(np.int32(shifted))
    return float_of(np.int32((shifted - np.float32(0.3431) * part * (_ONE - part)) * np.float32(2**23)))


@inlined
def bits(octaves: Any) -> Any:
    """log2(1 + ratio), within 0.01."""
    small = exp2(-abs(octaves))
    return max(octaves, _ZERO) + small * (np.float32(1.3466) - np.float32(0.3466) * small)


@inlined
def appraise(setup: Setup, rows: Array, row: int, mode: int, rb: int, held: bool) -> tuple[Any, ...]:
    """The option's worth and reference power, the most power allowed, then the SINR, harm, slack and interference.

    Harm is the rate in nats that the price puts on the reference power. Slack is the most power over the wanted one.
    """
    rise = rows[row, rb, setup.columns[mode, 1]] * OCTAVES
    for index in range(setup.hints.size):
        rise += np.float32(not held) * rows[row, rb, setup.hints[index]] * setup.hint_octaves[index]
    clarity = rows[row, rb, setup.columns[mode, 0]] * OCTAVES - rise
    price = rows[row, rb, PRICE] * OCTAVES + _NATS
    room = min(rows[row, rb, LIMIT], rows[row, rb, setup.ceiling]) * OCTAVES
    if setup.aims_at_target:
        wanted = rows[row, rb, TARGET] * OCTAVES - clarity
        power = min(wanted, room)
        cost = wanted + max(price, -room - np.float32(3))
        worth = SERVED - cost - np.float32(4) * min(wanted - power, _ONE)
    else:
        wanted = min(-price, setup.most[row]) if setup.sets_power else room
        power = min(wanted, room)
        # The price is a tangent: it understates what leaving an RB gives the others, and overstates what joining takes.
        cost = exp2(power + price - _NATS) if held else bits(power + price)
        worth = bits(power + clarity) - cost
    return worth, power, room, power + clarity, power + price, room - wanted, rise
