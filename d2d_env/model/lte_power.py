"""LTE uplink power control (Belleschi, Section 2), shared by the `power=` option and the baselines."""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.model.network import Network
from d2d_env.model.units import from_db, from_dbm, to_db

ALPHA = 0.8
"""The share of the path loss that OFPC makes up for (Table 1)."""
ASSUMED_INTERFERENCE_W = from_dbm(-116.0)
"""P_IN of Table 1: the noise and interference that open-loop control expects."""
DEFAULT_TARGET_SINR = from_db(10.0)
"""For links that have no target of their own. The paper gives none."""


def target_or_default(target_sinr: Array) -> Array:
    return np.where(target_sinr > 0, target_sinr, DEFAULT_TARGET_SINR)


def open_loop_power_w(network: Network, receiver: Array, alpha: float | Array = ALPHA) -> Array:
    """[link]: the power per RB towards `receiver[link]`, from Eq. 1-2 with M equal to the link's quota.

    In linear terms it is (target x P_IN / gain)^alpha x (budget / M)^(1 - alpha), held within the link's limits.
    `alpha=1` gives the fixed SNR target rule.
    """
    gain = np.maximum(network.mean_gain[network.paths_to(receiver)], 1e-200)
    most_w = network.max_power_w / network.quota
    full_w = target_or_default(network.target_sinr) * ASSUMED_INTERFERENCE_W / gain
    return np.clip(full_w**alpha * most_w ** (1 - alpha), network.min_power_w, most_w)


def closed_loop_power_w(power_w: Array, sinr: Array, target_sinr: Array, least_w: Array, most_w: Array) -> Array:
    """One step of Eq. 3 towards the target: half the error in dB if that error exceeds 2 dB, otherwise 1 dB."""
    error_db = to_db(target_or_default(target_sinr) / np.maximum(sinr, 1e-200))
    return np.clip(power_w * from_db(np.sign(error_db) * np.maximum(np.abs(error_db) / 2, 1)), least_w, most_w)
