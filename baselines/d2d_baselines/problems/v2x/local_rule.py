"""`local-rule` for V2X. Its constants were tuned on training drops; docs/papers/liang.md says how."""

import numpy as np

from d2d_baselines.problems.v2x.urgency import V2IPrice, urgency
from d2d_baselines.stepwise import Seen, rule
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND
from d2d_env.model.units import from_db
from d2d_env.tasks.v2x import V2X

_SHARES = from_db(-np.array([0.0, 5, 10, 16, 24]))[:, None, None, None]
_MEMORY = 0.21
"""The weight of the latest step in running means."""
_FLEE, _AVOID, _STAY, _RETURN = 0.2, 1.64, 0.085, 0.11
"""An RB's rate counts for less if it was hit, or is often hit, and for more if it was used, or is often used."""
_OPTIMISM, _TAILS = 1.1, (0.53, 4.6)
_FAINT = (0.08, 12.0)
"""V2V interference in this range, over the noise, may be a weak link that sends to a car nearby."""
_FAINT_COST, _CLEAN_COST, _CLEAN_EXPONENT, _POWER_EXPONENT = 0.018, 0.0022, 0.3, 0.13
"""What sending is taken to cost other V2V links, in deliveries: where such a link is heard, and where V2I is quiet."""
_V2I_SNR = 1800.0
"""A link does not know the SNR of the V2I link that it disturbs, and assumes this."""


def _running_mean(seen: Seen, name: str, value: Array) -> Array:
    seen.memory[name] = mean = (1 - _MEMORY) * seen.memory.get(name, 0) + _MEMORY * value
    return mean


def own_urgency(seen: Seen, rate: Array) -> tuple[Array, Array]:
    """[network, row, 1] each: `urgency`, and what is left to send. Call once a step, with the rates at full power."""
    task: V2X = seen.task  # type: ignore[assignment]
    elapsed, time = seen.memory.get("count", 0), seen["time"].flat[0]
    steps = round(elapsed / time) - elapsed if time else task.max_cycles
    left = seen["payload"][..., :1] * task.payload
    return urgency(seen.memory, _OPTIMISM * rate.max(axis=2, keepdims=True), left, steps, _TAILS), left


@rule("local-rule", problems=("v2x",), summary="The RB and power that add most to the link's own chance of delivery")
def local_rule(seen: Seen, *, v2i_price: V2IPrice = 1e-4) -> Array:
    """Each link weighs its rate by its urgency, and pays for its harm to the V2I link. It may do best to stay silent.

    The V2I interference on an RB is certain, but other V2V links may move. Theirs only discounts the RB's rate, mostly
    through its running mean, so that links which jam each other settle on different RBs. A link with time to spare
    leaves quiet RBs to those that may need them.
    """
    gain, v2i, heard, at_enb = map(seen.ratio, ("gain", "v2i_interference", "interference", "enb_gain"))
    used, v2v = seen["power"] > -BOUND, heard - v2i
    rate = np.log2(1 + gain / v2i * _SHARES)  # [level, network, row, rb]
    worth, left = own_urgency(seen, rate[0])

    hit = 1 - (np.log2(1 + gain / heard) + 1e-6) / (rate[0] + 1e-6)
    habit = _RETURN * (_running_mean(seen, "used", used) - 1) - _AVOID * _running_mean(seen, "hit", hit)
    rate *= np.exp(habit + _STAY * used - _FLEE * hit)

    faint = (v2v > np.maximum(_FAINT[0], 1e-4 * heard)) & (v2v < _FAINT[1])  # Less than 1e-4 may be rounding.
    v2v_cost = _FAINT_COST * _running_mean(seen, "faint", faint) + _CLEAN_COST * v2i**-_CLEAN_EXPONENT
    v2i_loss = np.log2((1 + at_enb * _SHARES) / (1 + at_enb * _SHARES / _V2I_SNR))
    value = worth * np.minimum(rate, left + 0.01) - v2v_cost * _SHARES**_POWER_EXPONENT - v2i_price * v2i_loss

    best = value.max(axis=0)
    chosen = best.argmax(axis=2, keepdims=True) == np.arange(best.shape[2])
    return seen.actions(_SHARES.ravel()[value.argmax(axis=0)] * (chosen & (best > 0)))
