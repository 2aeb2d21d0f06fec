"""From standard observations to each link's offers, and to the compact observation that describes them."""

from typing import Any

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.jit import inlined, kernel
from d2d_env.base.threads import next_network
from d2d_env.features import BOUND
from d2d_env.views.compact.appraisal import (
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
    bits,
)

LINK_FEATURES = ("time", "cellular", "gain", "sending", "rate", "margin", "excess")
OFFER_FEATURES = ("rbs", "merit", "sinr", "power", "harm", "slack", "interference", "shared")
_PER_10_DB, _PER_20_DB = np.float32(np.log10(2)), np.float32(np.log10(2) / 2)
_LEAST_GAIN = np.float32(0.05)
"""Of a swap, in worth. It keeps rounding from swapping equals for ever."""
_NONE = np.float32(-np.inf)


@inlined
def _within(value: Any, bound: float) -> Any:
    return min(max(np.float32(value), np.float32(-bound)), np.float32(bound))


@inlined
def _appraise_row(b: int, row: int, setup: Setup, rows: Array, slate: Slate) -> None:
    """Fill the row's `worth` and `held`."""
    num_rbs, is_pair = rows.shape[1], setup.is_pair[row]
    now = int(is_pair and (setup.first_mode > 0 or (setup.via_enb >= 0 and rows[row, 0, setup.via_enb] > 0)))
    weight = max(rows[row, 0, setup.priority], np.float32(1e-3)) if setup.priority >= 0 else np.float32(1)
    held = -1
    for mode in range(setup.num_modes):
        allowed = mode >= setup.first_mode if is_pair else mode == 0
        for rb in range(num_rbs):
            holds = (rows[row, rb, POWER] > OFF) & (mode == now)
            held = mode * num_rbs + rb if holds else held
            worth = weight * appraise(setup, rows, row, mode, rb, holds)[0] if allowed else _NONE
            slate.worth[b, row, mode * num_rbs + rb] = worth
    slate.held[b, row] = held


@inlined
def _offer_one(b: int, row: int, setup: Setup, rows: Array, slate: Slate) -> None:
    """The present option and the best others. A sibling's RB is offered only if the two gain in sum by swapping."""
    worth, merit, offers, num_rbs = slate.worth[b], slate.merit[b], slate.offers[b, row], rows.shape[1]
    own, last = slate.held[b, row], len(offers) - 1
    present, first = (worth[row, own], 1) if own >= 0 else (np.float32(0), 0)
    for offer in range(len(offers)):
        merit[offer], offers[offer, 0] = _NONE, -1
    if own >= 0:
        merit[0], offers[0, 0] = present, own
    for option in range(worth.shape[1] if first <= last else 0):
        mode, value = int(option >= num_rbs), worth[row, option]
        if setup.orthogonal and rows[row, option - mode * num_rbs, setup.columns[mode, 2]] > 0:
            sibling = slate.holder[b, option]
            if sibling < 0:
                continue
            value += (worth[sibling, own] if own >= 0 else np.float32(0)) - worth[sibling, option]
            if not value > present + _LEAST_GAIN:
                continue
        if value > merit[last] and option != own:
            place = last
            while place > first and value > merit[place - 1]:
                merit[place], offers[place, 0] = merit[place - 1], offers[place - 1, 0]
                place -= 1
            merit[place], offers[place, 0] = value, option
    for offer in range(len(offers) if offers.shape[1] > 1 else 0):
        offers[offer, 1] = -1


@kernel
def _trim(options: Array, count: int, most: int, worth: Array) -> int:
    """Drop the worst of the first `count` options until `most` are left."""
    while count > most:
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
            free = holds or not (setup.orthogonal and rows[row, rb, setup.columns[mode, 2]] > 0)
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
        _, reference, _, sinr, _, _, _ = appraise(setup, rows, row, mode, rb, True)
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
    for index in range(out.size):
        out[index] = 0
    count = 0
    while count < options.size and options[count] >= 0:
        mode = int(options[count] >= num_rbs)
        rb = options[count] - mode * num_rbs
        holds = rows[row, rb, POWER] > OFF and (own >= num_rbs) == mode
        _, power, _, sinr, harm, slack, rise = appraise(setup, rows, row, mode, rb, holds)
        out[2] += _within(sinr * _PER_20_DB, BOUND)
        out[3] += _within(power * _PER_20_DB + np.float32(1), BOUND)
        out[4] += _within(harm * _PER_10_DB, 2)
        out[5] += _within(slack * _PER_10_DB, 2)
        out[6] += _within(rise * _PER_20_DB - np.float32(1), BOUND)
        out[7] += np.float32(mode > 0 or rows[row, rb, setup.columns[0, 2]] > 0)
        for index in range(setup.per_offer.size):
            out[len(OFFER_FEATURES) + index] += _within(rows[row, rb, setup.per_offer[index]], BOUND)
        count += 1
    for index in range(out.size if count > 1 else 0):
        out[index] /= count
    if count:
        merit, quota = slate.merit[b], np.float32(setup.quota[row])
        out[0] = count / quota
        if offer:
            out[1] = _within((merit[offer] - merit[0]) / 2, BOUND)
        else:
            out[1] = _within((merit[0] - SERVED * count * setup.aims_at_target) / (5 * quota), BOUND)


@inlined
def note_holders(b: int, receiver: int, setup: Setup, seat: Array, holder: Array) -> None:
    """Fill `holder[b]` with those of the receiver's links that use one RB."""
    for option in range(holder.shape[1]):
        holder[b, option] = -1
    for row in range(setup.starts[receiver], setup.starts[receiver + 1]):
        if seat[b, row] >= 0 and setup.quota[row] == 1:
            holder[b, seat[b, row]] = row


@kernel
def make_offers(thread: int, work: Array, setup: Setup, observations: Array, slate: Slate, out: Array) -> None:
    """Fill `slate` and `out[B, row, value]`. No receiver's part depends on another's observations."""
    first, width = len(LINK_FEATURES) + setup.per_link.size, len(OFFER_FEATURES) + setup.per_offer.size
    b = next_network(work, thread, -1)
    while b >= 0:
        rows = observations[b]
        for receiver in range(setup.starts.size - 1):
            for row in range(setup.starts[receiver], setup.starts[receiver + 1]):
                _appraise_row(b, row, setup, rows, slate)
            note_holders(b, receiver, setup, slate.held, slate.holder)
            for row in range(setup.starts[receiver], setup.starts[receiver + 1]):
                if setup.quota[row] == 1:
                    _offer_one(b, row, setup, rows, slate)
                else:
                    _offer_several(b, row, setup, rows, slate)
                _describe_link(b, row, setup, rows, slate, out[b, row])
                for offer in range(slate.offers.shape[2]):
                    start = first + offer * width
                    _describe_offer(b, row, offer, setup, rows, slate, out[b, row, start : start + width])
        b = next_network(work, thread, b)
