"""What a link makes of one *option*: an RB, or the number of RBs plus an RB if it would send to its eNB instead.

Ratios are in octaves (log2), and powers are relative to the link's budget.
"""

from typing import Any, NamedTuple

import numpy as np

from d2d_env._accel.intrinsics import float_of
from d2d_env._accel.jit import inlined, kernel
from d2d_env.base.arrays import Array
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
    ceiling: Any
    priority: int
    via_enb: int
    direct: tuple[Any, ...]
    at_enb: tuple[Any, ...]
    """The columns of the gain, the interference and "busy" in each mode. Unsigned indices need no check for sign."""
    hints: Array
    hint_octaves: Array
    per_offer: Array
    per_link: Array
    offsets: Array
    """[level]"""
    starts: Array
    """[receiver + 1]: where each receiver's rows begin."""
    quota: Array
    highest: Array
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
def least(first: Any, second: Any) -> Any:
    """`min` in one instruction: no value here is NaN."""
    return first if first < second else second


@inlined
def most(first: Any, second: Any) -> Any:
    return first if first > second else second


@inlined
def exp2(octaves: Any) -> Any:
    """Within 0.3%, which is enough to rank by. Unlike libm's, it vectorises."""
    shifted = least(most(octaves, np.float32(-60)), np.float32(60)) + np.float32(127)
    part = shifted - np.float32(np.int32(shifted))
    return float_of(np.int32((shifted - np.float32(0.3431) * part * (_ONE - part)) * np.float32(2**23)))


@inlined
def bits(octaves: Any) -> Any:
    """log2(1 + ratio), within 0.01."""
    small = exp2(-abs(octaves))
    return most(octaves, _ZERO) + small * (np.float32(1.3466) - np.float32(0.3466) * small)


@inlined
def appraise(setup: Setup, rows: Array, row: int, mode: int, rb: int, held: bool) -> tuple[Any, ...]:
    """The option's reference power and the most power allowed, then the SINR, harm, slack and interference.

    Harm is the rate in nats that the price puts on the reference power. Slack is the most power over the wanted one.
    """
    link, at = np.uint64(row), np.uint64(rb)
    gain, heard, _ = setup.at_enb if mode else setup.direct
    rise = rows[link, at, heard] * OCTAVES
    for index in range(setup.hints.size):
        rise += np.float32(not held) * rows[link, at, setup.hints[index]] * setup.hint_octaves[index]
    clarity = rows[link, at, gain] * OCTAVES - rise
    price = rows[link, at, PRICE] * OCTAVES + _NATS
    room = least(rows[link, at, LIMIT], rows[link, at, setup.ceiling]) * OCTAVES
    if setup.aims_at_target:
        wanted = rows[link, at, TARGET] * OCTAVES - clarity
    else:
        wanted = least(-price, setup.highest[link]) if setup.sets_power else room
    power = least(wanted, room)
    return power, room, power + clarity, power + price, room - wanted, rise


@kernel
def _rate_worths(sinr: Array, harm: Array, held: Array, worth: Array) -> None:
    """The rate in bits, less the harm.

    The price is a tangent: it understates what leaving an RB gives the others, and overstates what joining takes.
    """
    for index in range(worth.size):
        staying, joining = exp2(harm[index] - _NATS), bits(harm[index])
        worth[index] = bits(sinr[index]) - (staying if held[index] else joining)


@kernel
def _target_worths(harm: Array, slack: Array, worth: Array) -> None:
    """Minus the logarithm of the harm or, if that is more, of an eighth of the share of the most power that it takes.

    A target out of reach costs up to 4 more.
    """
    for index in range(worth.size):
        short = most(-slack[index], _ZERO)
        cost = most(harm[index] + short, -slack[index] - np.float32(3))
        worth[index] = SERVED - cost - np.float32(4) * least(short, _ONE)


@kernel
def appraise_all(b: int, setup: Setup, rows: Array, slate: Slate, planes: Array) -> None:
    """Fill network `b`'s `worth` and `held`. `planes[4, row x option]` is room to work."""
    num_rows, num_rbs, _ = rows.shape
    sinrs, harms, slacks, holdings, worth = planes[0], planes[1], planes[2], planes[3], slate.worth[b]
    index = np.uint64(0)
    for row in range(num_rows):
        via_enb = setup.first_mode > 0 or (setup.via_enb >= 0 and rows[row, 0, setup.via_enb] > 0)
        now, held = int(setup.is_pair[row] and via_enb), -1
        for mode in range(setup.num_modes):
            for rb in range(num_rbs):
                holds = (rows[row, rb, POWER] > OFF) & (mode == now)
                held = mode * num_rbs + rb if holds else held
                _, _, sinrs[index], harms[index], slacks[index], _ = appraise(setup, rows, row, mode, rb, holds)
                holdings[index] = holds
                index += np.uint64(1)
        slate.held[b, row] = held
    if setup.aims_at_target:
        _target_worths(harms, slacks, worth.reshape(worth.size))
    else:
        _rate_worths(sinrs, harms, holdings, worth.reshape(worth.size))
    for row in range(num_rows if setup.priority >= 0 else 0):
        for option in range(worth.shape[1]):
            worth[row, option] *= most(rows[row, 0, setup.priority], np.float32(1e-3))
