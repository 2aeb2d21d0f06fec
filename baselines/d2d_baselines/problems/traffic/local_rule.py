"""`local-rule` for packets with deadlines: fractional power control, and a toll that a transmission must be worth.

Ratios are natural logarithms here, and rates are in bit/s/Hz.
"""

from typing import NamedTuple

import numpy as np

from d2d_baselines.common.moves import seat
from d2d_baselines.stepwise import Seen, rule
from d2d_env._accel.jit import inlined, kernel
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND, DB_PER_UNIT, FEATURES
from d2d_env.options import Decibels
from d2d_env.tasks.traffic.features import QUEUE_FEATURES, RATE_PER_UNIT

_GAIN, _RISE, _PRICE, _POWER = map(FEATURES.index, ("gain", "interference", "price", "power"))
_BACKLOG, _HEAD, _NEED, _AGE, _ENB = map(
    (FEATURES + QUEUE_FEATURES).index, ("backlog", "head", "need", "age", "enb_gain")
)
_PER_DB = np.log(10) / 10
_PER_UNIT = DB_PER_UNIT * _PER_DB
_SNR, _ENB_SNR, _INTERFERENCE, _SHARE = 6.0, 4.0, 2.0, -2.0
"""Typical values. Terms are taken relative to them, so that `power` and `toll` are those of a typical link."""


class Habits(NamedTuple):
    """How one kind of link behaves. `a_per_b` is the slope of the logarithm of a in b."""

    memory: float
    """The share of an RB's mean interference that a new measurement leaves."""
    trust: float
    """The share of the measured fading that is expected to last."""
    caution: float
    """Rates are judged at an SINR this much lower."""
    power: float
    power_per_snr: float
    power_per_fading: float
    power_per_rise: float
    power_per_mean_rise: float
    power_per_enb: float
    power_per_need: float
    power_per_age: float
    inertia: float
    """How far the power stays at its last value, on the same RB."""
    margin: float
    """The most by which the power exceeds the one that would empty the queue."""
    worth_per_need: float
    worth_per_age: float
    worth_per_snr: float
    spare: float
    """The worth of rate beyond the backlog."""
    hopeless: float
    """A packet at its last step is given up if the rate is below this share of what it needs."""
    loyalty: float
    """The bonus for the RB of the last step."""
    habit: float
    """The bonus for an RB that the link has always used of late."""
    toll: float
    toll_per_power: float
    toll_per_enb: float
    toll_per_rise: float
    power_per_harm: float
    toll_of_harm: float
    """With sounding, harm is ln(1 + the rate that the price puts on the power). This much of it adds to the toll."""


_TUNED = {
    "memory": (0.37, 0.48),
    "trust": (1.13, 1.12),
    "caution": (1.90, -0.03),
    "power": (0.80, -3.22),
    "power_per_snr": (-0.12, -0.65),
    "power_per_fading": (0.06, 0.39),
    "power_per_rise": (-0.53, -0.31),
    "power_per_mean_rise": (0.22, 0.43),
    "power_per_enb": (-0.72, 0.02),
    "power_per_need": (1.42, 1.53),
    "power_per_age": (2.75, 1.41),
    "inertia": (0.05, 0.36),
    "margin": (1.94, 1.34),
    "worth_per_need": (0.19, -0.45),
    "worth_per_age": (0.72, 2.09),
    "worth_per_snr": (-0.02, 0.98),
    "spare": (0.00, 0.48),
    "hopeless": (0.67, 1.30),
    "loyalty": (0.57, 1.06),
    "habit": (1.82, 0.74),
    "toll": (0.05, 0.12),
    "toll_per_power": (0.19, -0.09),
    "toll_per_enb": (-0.61, 0.25),
    "toll_per_rise": (0.68, 0.52),
    "power_per_harm": (-0.30, -0.50),
    "toll_of_harm": (1.20, 0.70),
}
"""For cellular users, then for pairs. docs/tasks/traffic.md says how they were found."""
CELLULAR, PAIR = (Habits(**{name: both[kind] for name, both in _TUNED.items()}) for kind in range(2))


@inlined
def _remember(seen: Array, habits: Habits, started: bool, means: Array) -> None:
    """Update `means[3, rb]`: each RB's interference, how often the link used it, and in one entry its SNR."""
    snr = 0.0
    for rb in range(len(seen)):
        means[0, rb] += (seen[rb, _RISE] * _PER_UNIT - means[0, rb]) * (1 - habits.memory * started)
        means[1, rb] += 0.15 * ((seen[rb, _POWER] > -BOUND) - means[1, rb])
        snr += seen[rb, _GAIN] * _PER_UNIT / len(seen)
    means[2, 0] += (snr - means[2, 0]) * (0.3 if started else 1.0)


