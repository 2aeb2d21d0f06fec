"""A local search for the RBs and powers that make one step's service worth the most.

A link has one *seat* for each RB that it may use. Service is counted in packets.
"""

from typing import NamedTuple

import numpy as np

from d2d_baselines.stepwise import Now
from d2d_env import Network
from d2d_env._accel.intrinsics import bits_of, float_of
from d2d_env._accel.jit import inlined, kernel
from d2d_env.base.arrays import Array
from d2d_env.model.radio import LN2

_HEADROOM, _COARSE, _LEAST_SINR = 2.0, 0.25, 0.25
"""A seat tries twice the power that empties its queue, then steps of 6 dB down to this SINR, then halves the step."""
_SAFETY = 1 - 1e-4
"""Service is planned this much too low, so that rounding the actions to float32 leaves no packet just short."""
_SHUFFLE = 6.0
"""How far a refill strays from taking the most valuable packets first."""
_REFILLS = 40
_ANY, _NONE = -1, -2
_SQRT_HALF_BITS = 0x3F3504F3


class Worth(NamedTuple):
    """What service is worth to each link: a rising function, linear between the ends of packets."""

    total: Array
    """[link, packet + 1]: the worth of completing none, one, two, ... of the packets."""
    queued: Array
    """[link] int64: how many of them there are."""
    sent: Array
    """[link]: the share of the first that has been sent."""
    whole: Array
    """[link] int64: how many of the first packets are worth nothing unless they are completed."""


class _Plan(NamedTuple):
    gain: Array
    """[rb or 1, link, receiver]"""
    noise_w: Array
    budget_w: Array
    receiver: Array
    per_neper: float
    """The packets that ln(1 + SINR) = 1 sends."""
    link: Array
    """[seat], in rising order."""
    rb: Array
    """[seat]; -1 if the seat is empty."""
    power_w: Array
    """[seat]"""
    signal_w: Array
    floor_w: Array
    """[seat]: noise plus interference."""
    service: Array
    """[seat]"""
    served: Array
    """[link]: the sum over its seats."""
    value: Array
    """[link]: what that is worth."""
    spent_w: Array
    """[link]"""
    members: Array
    """[rb, place]: the seats on the RB."""
    crowd: Array
    """[rb]: how many they are."""


@inlined
def _log(ratio: float) -> float:
    """The natural logarithm to within 4e-6, in half the time. See `log_scale_in_place` for the series."""
    bits = bits_of(np.float32(ratio))
    exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
    mantissa = np.float64(float_of(np.int32(bits - (exponent << 23))))
    s = (mantissa - 1) / (mantissa + 1)
    return exponent * LN2 + s * (2 + s * s * (2 / 3 + s * s * (2 / 5)))


@inlined
def _worth(worth: Worth, link: int, served: float) -> float:
    reach = worth.sent[link] + max(served, 0.0)
    if reach >= worth.queued[link]:
        return worth.total[link, worth.queued[link]]
    done = int(reach)
    part = reach - done if done >= worth.whole[link] else 0.0
    return worth.total[link, done] + part * (worth.total[link, done + 1] - worth.total[link, done])


@kernel
def _seat(plan: _Plan, worth: Worth, seat: int, rb: int, power_w: float) -> None:
    """Put an empty seat on `rb`, or with no power take it off. The RB's SINRs are worked out afresh."""
    members, gain = plan.members[rb], plan.gain[rb * (len(plan.gain) > 1)]
    plan.spent_w[plan.link[seat]] += power_w - plan.power_w[seat]
    plan.power_w[seat] = power_w
    if power_w > 0:
        members[plan.crowd[rb]], plan.rb[seat] = seat, rb
        plan.crowd[rb] += 1
    else:
        plan.crowd[rb] -= 1
        for place in range(plan.crowd[rb]):
            if members[place] == seat:
                members[place] = members[plan.crowd[rb]]
        plan.served[plan.link[seat]] -= plan.service[seat]
        plan.value[plan.link[seat]] = _worth(worth, plan.link[seat], plan.served[plan.link[seat]])
        plan.rb[seat], plan.service[seat] = -1, 0.0
    for place in range(plan.crowd[rb]):
        own = members[place]
        link = plan.link[own]
        receiver = plan.receiver[link]
        floor_w = plan.noise_w[receiver, rb]
        for index in range(plan.crowd[rb]):
            if index != place:
                floor_w += plan.power_w[members[index]] * gain[plan.link[members[index]], receiver]
        plan.signal_w[own], plan.floor_w[own] = plan.power_w[own] * gain[link, receiver], floor_w
        service = plan.per_neper * _log(1 + plan.signal_w[own] / floor_w)
        plan.served[link] += service - plan.service[own]
        plan.service[own], plan.value[link] = service, _worth(worth, link, plan.served[link])


