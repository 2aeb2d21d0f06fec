"""`local-rule` for link scheduling: a link is on while its own rate exceeds its guess of the harm that it does."""

from typing import NamedTuple

import numpy as np

from d2d_baselines.common.moves import Factor, movers
from d2d_baselines.common.local_measurements import price_of, sense
from d2d_baselines.problems.link_scheduling.problem import PROBLEMS, gap_of
from d2d_baselines.stepwise import Seen, rule
from d2d_env.base.arrays import Array

_USUAL_SNR, _USUAL_RISE = 1e8, 1e5
_MOVING_RAMP = 0.6
"""Every step counts on a moving channel, so there the wait at the start shrinks by this factor per step."""


class Guess(NamedTuple):
    """ln(harm) is a sum of these terms. SNR and rise (1 + interference / noise) are taken over their usual values."""

    base: float
    rise: float
    """Times ln(rise): whoever is heard also hears."""
    snr: float
    """Times ln(SNR)."""
    stay: float
    """Taken off while the link is on."""
    wait: float
    """Times the square of the time left, so that the best links start first. Under fairness, times ln(mean rate)."""
    moves: tuple[float, float]
    """The chance to decide anew, at the first and the last step."""
    knees: tuple[float, float] = (1.0, 1.0)
    """With sounding, the harm is also multiplied by ln(1 + knee x price x power): while off, and while on."""
    power: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    """ln(power / budget), up to 0: a constant, and the factors of ln(SNR), ln(rise) and ln(price)."""


_GUESSES: dict[tuple[str, bool, bool], Guess] = {
    ("fixed", False, False): Guess(-1.4, 0.62, -0.27, 0.45, 7.97, (0.7, 0.85)),
    ("agent", False, False): Guess(-0.31, 0.05, -0.31, 0.51, 5.12, (0.94, 0.49), power=(-1.25, 0.05, -0.91, 0.0)),
    ("fixed", True, False): Guess(-1.28, 0.7, -0.65, 1.44, 8.79, (0.9, 0.86), (0.21, 2.25)),
    ("agent", True, False): Guess(
        -1.35, -0.03, -0.15, -0.43, 3.09, (0.99, 1.0), (10.28, 1.16), (-0.62, 0.03, -0.22, -0.85)
    ),
    ("fixed", False, True): Guess(1.24, 0.84, -0.06, 3.16, 1.27, (0.67, 0.67)),
    ("agent", False, True): Guess(1.54, 0.79, -0.66, 2.98, 1.18, (0.66, 0.66), power=(-2.4, -0.79, 0.17, 0.0)),
    ("fixed", True, True): Guess(0.91, -0.14, 0.16, -1.08, -0.21, (0.91, 0.91), (3.22, 0.21)),
    ("agent", True, True): Guess(
        0.54, -0.24, 0.12, -0.83, -0.16, (0.95, 0.95), (2.53, 0.35), (-1.26, -0.27, -0.44, -0.56)
    ),
}
"""By `power`, `sounding` and `fairness`. Each is from a cross-entropy search on training networks of default size."""
_SHADOWED = _GUESSES | {
    ("fixed", False, False): Guess(-1.18, 0.61, -0.47, 0.63, 7.54, (0.85, 0.77)),
    ("agent", False, False): Guess(0.13, 0.31, -0.36, 0.73, 3.0, (0.96, 0.71), power=(-1.16, 0.11, -0.38, 0.0)),
    ("fixed", True, False): Guess(0.22, 0.72, -0.71, 2.51, 11.83, (0.9, 0.82), (0.04, 0.91)),
    ("agent", True, False): Guess(
        -0.9, -0.05, -0.16, -0.41, 2.93, (0.99, 0.95), (2.44, 1.05), (-0.33, 0.03, -0.09, -0.99)
    ),
}
"""Under shadowing, what a link hears says less about whom it harms. These are tuned with the authors' fading."""


@rule("local-rule", problems=PROBLEMS, decides="rb")
def weigh_rate_against_harm(seen: Seen, *, caution: Factor = 1.0) -> Array:
    """Turn on while the own rate exceeds `caution` times the guessed harm to others."""
    task, own, fair = seen.task, sense(seen), "mean_rate" in seen.features
    guesses = _SHADOWED if task.shadowing_db or task.channel == "3gpp" else _GUESSES
    guess, on = guesses[task.power, task.sounding, fair], own.power > 0
    snr, rise = np.log(own.gain / _USUAL_SNR), np.log(own.rise / _USUAL_RISE)
    price = np.maximum(price_of(seen, own, 0.0), 1e-15) if task.sounding else np.ones(1)
    level, per_snr, per_rise, per_price = guess.power
    share = np.exp(np.minimum(level + per_snr * snr + per_rise * rise + per_price * np.log(price), 0))
    step = seen.memory["step"] = seen.memory.get("step", 0) + 1
    left = _MOVING_RAMP**step if task.moves else max(1 - own.time - 1 / task.max_cycles, 0)
    waiting = np.log(np.maximum(seen.ratio("mean_rate"), 1e-15)) if fair else left**2
    harm = caution * np.exp(guess.base + guess.rise * rise + guess.snr * snr - guess.stay * on + guess.wait * waiting)
    if task.sounding:
        harm *= np.log1p(np.where(on, guess.knees[1], guess.knees[0]) * price * share)
    wanted = share * (np.log1p(share / (gap_of(task) * own.floor)) > harm)
    moving = movers(seen, guess.moves[1] + left * (guess.moves[0] - guess.moves[1]))
    return seen.actions(np.where(moving[..., None], wanted, own.power))