@inlined
def _harm(price: float, power: float) -> float:
    return np.log1p(price * np.exp(power)) if price > 0 else 0.0


@inlined
def _offer(seen: Array, habits: Habits, means: Array, most: float, share: Array, value: Array) -> None:
    """For a link with packets: the `share[rb]` of its budget that it would send, and the `value[rb]` of doing so."""
    backlog, head, age = seen[0, _BACKLOG] * RATE_PER_UNIT, seen[0, _HEAD] * RATE_PER_UNIT, seen[0, _AGE]
    snr, need = means[2, 0], np.log(max(seen[0, _NEED] * RATE_PER_UNIT, 1e-30))
    enb = max(seen[0, _ENB] * _PER_UNIT, -5.0) - _ENB_SNR
    worth = np.exp(habits.worth_per_need * need + habits.worth_per_age * age + habits.worth_per_snr * (snr - _SNR))
    wanted = habits.power + habits.power_per_snr * (snr - _SNR) + habits.power_per_enb * enb
    wanted += habits.power_per_need * need + habits.power_per_age * (age - 0.5)
    wanted += habits.power_per_mean_rise * (means[0].mean() - _INTERFERENCE)
    enough = np.log(np.expm1(backlog * np.log(2.0))) + habits.margin
    for rb in range(len(seen)):
        held, fading = seen[rb, _POWER] > -BOUND, habits.trust * (seen[rb, _GAIN] * _PER_UNIT - snr)
        rise = means[0, rb]
        power = wanted + habits.power_per_fading * fading + habits.power_per_rise * (rise - _INTERFERENCE)
        price = np.exp(seen[rb, _PRICE] * _PER_UNIT) if seen[rb, _PRICE] > -BOUND else 0.0
        power += habits.power_per_harm * _harm(price, power)
        power += held * habits.inertia * (seen[rb, _POWER] * _PER_UNIT - power)
        power = min(power, enough - (snr + fading - rise), most)
        rate = np.log2(1 + np.exp(snr + fading - rise + power - habits.caution))
        useful = min(rate, backlog) + habits.spare * max(rate - backlog, 0.0)
        useful *= age < 1 or rate >= habits.hopeless * head
        toll = habits.toll + habits.toll_per_power * (power - _SHARE) + habits.toll_per_enb * enb
        toll += habits.toll_per_rise * (rise - _INTERFERENCE)
        share[rb] = np.exp(power)
        value[rb] = worth * useful * (1 + habits.loyalty * held + habits.habit * means[1, rb])
        value[rb] -= np.exp(toll) + habits.toll_of_harm * _harm(price, power)


@kernel
def make_offers(
    rows: Array, is_pair: Array, kinds: tuple[Habits, Habits], most: float, started: bool, means: Array, offers: Array
) -> None:
    """Fill `offers[(share, value), network, row, rb]`, which start as zeros. Each row reads only its own features."""
    for b in range(len(rows)):
        for row in range(rows.shape[1]):
            habits = kinds[int(is_pair[row])]
            _remember(rows[b, row], habits, started, means[b, row])
            if rows[b, row, 0, _BACKLOG] > 0:
                _offer(rows[b, row], habits, means[b, row], most, offers[0, b, row], offers[1, b, row])


@rule("local-rule", problems=("traffic",), summary="Power by need and path loss, on the RB that is most worth a toll")
def local_rule(seen: Seen, *, cellular_db: Decibels = 0.0, pair_db: Decibels = 0.0, toll_db: Decibels = 0.0) -> Array:
    """Every link prices each RB, and each agent takes the RBs of most total value, if they have any.

    The options shift the tuned powers of the two kinds of link, and the toll.
    """
    shape, started = seen.rows.shape[:3], "means" in seen.memory
    quota = min(seen.task.quota, shape[2])  # type: ignore[attr-defined]
    means, offers = seen.memory.setdefault("means", np.zeros((*shape[:2], 3, shape[2]))), np.zeros((2, *shape))
    cellular, pair = (
        habits._replace(power=habits.power + _PER_DB * shift_db, toll=habits.toll + _PER_DB * toll_db)
        for habits, shift_db in ((CELLULAR, cellular_db), (PAIR, pair_db))
    )
    rows, is_pair = np.ascontiguousarray(seen.rows, np.float32), ~seen.is_enb.repeat(np.diff(seen.starts))
    make_offers(rows, is_pair, (cellular, pair), -np.log(quota), started, means, offers)
    return seen.actions(offers[0] * seat(seen, offers[1], np.ones(shape[:2], bool), np.zeros(shape, bool), quota))
