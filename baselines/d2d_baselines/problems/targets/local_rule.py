"""Multicell: send the power that the target needs, on the RB where that hurts the others least."""

import numpy as np

from d2d_baselines.common.moves import Factor, Share, movers, seat
from d2d_baselines.common.local_measurements import price_of, sense
from d2d_baselines.stepwise import Seen, rule
from d2d_env.base.arrays import Array
from d2d_env.model.units import from_db


@rule("local-rule", problems=("targets",))
def least_harm(
    seen: Seen,
    *,
    margin_db: Factor = 0.12,
    move: Share = 0.88,
    last_move: Share = 0.084,
    thrift: Factor = 0.15,
    stay: Factor = 0.33,
    content: Factor = 0.7,
    heat: Factor = 0.17,
    most_harm: Factor = 7.9,
    settle: Share = 0.89,
    drop: Share = 0.095,
) -> Array:
    """Harm is the price of the needed power: the shares by which it raises the others' interference, summed.

    Without sounding, a link joins only its quietest RB.
    """
    own = sense(seen)
    held, needed = own.power > 0, seen.ratio("target") * own.floor
    happy = (own.power >= needed * from_db(-0.01 - own.error_db)).any(axis=2, keepdims=True)
    harm = price_of(seen, own, 1 / needed.min(axis=2, keepdims=True)) * needed + 1e-3
    cooling = 0.7 if seen.task.moves else max(1 - own.time / max(settle, 1e-9), 0)
    level = np.log(needed)
    value = 20 - np.log(harm) - thrift * (level - level.min(axis=2, keepdims=True)) + held * (stay + content * happy)
    value += heat * cooling * seen.rng.standard_normal(value.shape)
    joins = harm < most_harm if seen.task.sounding else level == level.min(axis=2, keepdims=True)
    fits = (needed <= own.limit) & (held | joins)
    moving = movers(seen, (last_move + (move - last_move) * cooling) * (cooling > 0))
    chosen = seat(seen, np.where(fits, np.maximum(value, 1e-3), 0), moving, held)
    if not cooling:
        blame = np.minimum((harm * held).sum(axis=2, keepdims=True), 2) ** 2
        chosen &= happy | (seen.rng.random(happy.shape) >= drop * blame * (128 / seen.task.max_cycles) ** 0.5)
    wanted = own.tracking(needed, margin_db)
    return seen.actions(np.minimum(wanted, own.limit) * chosen)
