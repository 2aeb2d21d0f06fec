"""From standard observations to each link's offers, and to the compact observation that describes them."""

from typing import Any

import numpy as np

from d2d_env._accel.intrinsics import bits_of, float_of
from d2d_env._accel.jit import inlined, kernel
from d2d_env._accel.threads import next_network
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND
from d2d_env.views.compact.scoring import (
    BUSY,
    GAIN,
    OCTAVES,
    OFF,
    POWER,
    SERVED,
    TARGET,
    TIME,
    Setup,
    Slate,
    appraise,
    appraise_all,
    bits,
    least,
    most,
)

LINK_FEATURES = ("time", "cellular", "gain", "sending", "rate", "margin", "excess")
OFFER_FEATURES = ("rbs", "merit", "sinr", "power", "harm", "slack", "interference", "shared")
_PER_10_DB, _PER_20_DB = np.float32(np.log10(2)), np.float32(np.log10(2) / 2)
_LEAST_GAIN = np.float32(0.05)
"""Of a swap, in worth. It keeps rounding from swapping equals for ever."""
_LOW_BITS, _LOWEST, _HIGHEST = 2**31 - 1, -(2**63), 2**63 - 1


@inlined
def _within(value: Any, bound: float) -> Any:
    return least(most(np.float32(value), np.float32(-bound)), np.float32(bound))


@inlined
def _ordered(raw: Any) -> Any:
    """Turns a float32's bits into an integer in the same order, and back."""
    return np.int32(raw ^ ((raw >> 31) & _LOW_BITS))


@inlined
def _key(value: Any, option: Any) -> Any:
    """Orders options by value, and equals by lower index. Searches over keys need no unpredictable branches."""
    return (np.int64(_ordered(bits_of(value))) << 32) + (1 << 31) - option


@inlined
def _offer_one(b: int, row: int, setup: Setup, rows: Array, slate: Slate, keys: Array) -> None:
    """The present option and the best others. A sibling's RB is offered only if the two gain in sum by swapping."""
    worth, merit, offers, num_rbs = slate.worth[b], slate.merit[b], slate.offers[b, row], rows.shape[1]
    own, is_pair = slate.held[b, row], setup.is_pair[row]
    present = worth[row, own] if own >= 0 else np.float32(0)
    count = 0
    for mode in range(setup.first_mode * is_pair, setup.num_modes if is_pair else 1):
        busy, contested = (setup.at_enb if mode else setup.direct)[2], setup.orthogonal and (mode > 0 or not is_pair)
        for rb in range(num_rbs):
            option = np.uint64(mode * num_rbs + rb)
            value, offered = worth[row, option], np.int64(option) != own
            if contested:
                sibling, taken = slate.holder[b, option], rows[row, rb, busy] > 0
                other = np.uint64(most(sibling, 0))
                swapped = value + ((worth[other, own] if own >= 0 else np.float32(0)) - worth[other, option])
                value = swapped if taken else value
                offered &= (not taken) | ((sibling >= 0) & (swapped > present + _LEAST_GAIN))
            keys[np.uint64(count)] = _key(value, np.int64(option))
            count += offered
    merit[0], offers[0, 0], below = present, own, _HIGHEST
    for offer in range(int(own >= 0), len(offers)):
        best = _LOWEST
        for index in range(count):
            best = most(best, keys[index] if keys[index] < below else _LOWEST)
        merit[offer], offers[offer, 0] = float_of(_ordered(best >> 32)), -1 if best == _LOWEST else -best & _LOW_BITS
        below = best
    for offer in range(len(offers) if offers.shape[1] > 1 else 0):
        offers[offer, 1] = -1


@kernel
def _trim(options: Array, count: int, room: int, worth: Array) -> int:
    """Drop the worst of the first `count` options until `room` are left."""
    while count > room:
        worst = 0
        for index in range(count):
            worst = index if worth[options[index]] < worth[options[worst]] else worst
        count -= 1
        options[worst] = options[count]
    return count


@kernel
def _offer_several(b: int, row: int, setup: Setup, rows: Array, slate: Slate) -> None:
    """The present RBs; all that are worthwhile; the present with the best other; the present without the worst."""
    worth, num_rbs, quota = slate.worth[b, row], rows.shape[1], setup.quota[row]
    own = slate.held[b, row]
    mode = own // num_rbs if own >= 0 else setup.first_mode * setup.is_pair[row]
    for offer in range(slate.offers.shape[2]):
        options, count, best = slate.offers[b, row, offer], 0, -1
        by_worth = offer == 1 or (offer == 0 and own < 0)
        for rb in range(num_rbs if offer < 4 else 0):
            option, holds = mode * num_rbs + rb, rows[row, rb, POWER] > OFF
            free = holds or not (setup.orthogonal and rows[row, rb, (setup.at_enb if mode else setup.direct)[2]] > 0)
            if (free and worth[option] > 0) if by_worth else holds:
                options[count] = option
                count = _trim(options, count + 1, quota, worth)
            elif free and (best < 0 or worth[option] > worth[best]):
                best = option
        if best >= 0 and (offer == 2 or (by_worth and count == 0)):
            count = _trim(options, count, quota - 1, worth) + 1
            options[count - 1] = best
        if offer == 3:
            count = _trim(options, count, max(count - 1, 1), worth)
        options[count] = -1
        slate.merit[b, offer] = 0
        for index in range(count):
            slate.merit[b, offer] += worth[options[index]]


