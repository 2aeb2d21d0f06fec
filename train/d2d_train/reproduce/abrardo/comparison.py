"""Dedicated against reuse mode: on the same RBs, and at equal cellular throughput as in Figure 9."""

from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from d2d_env import Network, drop
from d2d_env.base.arrays import Array
from d2d_env.model.units import from_db
from d2d_train.evaluation.intervals import mean_interval, ratio_interval
from d2d_train.reproduce.abrardo.scoring import EFFICIENCY, sum_rate
from d2d_train.reproduce.criteria import (
    interval_above,
    mean_within,
)
from d2d_train.reproduce.study import Study

CELLS = 3
RBS = 24
USERS = 8
PAIRS = 4
DEDICATED_RBS = (4, 8, 12)
PUBLISHED_LIMIT_DBW = {4: -132.0, 12: -125.0}
DISTANCES_M = (20, 50, 100, 150, 200)
CURVES = ("reuse", "dedicated", "dedicated, no mask")


def _both_modes(seed: int, options: dict[str, Any], episode: int) -> tuple[float, float]:
    """The sum rates of one network in reuse mode and in dedicated mode."""
    reuse = sum_rate("iadrmpic", drop("Underlay-v0", seed, episode))
    return reuse, sum_rate("iadrmp", drop("Overlay-v0", seed, episode, **options))


def cost_of_the_limit(study: Study, options: dict[str, Any]) -> None:
    """Record the sum rate of reuse mode over that of dedicated mode, in one cell.

    The published value is Figure 6's mean, of 20 networks, over Table I's, of 100. Ours are of the same networks.

    Args:
        study: Collects the claim.
        options: Options of `Overlay-v0`. They do not apply to reuse mode.
    """
    reuse, dedicated = np.array(study.map(partial(_both_modes, study.seed, options), range(study.size(700, 42)))).T
    published = round(235.9 / 283.33, 3)
    ratio = ratio_interval(reuse, dedicated)
    study.claim("Fig. 6, Table I", "reuse / dedicated, B=1", published, ratio, mean_within(0.04, published))


def cellular_rate(gain: Array, num_rbs: int, noise_w: float) -> float:
    """The sum rate of users with `gain[user, rb]` who are dealt each cell's first RBs in turn, and water-fill 1 W."""
    users = np.arange(len(gain))
    dealt = np.arange(num_rbs) % USERS == users[:, None] % USERS
    isolated = np.zeros((len(gain), len(gain), num_rbs))
    isolated[users, users] = gain[:, :num_rbs] * dealt
    return sum_rate("iwf", Network.from_gains(isolated, noise_w, 1.0))


def equal_cost_limit_dbw(gain: Array, noise_w: float, dedicated_rbs: int) -> float:
    """The Q on all RBs that costs cellular users as much as giving up `dedicated_rbs`."""
    wanted = cellular_rate(gain, RBS - dedicated_rbs, noise_w)
    return brentq(lambda dbw: cellular_rate(gain, RBS, noise_w + from_db(dbw)) - wanted, -200, -80, xtol=1e-3)


def _one_network(seed: int, episode: int) -> tuple[list[float], Array]:
    """Q in dBW for each scenario, and the pairs' sum rates [scenario, distance, curve]."""
    # Cellular users lie as D2D transmitters do, so a drop of pairs that is used nowhere else supplies their gains.
    users = drop("Overlay-v0", seed, 10**6 + episode, num_cells=CELLS, num_rbs=RBS, d2d_per_cell=USERS)
    gain = users.gain[np.arange(users.num_links), users.layout.serving_enb]
    limits_dbw = [equal_cost_limit_dbw(gain, users.noise_w[0, 0], count) for count in DEDICATED_RBS]
    rates = np.empty((len(DEDICATED_RBS), len(DISTANCES_M), len(CURVES)))
    for scenario, distance in np.ndindex(rates.shape[:2]):
        pairs = partial(
            drop, seed=seed, episode=episode, num_cells=CELLS, d2d_per_cell=PAIRS, d2d_max_m=DISTANCES_M[distance]
        )
        dedicated = pairs("Overlay-v0", num_rbs=DEDICATED_RBS[scenario])
        rates[scenario, distance] = (
            sum_rate("iadrmpic", pairs("Underlay-v0", num_rbs=RBS, limit_w=from_db(limits_dbw[scenario]))),
            sum_rate("iadrmp", dedicated),
            sum_rate("iadrmp", dedicated.replace(mask_w=np.inf)),
        )
    return limits_dbw, rates


def dedicated_against_reuse(study: Study) -> None:
    runs = study.map(partial(_one_network, study.seed), range(study.size(100, 4)))
    limits_dbw, rates = (np.array(part) for part in zip(*runs, strict=True))
    for scenario, count in enumerate(DEDICATED_RBS):
        where = f"Fig. 9, {count} RBs"
        if published := PUBLISHED_LIMIT_DBW.get(count):
            limit_dbw = mean_interval(limits_dbw[:, scenario])
            study.claim(
                where, "Q of equal cellular rate (dBW)", published, limit_dbw, mean_within(2, published, "within 2 dB")
            )
        for curve in (1, 2):
            gains = [ratio_interval(each[0], each[curve]) for each in rates[:, scenario].transpose(1, 2, 0)]
            least = min(gains, key=lambda each: each.mean)
            study.claim(where, f"least ratio of reuse to {CURVES[curve]}", "above 1", least, interval_above(1))
    with study.figure(
        "figure-9", "Fig. 9: dedicated against reuse mode at equal cellular rate, B = 3", columns=3
    ) as row:
        for scenario, axes in enumerate(row):
            means = rates[:, scenario].mean(axis=0) / (CELLS * RBS)
            for label, style, values in zip(CURVES, ("o-", "s-", "s--"), means.T, strict=True):
                axes.plot(DISTANCES_M, values, style, label=label)
            title = f"{DEDICATED_RBS[scenario]} of {RBS} RBs, or Q = {limits_dbw[:, scenario].mean():.1f} dBW"
            axes.set(title=title, xlabel="largest pair distance (m)", ylabel=EFFICIENCY)
            axes.set_ylim(0, 1.1 * rates.mean(axis=0).max() / (CELLS * RBS))
            axes.legend()
