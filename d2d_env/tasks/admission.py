"""Admission-v0: Kılıç and Girici. D2D pairs join the RBs of cellular users, knowing little of the channel."""

import dataclasses
from typing import Self

import numpy as np
from pydantic import model_validator

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.features import BOUND, FEATURES
from d2d_env.model.batch import Batch
from d2d_env.model.layout import Layout
from d2d_env.model.measurements import Measurements, Outcome
from d2d_env.model.network import Network
from d2d_env.model.units import from_db, from_dbm
from d2d_env.options import CellShape, Count, Decibels, Fading, Positive, PositiveCount, Spread, Watts
from d2d_env.task import Task
from d2d_env.tasks.equipment import require_room, with_targets


def _pair_neighbours(batch: Batch) -> Array:
    """[network, row, row] float32"""
    rows = batch.roster.rows
    return batch.stacked("neighbours")[:, rows[:, None], rows].astype(np.float32)


def _cellular_neighbour(batch: Batch) -> Array:
    """[network, row, rb] bool: a cellular user on that RB is the pair's neighbour."""
    return batch.stacked("neighbours")[:, batch.roster.rows] @ (batch.stacked("fixed_power_w") > 0)


class Admission(Task):
    """Serve as many D2D pairs as possible without hurting the cellular users."""

    problem = "admission"
    score_name = "pairs served"
    paper = "kilic"
    reference_policy = "iaca:rounds=7"
    default_policies = ("random", "iaca:rounds=1", reference_policy, "w-iaca:rounds=7", "cubs:rounds=7")
    extra_features = ("headroom", "share", "cellular_neighbour", "pair_neighbours")

    num_rbs: PositiveCount = 15
    cellular_per_cell: Count = 15
    d2d_per_cell: Count = 50
    cell_shape: CellShape = "disc"
    d2d_max_m: Positive = 50.0
    gain_at_1m_db: Decibels = -28.0
    """Between devices. Table 2 prints 2.8 for 28."""
    shadowing_db: Spread = 8.0
    fading: Fading = "rayleigh"
    noise_w: Watts = from_dbm(-174.0) * 200e3
    cellular_power_w: Watts = from_dbm(24.0)
    d2d_power_w: Watts = from_dbm(21.0)
    level_range_db: Spread = 56.0
    target_db: Decibels = 20.0
    neighbour_db: Decibels = 10.0
    """The beacon SNR from which two devices are neighbours."""
    antenna_gain_db: Decibels = 14.0
    d2d_antenna_gain_db: Decibels = 0.0
    """The eNB's antenna gain towards D2D transmitters. Table 2 implies 14; 0 is fitted."""

    @model_validator(mode="after")
    def _one_user_per_rb(self) -> Self:
        """If only one of `num_rbs` and `cellular_per_cell` is set, the other follows it."""
        if "cellular_per_cell" not in self.model_fields_set:
            object.__setattr__(self, "cellular_per_cell", self.num_rbs)
        elif "num_rbs" not in self.model_fields_set and self.cellular_per_cell > 0:
            object.__setattr__(self, "num_rbs", self.cellular_per_cell)
        return self

    def path_loss_db(self, distance_m: Array, layout: Layout) -> Array:
        """Table 2."""
        antenna_db = np.where(layout.is_cellular, self.antenna_gain_db, self.d2d_antenna_gain_db)[:, None]
        to_enb_db = 15.3 + 37.6 * np.log10(distance_m) - antenna_db
        return np.where(layout.is_enb, to_enb_db, super().path_loss_db(distance_m, layout))

    def equip(self, network: Network) -> Network:
        require_room(network, network.receiver)
        network = with_targets(network, self.target_db)
        if network.fixed_power_w is None:
            network = dataclasses.replace(network, fixed_power_w=self._cellular_power_w(network))
        self._check_fixed_powers(network)
        if network.neighbours is None:
            network = dataclasses.replace(network, neighbours=self._neighbours(network))
        return dataclasses.replace(network, limit_w=self._limit_w(network))

    @staticmethod
    def _cellular_power_w(network: Network) -> Array:
        """A cell's i-th user sends on RB i at full power."""
        power_w = np.zeros((network.num_links, network.num_rbs))
        for enb in np.flatnonzero(network.layout.is_enb):
            users = np.flatnonzero(network.receiver == enb)
            power_w[users, np.arange(users.size)] = network.max_power_w[users]
        return power_w

    @staticmethod
    def _check_fixed_powers(network: Network) -> None:
        """Eq. 11 and the score rest on one RB per fixed link, and on no eNB having two users on one RB."""
        assert network.fixed_power_w is not None
        users, rbs = np.nonzero(network.fixed_power_w)
        seats = network.receiver[users] * network.num_rbs + rbs
        if (network.layout.is_cellular & ~network.is_fixed).any() or (np.diff(users) == 0).any():
            raise InputError("fixed_power_w must give every cellular user exactly one RB, and no link more than one.")
        if np.bincount(seats).max(initial=0) > 1:
            raise InputError("fixed_power_w puts two users of one eNB on one RB: each needs an RB of its own.")

    def _neighbours(self, network: Network) -> Array:
        """Section 4.1: one link's beacon, at full power and without fast fading, reaches the other's D2D receiver."""
        snr = network.mean_gain * network.max_power_w[:, None] / network.noise_w.mean(axis=1)
        heard = (snr[:, network.receiver] >= from_db(self.neighbour_db)) & ~network.layout.is_cellular
        return (heard | heard.T) & ~np.eye(network.num_links, dtype=bool)

    @staticmethod
    def _limit_w(network: Network) -> Array:
        """Eq. 11, counting other cells' users as noise. A user who misses the target even alone leaves a limit of 0."""
        assert network.fixed_power_w is not None
        users, rbs = np.nonzero(network.fixed_power_w)
        enb = network.receiver[users]
        floor_w = (network.interference_and_price(network.fixed_power_w)[0] + network.noise_w)[enb, rbs]
        signal_w = network.fixed_power_w[users, rbs] * network.gain[users, enb, rbs]
        limit_w = np.full(network.noise_w.shape, np.inf)
        limit_w[enb, rbs] = np.maximum(signal_w / np.maximum(network.target_sinr[users], 1e-200) - floor_w, 0)
        return limit_w

    def score(self, outcome: Outcome) -> Array:
        """Eq. 4: the pairs that meet their target on an RB whose cellular users meet theirs."""
        first, satisfied = outcome.batch.networks[0], outcome.satisfied
        fixed = first.is_fixed
        hurt_rbs = np.where(satisfied[..., fixed], -2, outcome.rb[..., fixed])
        on_hurt_rb = (outcome.rb[..., ~fixed, None] == hurt_rbs[..., None, :]).any(axis=-1)
        return (satisfied[..., ~fixed] & ~on_hurt_rb).sum(axis=-1, dtype=np.float64)

    def observe(self, measured: Measurements, rows: Array) -> Array:
        """Hide what Table 1 calls unavailable: there is no price, and a pair senses only the RB that it uses."""
        batch = measured.batch
        sending = measured.power_w[:, batch.roster.rows] > 0
        rows[..., FEATURES.index("interference")] *= sending
        rows[..., FEATURES.index("price")] = -BOUND
        crowd = batch.derived(_pair_neighbours) @ sending.astype(np.float32)
        near = np.stack([batch.derived(_cellular_neighbour), np.minimum(np.log10(1 + crowd), BOUND)], axis=-1)
        return np.concatenate([rows, measured.limit_features(), near], axis=-1, dtype=np.float32)
