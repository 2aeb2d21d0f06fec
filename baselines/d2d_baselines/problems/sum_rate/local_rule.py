"""Overlay, Underlay and Mobility: water-fill against the price, and against a toll on the eNBs' limits."""

import numpy as np

from d2d_baselines.common.moves import Factor, Share, movers
from d2d_baselines.common.local_measurements import Senses, price_of, sense
from d2d_baselines.common.water_filling import water_fill
from d2d_baselines.stepwise import Seen, rule
from d2d_env._accel.jit import compiled
from d2d_env.base.arrays import Array

_USUAL_LINKS = 8
"""More links than this move their tolls more slowly, or they would overshoot together."""


@compiled
def _fill_each(floor: Array, cost: Array, most: Array) -> Array:
    power, ones = np.empty(floor.shape), np.ones(floor.shape[1])
    for link in range(len(floor)):
        water_fill(ones, floor[link], cost[link], most[link], 1.0, np.bool_(False), power[link])
    return power


def _filled(floor: Array, cost: Array, most: Array) -> Array:
    """[network, row, rb]: the powers within the budget that maximise the sum of ln(floor + power) - cost x power."""
    by_link = (np.array(each, order="C").reshape(-1, floor.shape[2]) for each in (floor, cost, most))
    return _fill_each(*by_link).reshape(floor.shape)


def _echo(own: Senses, echo: float) -> Array:
    return echo / np.minimum(own.limit, 1 / own.limit.shape[2])


def _toll(seen: Seen, own: Senses, step: float) -> Array:
    """Each link's copy of the eNB's multiplier, per unit of its own power. It rises while the limit is full."""
    headroom = seen.ratio("headroom")
    spare = np.where(headroom < 1, np.maximum(headroom - own.power, 0) / own.limit, 1.0)
    push = np.where(spare < 0.002, 1.0, -np.minimum(0.3 + 10 * spare, 2))
    toll = seen.memory["toll"] = np.maximum(seen.memory.get("toll", 0.0) + step * (1.02 - own.time) ** 2 * push, 0)
    return toll / own.limit


@rule("local-rule", problems=("sum-rate", "limited-sum-rate"))
def priced_water_filling(
    seen: Seen,
    *,
    move: Share = 0.81,
    damping: Share = 0.1,
    first_floor: Share = 0.042,
    first_pricing: Factor = 5.0,
    joining: Factor = 0.02,
    heat: Factor = 0.79,
    settle: Share = 0.31,
    step: Factor = 0.18,
    echo: Factor = 1.0,
) -> Array:
    """Early on, links ignore part of the floor and blur the price, so that no RB is given up too soon."""
    own = sense(seen)
    early = max(1 - own.time / max(settle, 1e-9), 0)
    blur = np.exp(heat * seen.rng.standard_normal(own.gain.shape)) if early else 1.0
    cost = price_of(seen, own, _echo(own, echo)) * (first_pricing * blur * np.where(own.power > 0, 1, joining)) ** early
    if "headroom" in seen.features:
        cost += _toll(seen, own, step * min(_USUAL_LINKS / cost.shape[1], 1) ** 0.5)
    wanted = _filled(own.floor * first_floor**early, cost, own.limit)
    asked = seen.memory.get("asked", wanted)
    damping = 1 - (1 - damping) / (1 + own.error_db * own.time)
    mixed = np.where(wanted > 0, damping * asked + (1 - damping) * wanted, 0)
    asked = seen.memory["asked"] = np.where(movers(seen, move)[..., None], mixed, asked)
    return seen.actions(asked)


@rule("local-rule", problems=("sum-rate", "limited-sum-rate"), moving=True)
def tracking_water_filling(
    seen: Seen,
    *,
    pricing: Factor = 1.1,
    floor: Factor = 1.7,
    toll: Factor = 0.18,
    step: Factor = 0.18,
    recall: Share = 0.6,
    slack: Factor = 1.7,
    smoothing: Share = 0.1,
    price_smoothing: Share = 0.1,
    trend: Share = 0.1,
    echo: Factor = 2.0,
) -> Array:
    """Every link moves at every step. It plans beyond its limit, since the channel will have drifted and eNBs cut.

    A fade does not last, so gains and prices are drawn a little towards their typical value over the RBs.
    """
    own = sense(seen)
    price = price_of(seen, own, _echo(own, echo))
    cost = pricing * ((1 - price_smoothing) * price + price_smoothing * np.median(price, axis=2, keepdims=True))
    if "share" in seen.features:
        share, full = np.maximum(seen.ratio("share"), 1e-15), seen.ratio("headroom") < 1.01 * own.power
        dues = seen.memory["toll"] = recall * seen.memory.get("toll", 0.0) + step * full
        cost += toll * (share < 1) / share + dues / own.limit
    gain = (1 - smoothing) * own.gain + smoothing * own.gain.mean(axis=2, keepdims=True)
    wanted = _filled(floor * own.rise / gain, cost, slack * own.limit)
    change = np.where(own.power > 0, np.clip(wanted / (own.power + 1e-30), 0.1, 10), 1)
    return seen.actions(wanted * change**trend)
