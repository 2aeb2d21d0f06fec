"""Admission: send the power that the target needs, on an RB whose headroom can bear it."""

import numpy as np

from d2d_baselines.common.moves import Factor, Share
from d2d_baselines.common.local_measurements import sense
from d2d_baselines.stepwise import Seen, rule
from d2d_env.base.arrays import Array


@rule("local-rule", problems=("admission",))
def most_headroom(
    seen: Seen,
    *,
    margin_db: Factor = 0.15,
    move: Share = 0.55,
    roam: Share = 0.031,
    leave: Share = 0.79,
    crowding: Factor = 3.6,
    cellular: Factor = 2.4,
    recall: Share = 0.94,
    heat: Factor = 0.33,
    settle: Share = 0.92,
    caution: Factor = 0.91,
) -> Array:
    """A pair learns an RB's interference only by using it. It guesses the rest from the neighbours that it hears."""
    own, rng = sense(seen), seen.rng
    held, alone = own.power > 0, seen.ratio("target") / own.gain
    needed, room = alone * own.rise, np.maximum(np.minimum(seen.ratio("headroom"), own.limit), 1e-30)
    guess = cellular * seen["cellular_neighbour"] + crowding * np.log(10) * seen["pair_neighbours"]
    surprise = np.where(held, np.log(own.rise) - guess, recall * seen.memory.get("surprise", 0.0))
    seen.memory["surprise"] = surprise
    expected = alone * np.exp(np.maximum(guess + surprise, 0))
    ease = np.log(room / expected)

    def on_own_rb(values: Array) -> Array:
        return (values * held).sum(axis=2, keepdims=True)

    sending, steps_left = held.any(axis=2, keepdims=True), (1 - own.time) * seen.task.max_cycles
    draw = rng.random(sending.shape)
    stuck = on_own_rb(needed > room) > 0
    loud = on_own_rb((own.power > seen.ratio("share")) | (needed > own.limit)) > 0
    leaves = stuck & (draw < np.where(loud, 1 if own.time >= settle else leave, leave / 4))
    tried = np.where(held | (alone > room), -np.inf, ease + heat * rng.gumbel(size=ease.shape))
    best = tried.max(axis=2, keepdims=True)
    roams = sending & (draw < roam * (1 - own.time / max(settle, 1e-9))) & (best > on_own_rb(ease))
    tries = (roams | ((leaves | ~sending) & (rng.random(draw.shape) < move))) & (best > -np.inf) & (own.time < settle)
    chosen = np.where(tries, np.arange(held.shape[2]) == tried.argmax(axis=2, keepdims=True), held & ~leaves)
    wanted = own.tracking(expected, margin_db)
    cap = room * 0.999 if steps_left < 2.5 else np.where(held, np.maximum(room * (1 + caution), own.power), room)
    return seen.actions(np.minimum(wanted, np.minimum(cap, own.limit)) * chosen)
