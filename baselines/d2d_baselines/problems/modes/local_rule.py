"""ModeSelection: take the mode, RB and power of most utility, less a price."""

import numpy as np

from d2d_baselines.common.moves import Factor, Share, movers, seat
from d2d_baselines.common.local_measurements import price_of, sense
from d2d_baselines.stepwise import Seen, rule
from d2d_env.base.arrays import Array

_ALWAYS_SEATED = 1e3
"""Added to every value, since no link may be silent."""


def _best_power(floor: Array, cost: Array, least: Array, most: Array) -> tuple[Array, Array]:
    """The power that maximises ln ln(1 + power / floor) - cost x power, and that maximum.

    There ln(1 + SINR) is Lambert's W of 1 / (floor x cost). This is Winitzki's approximation of W, within 2%.
    """
    log = np.log1p(1 / (floor * cost + 1e-30))
    power = np.minimum(np.maximum(floor * np.expm1(log * (1 - np.log1p(log) / (2 + log))), least), most)
    return power, np.maximum(np.log(np.log1p(power / floor) + 1e-200) - cost * power, -_ALWAYS_SEATED / 2)


@rule("local-rule", problems=("modes",))
def priced_utility(
    seen: Seen,
    *,
    move: Share = 0.55,
    last_move: Share = 0.024,
    pricing: Factor = 0.45,
    fairness: Share = 0.075,
    joining: Factor = 0.79,
    heat: Factor = 0.094,
    damping: Share = 0.49,
    guest: Factor = 0.13,
    echo: Factor = 0.015,
) -> Array:
    """The price counts rates and the score their logarithms, so `pricing` stands for 1 / a victim's rate in nats."""
    own, modes = sense(seen), getattr(seen.task, "modes", "direct")
    held, was_via = own.power > 0, seen["via_enb"][..., :1] > 0
    least = np.exp(-seen.span)[..., None]
    enb_floor = np.maximum(seen.ratio("enb_interference"), 1) / np.maximum(seen.ratio("enb_gain"), 1e-15)
    rate = np.log1p(own.power / np.where(was_via, enb_floor, own.floor)).sum(axis=2, keepdims=True)
    weight = pricing * (2 / np.clip(rate, 0.2, 20)) ** fairness
    price = price_of(seen, own, echo / own.floor.min(axis=2, keepdims=True))
    cost = price * weight * np.where(held, 1, joining) + seen.ratio("budget_cost")
    power, value = _best_power(own.floor, cost, least, own.limit)
    via = np.zeros(held.shape, bool)
    if modes != "direct":
        enb_power, enb_value = _best_power(enb_floor, cost, least, own.limit)
        enb_value -= np.where(seen["enb_busy"] > 0, _ALWAYS_SEATED / 4, guest * ~(was_via & held))
        is_pair = (np.diff(seen.starts) == 1).repeat(np.diff(seen.starts))[:, None]
        via = is_pair & ((enb_value > value) | (modes == "cellular"))
        value = np.where(via, enb_value, value)
    value += heat * max(1 - own.time / 0.9, 0) * seen.rng.standard_normal(value.shape)
    moving = movers(seen, move + (last_move - move) * own.time)
    chosen = seat(seen, value + _ALWAYS_SEATED, moving, held)
    via_enb = np.where(moving[..., None], (via & chosen).any(axis=2, keepdims=True), was_via)
    if modes != "direct":
        power = np.where(via_enb, enb_power, power)
    power = np.where(held & (via_enb == was_via), own.power**damping * power ** (1 - damping), power)
    return seen.actions(power * chosen, via_enb[..., 0])
