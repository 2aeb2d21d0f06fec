"""Multicell-v0: Katsinis, Tsiropoulou and Papavassiliou. eNBs and D2D receivers pick one RB and a power per link."""

import numpy as np

from d2d_env.arrays import Array
from d2d_env.batch import Batch
from d2d_env.measurements import Measurements, Outcome
from d2d_env.network import Network
from d2d_env.options import Count, Decibels, Exponent, NonNegative, Positive, PositiveCount, Spread, Watts
from d2d_env.task import Task
from d2d_env.tasks.equipment import require_room, with_targets


def _penalty_w(batch: Batch) -> Array:
    """[network, link]: more than the link can ever lose in Eq. 7, which is if all send on its RB at full power."""
    home, max_power_w = batch.networks[0].receiver, batch.stacked("max_power_w")
    gain = batch.stacked("stored_gain").max(axis=3)
    foreign = gain * (home[:, None] != np.arange(gain.shape[2]))
    sensed_w = np.einsum("bl,blr->br", max_power_w, foreign) + batch.compact("noise_w").max(axis=2)
    return sensed_w[:, home] + max_power_w * foreign.sum(axis=2)


def _noise_terms_w(batch: Batch) -> Array:
    """[network or 1, agent]: the noise that Eq. 3 and Eq. 8 each add once."""
    return 2 * batch.compact("noise_w").mean(axis=2)[:, batch.roster.receivers]


class Multicell(Task):
    """Meet as many SINR targets as possible in three cells that share all RBs."""

    problem = "targets"
    score_name = "users satisfied"
    paper = "katsinis"
    reference_policy = "best-response+foschini-miljanic"
    default_policies = ("random", "rate-max+foschini-miljanic", "best-response", reference_policy, "feasible-search")
    one_rb_each = True

    num_cells: PositiveCount = 3
    num_rbs: PositiveCount = 10
    cellular_per_cell: Count = 8
    d2d_per_cell: Count = 16
    max_cycles: PositiveCount = 128
    cell_radius_m: Positive = 300.0
    d2d_min_m: NonNegative = 30.0
    d2d_max_m: Positive = 30.0
    path_loss_exponent: Exponent = 3.0
    cellular_power_w: Watts = 2.0
    d2d_power_w: Watts = 0.1
    level_range_db: Spread = 48.0
    target_db: Decibels = 10.0

    def equip(self, network: Network) -> Network:
        require_room(network, network.receiver)
        return with_targets(network, self.target_db)

    def score(self, outcome: Outcome) -> Array:
        return outcome.satisfied.sum(axis=-1, dtype=np.float64)

    def paper_reward(self, measured: Measurements) -> Array:
        """Eq. 7, in watts: minus the interference that an agent's links sense and cause.

        Silence would maximise that. So where agents set powers, a missed target (constraint 2c) costs a penalty above
        any interference cost, and silence costs it twice: meeting a target beats missing it, which beats silence.
        """
        cost_w = measured.sensed_w + measured.caused_w
        if self.power == "agent":
            penalties = np.add(~measured.satisfied, measured.total_power_w == 0, dtype=np.int8)
            cost_w += penalties * measured.batch.derived(_penalty_w)
        return -measured.per_agent(cost_w) - measured.batch.derived(_noise_terms_w)
