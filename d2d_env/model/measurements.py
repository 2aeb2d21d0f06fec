"""What an allocation achieves: the input of scores, rewards and observations."""

from dataclasses import dataclass

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.features import log_scaled
from d2d_env.model.batch import Batch
from d2d_env.model.units import TARGET_TOLERANCE


def _least_sinr(batch: Batch) -> Array:
    return np.maximum(batch.stacked("target_sinr") * TARGET_TOLERANCE, np.finfo(np.float64).tiny)


@dataclass
class Outcome:
    """Arrays `[..., link]`. Write a score with `axis=-1`: difference rewards call it with an extra leading axis."""

    rate: Array
    """In bit/s/Hz, summed over RBs."""
    sinr: Array
    """Linear, on the link's best RB; zero if it is silent."""
    total_power_w: Array
    rb: Array
    """The index of the link's best RB, as a float; -1 if it is silent."""
    target_sinr: Array
    weight: Array
    batch: Batch

    @property
    def satisfied(self) -> Array:
        """The link transmits and meets its target."""
        return self.sinr >= self.batch.derived(_least_sinr).reshape(self.target_sinr.shape)


@dataclass
class Measurements(Outcome):
    """An outcome with arrays `[network, link]`, and the detail behind it. The next step reuses the last three."""

    sensed_w: Array
    """The interference that the link meets on its RBs, without noise."""
    caused_w: Array
    """The interference that it causes to the links on its RBs."""
    power_w: Array
    """[network, link, rb]"""
    receiver: Array
    """[network, link]: where each link sends now."""
    interference_w: Array
    """[network, receiver, rb]: from the other receivers' links, without noise."""

    def per_agent(self, per_link: Array) -> Array:
        """[network, agent]: sums over each agent's links."""
        return self.batch.roster.per_agent(per_link.astype(np.float64, copy=False))

    def limit_features(self) -> Array:
        """[network, row, rb, 2]: "headroom" and "share", from the loads that eNBs broadcast and the gains to them.

        Headroom is the power, over the budget, at which the link would fill some eNB's limit beside the others' present
        load. Share is the same if each limit were split equally among the links that now take a tenth of it or more.
        """
        batch = self.batch
        rows, limit_w = batch.roster.rows, batch.stacked("limit_w")[:, None, batch.limited]
        own_w = batch.stacked("stored_gain")[:, rows[:, None], batch.limited] * self.power_w[:, rows, None]
        loud = own_w > 0.1 * limit_w
        # Rounding leaves a full limit a hair from full; the floor keeps that from showing as noise.
        free_w = np.maximum(limit_w - own_w.sum(axis=1, keepdims=True) + own_w, 1e-4 * limit_w)
        share_w = limit_w / (1 + loud.sum(axis=1, keepdims=True) - loud)
        allowed_w = np.stack([batch.allowance_w(free_w), batch.allowance_w(share_w)], axis=-1)
        return log_scaled(np.minimum(allowed_w / batch.stacked("max_power_w")[:, rows, None, None], 1))