@inlined
def _after_harm(plan: _Plan, worth: Worth, link: int, rb: int, power_w: float, added: float, least: float) -> float:
    """`added`, less what the RB's links lose to that power. The sum stops once it is down to `least`."""
    reach = plan.gain[rb * (len(plan.gain) > 1), link]
    for place in range(plan.crowd[rb]):
        if added <= least:
            break
        victim = plan.members[rb, place]
        other, signal_w = plan.link[victim], plan.signal_w[victim]
        floor_w = plan.floor_w[victim] + power_w * reach[plan.receiver[other]]
        served = plan.served[other] - plan.service[victim] + plan.per_neper * _log(1 + signal_w / floor_w)
        added += _worth(worth, other, served) - plan.value[other]
    return added


@inlined
def _respond(plan: _Plan, worth: Worth, seat: int, only: int) -> None:
    """Move a seat to the RB and power that add the most to the total, or empty it. `only` names one RB, or is _ANY."""
    link, best_rb, best_w, best_sinr, best = plan.link[seat], -1, 0.0, 0.0, 1e-6
    if plan.rb[seat] >= 0:
        _seat(plan, worth, seat, plan.rb[seat], 0.0)
    receiver, served, before = plan.receiver[link], plan.served[link], plan.value[link]
    most_w = plan.budget_w[link] - plan.spent_w[link]
    if most_w < 1e-6 * plan.budget_w[link]:
        return
    missing = worth.queued[link] - worth.sent[link] - served
    enough = np.exp(min(missing / plan.per_neper, 200.0)) * _HEADROOM
    for rb in range(plan.crowd.size) if only == _ANY else range(only, only + 1):
        members, gain = plan.members[rb], plan.gain[rb * (len(plan.gain) > 1)]
        floor_w, free = plan.noise_w[receiver, rb], True
        for place in range(plan.crowd[rb]):
            other = plan.link[members[place]]
            floor_w += plan.power_w[members[place]] * gain[other, receiver]
            free &= plan.receiver[other] != receiver
        per_watt = gain[link, receiver] / floor_w
        power_w = min(most_w, enough / per_watt)
        least_w = min(power_w, _LEAST_SINR / per_watt)
        while free and power_w >= least_w:
            added = _worth(worth, link, served + plan.per_neper * _log(1 + power_w * per_watt)) - before
            if added <= best:
                break
            added = _after_harm(plan, worth, link, rb, power_w, added, best)
            if added > best:
                best_rb, best_w, best_sinr, best = rb, power_w, power_w * per_watt, added
            power_w *= _COARSE
    if best_rb < 0:
        return
    per_watt, ratio = best_sinr / best_w, _COARSE
    for _ in range(2):
        ratio, centre_w = np.sqrt(ratio), best_w
        for power_w in (centre_w * ratio, min(centre_w / ratio, most_w, enough / per_watt)):
            added = _worth(worth, link, served + plan.per_neper * _log(1 + power_w * per_watt)) - before
            added = _after_harm(plan, worth, link, best_rb, power_w, added, best)
            if added > best:
                best_w, best = power_w, added
    _seat(plan, worth, seat, best_rb, best_w)


@inlined
def _restore(plan: _Plan, worth: Worth, rb: Array, power_w: Array) -> None:
    """Seat everyone as given."""
    for seat in range(rb.size):
        if plan.rb[seat] >= 0 and (plan.rb[seat] != rb[seat] or plan.power_w[seat] != power_w[seat]):
            _seat(plan, worth, seat, plan.rb[seat], 0.0)
        if plan.rb[seat] != rb[seat]:
            _seat(plan, worth, seat, rb[seat], power_w[seat])