@inlined
def _describe_link(b: int, row: int, setup: Setup, rows: Array, slate: Slate, out: Array) -> None:
    num_rbs, options = rows.shape[1], slate.offers[b, row, 0]
    gain = rate = margin = excess = np.float32(0)
    for rb in range(num_rbs):
        gain += rows[row, rb, GAIN]
    count = 0
    while slate.held[b, row] >= 0 and count < options.size and options[count] >= 0:
        mode = int(options[count] >= num_rbs)
        rb = options[count] - mode * num_rbs
        reference, _, sinr, _, _, _ = appraise(setup, rows, row, mode, rb, True)
        above = rows[row, rb, POWER] * OCTAVES - reference
        rate += bits(sinr + above)
        margin += _within(sinr + above - rows[row, rb, TARGET] * OCTAVES, 1)
        excess += _within(above * _PER_10_DB, 2)
        count += 1
    quota, used = np.float32(setup.quota[row]), np.float32(max(count, 1))
    out[0], out[1] = 2 * rows[row, 0, TIME] - 1, not setup.is_pair[row]
    out[2], out[3] = _within(2 * gain / num_rbs - 2, BOUND), count / quota
    out[4], out[5], out[6] = _within(rate / (5 * quota), BOUND), margin / used, excess / used
    for index in range(setup.per_link.size):
        out[len(LINK_FEATURES) + index] = _within(rows[row, 0, setup.per_link[index]], BOUND)


@inlined
def _describe_offer(b: int, row: int, offer: int, setup: Setup, rows: Array, slate: Slate, out: Array) -> None:
    """Means over the offer's RBs. An empty offer reads zero."""
    num_rbs, options, own = rows.shape[1], slate.offers[b, row, offer], slate.held[b, row]
    sinrs = powers = harms = slacks = rises = shared = np.float32(0)
    extras, count = out[len(OFFER_FEATURES) :], 0
    for index in range(extras.size):
        extras[index] = 0
    while count < options.size and options[count] >= 0:
        mode = int(options[count] >= num_rbs)
        rb = options[count] - mode * num_rbs
        holds = (rows[row, rb, POWER] > OFF) & ((own >= num_rbs) == mode)
        power, _, sinr, harm, slack, rise = appraise(setup, rows, row, mode, rb, holds)
        sinrs += _within(sinr * _PER_20_DB, BOUND)
        powers += _within(power * _PER_20_DB + np.float32(1), BOUND)
        harms += _within(harm * _PER_10_DB, 2)
        slacks += _within(slack * _PER_10_DB, 2)
        rises += _within(rise * _PER_20_DB - np.float32(1), BOUND)
        shared += np.float32((mode > 0) | (rows[row, rb, BUSY] > 0))
        for index in range(extras.size):
            extras[index] += _within(rows[row, rb, setup.per_offer[index]], BOUND)
        count += 1
    merit, quota, used = slate.merit[b], np.float32(setup.quota[row]), np.float32(most(count, 1))
    lead = (merit[offer] - merit[0]) * np.float32(0.5)
    if offer == 0:
        lead = (merit[0] - SERVED * used * np.float32(setup.aims_at_target)) / (np.float32(5) * quota)
    out[0], out[1] = np.float32(count) / quota, _within(lead, BOUND) if count else np.float32(0)
    out[2], out[3], out[4], out[5], out[6], out[7] = sinrs, powers, harms, slacks, rises, shared
    for index in range(2, out.size if count > 1 else 0):
        out[index] /= used


@inlined
def note_holders(b: int, receiver: int, setup: Setup, seat: Array, holder: Array) -> None:
    """Fill `holder[b]` with those of the receiver's links that use one RB."""
    for option in range(holder.shape[1]):
        holder[b, option] = -1
    for row in range(setup.starts[receiver], setup.starts[receiver + 1]):
        if seat[b, row] >= 0 and setup.quota[row] == 1:
            holder[b, seat[b, row]] = row


@kernel
def make_offers(
    thread: int, work: Array, planes: Array, keys: Array, setup: Setup, observations: Array, slate: Slate, out: Array
) -> None:
    """Fill `slate` and `out[B, row, value]`. No receiver's part depends on another's observations."""
    first, width = len(LINK_FEATURES) + setup.per_link.size, len(OFFER_FEATURES) + setup.per_offer.size
    b = next_network(work, thread, -1)
    while b >= 0:
        rows = observations[b]
        appraise_all(b, setup, rows, slate, planes)
        for receiver in range(setup.starts.size - 1):
            note_holders(b, receiver, setup, slate.held, slate.holder)
            for row in range(setup.starts[receiver], setup.starts[receiver + 1]):
                if setup.quota[row] == 1:
                    _offer_one(b, row, setup, rows, slate, keys)
                else:
                    _offer_several(b, row, setup, rows, slate)
                _describe_link(b, row, setup, rows, slate, out[b, row])
                for offer in range(slate.offers.shape[2]):
                    start = first + offer * width
                    _describe_offer(b, row, offer, setup, rows, slate, out[b, row, start : start + width])
        b = next_network(work, thread, b)