@inlined
def _may_try(turn: int, now_rb: int, old_rb: int, rb: int, vacated: int) -> int:
    """The RB that a seat tries in a turn of refilling `rb`, or _ANY or _NONE.

    Empty seats try to join. Then those on the RB revise their powers. Last, those left out look elsewhere.
    """
    if turn < 2:
        return rb if now_rb == (rb if turn else -1) else _NONE
    return _NONE if now_rb >= 0 else _ANY if old_rb == rb else vacated if vacated >= 0 else _NONE


@kernel
def _search(plan: _Plan, worth: Worth, orders: Array, movers: Array, kept_rb: Array, kept_w: Array) -> None:
    """Improve `kept_rb[seat]` and `kept_w[seat]`. `orders[trial, place]` lists the seats in each trial.

    In trial 0 all seats respond. Each later one clears an RB and refills it, with `movers[trial]` first.
    """
    best = -1.0
    for trial in range(len(orders)):
        _restore(plan, worth, kept_rb, kept_w)
        mover, rb = movers[trial], trial % plan.crowd.size
        for seat in range(kept_rb.size if trial else 0):
            if plan.rb[seat] == rb or (seat == mover and plan.rb[seat] >= 0):
                _seat(plan, worth, seat, plan.rb[seat], 0.0)
        for turn in range(3 if trial else 2):
            for place in range(-1 if trial and not turn else 0, kept_rb.size):
                seat = mover if place < 0 else orders[trial, place]
                only = _may_try(turn, plan.rb[seat], kept_rb[seat], rb, kept_rb[mover]) if trial else _ANY
                if only != _NONE:
                    _respond(plan, worth, seat, only)
        total = 0.0
        for value in plan.value:
            total += value
        if total > best:
            best = total
            for seat in range(kept_rb.size):
                kept_rb[seat], kept_w[seat] = plan.rb[seat], plan.power_w[seat]


def best_powers_w(now: Now, network: Network, worth: Worth, effort: float) -> Array:
    """[link, rb]: from the last step's result, seats respond in turn, and then RBs are refilled, keeping what helps."""
    num_links, num_rbs = network.num_links, network.num_rbs
    link = np.arange(num_links).repeat(np.minimum(network.quota, num_rbs) * ((worth.queued > 0) & ~network.is_fixed))
    power_w = np.zeros((num_links, num_rbs))
    if link.size == 0:
        return power_w
    noise_w = network.noise_w.copy()
    if network.fixed_power_w is not None:
        noise_w += np.einsum("ln,lrn->rn", network.fixed_power_w, network.gain)
    seat_power_w, signal_w, floor_w, service = np.zeros((4, link.size))
    plan = _Plan(
        network.stored_gain.transpose(2, 0, 1).copy(),
        noise_w,
        network.max_power_w.copy(),
        network.receiver.copy(),
        _SAFETY / (LN2 * now.simulator.task.packet_rate),
        link,
        np.full(link.size, -1),
        seat_power_w,
        signal_w,
        floor_w,
        service,
        served=np.zeros(num_links),
        value=worth.total[:, 1] * worth.sent * (worth.whole == 0),
        spent_w=np.zeros(num_links),
        members=np.zeros((num_rbs, link.size), np.int64),
        crowd=np.zeros(num_rbs, np.int64),
    )
    last_w, nth = now.memory.get("power_w", power_w)[link], np.arange(link.size) - np.searchsorted(link, link)
    rb = np.argsort(-last_w, kind="stable")[np.arange(link.size), nth]
    sent_w = last_w[np.arange(link.size), rb]
    rb[sent_w == 0] = -1
    trials = 1 + round(_REFILLS * effort)
    shuffles = 1 + _SHUFFLE * now.rng.random((trials, link.size))
    shuffles[0] = 1
    orders = np.argsort(-worth.total[link, 1] * shuffles, kind="stable")
    _search(plan, worth, orders, now.rng.integers(link.size, size=trials), rb, sent_w)
    power_w[link[rb >= 0], rb[rb >= 0]] = sent_w[rb >= 0]
    now.memory["power_w"] = power_w
    return power_w
