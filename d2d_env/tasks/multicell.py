"""Multicell-v0: Katsinis, Tsiropoulou and Papavassiliou. eNBs and D2D receivers pick one RB and a power per link."""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.jit import compiled
from d2d_env.model.batch import Batch
from d2d_env.model.measurements import Measurements, Outcome
from d2d_env.model.network import Network
from d2d_env.options import Count, Decibels, Exponent, NonNegative, Positive, PositiveCount, Spread, Watts
from d2d_env.task import Task, stackable
from d2d_env.tasks.equipment import require_room, with_targets


@compiled
def _worst_costs_w(gain: Array, max_power_w: Array, noise_w: Array, home: Array) -> Array:
    size, num_links, num_receivers, stored_rbs = gain.shape
    cost_w, sensed_w, best = np.empty((size, num_links)), np.empty(num_receivers), np.empty(num_receivers)
    for b in range(size):
        for receiver in range(num_receivers):
            sensed_w[receiver] = noise_w[b, receiver]
        for link in range(num_links):
            gains, reach = gain[b, link].reshape(-1), 0.0
            for receiver in range(num_receivers):
                best[receiver] = gains[receiver * stored_rbs]
            for rb in range(1, stored_rbs):
                for receiver in range(num_receivers):
                    best[receiver] = max(best[receiver], gains[receiver * stored_rbs + rb])
            best[home[link]] = 0.0
            for receiver in range(num_receivers):
                sensed_w[receiver] += max_power_w[b, link] * best[receiver]
                reach += best[receiver]
            cost_w[b, link] = max_power_w[b, link] * reach
        for link in range(num_links):
            cost_w[b, link] += sensed_w[home[link]]
    return cost_w


def _penalty_w(batch: Batch) -> Array:
    """[network, link]: more than the link can ever lose in Eq. 7, which is if all send on its RB at full power."""
    noise_w = np.full((len(batch), batch.roster.is_enb.size), batch.compact("noise_w").max(axis=2))
    return _worst_costs_w(batch.stacked("stored_gain"), batch.stacked("max_power_w"), noise_w, batch.roster.home)


def _no_penalty_w(batch: Batch) -> Array:
    return np.zeros_like(batch.stacked("max_power_w"))


def _noise_terms_w(batch: Batch) -> Array:
    """[network, agent]: the noise that Eq. 3 and Eq. 8 each add once."""
    noise_w = batch.compact("noise_w").mean(axis=2)[:, batch.roster.receivers]
    return np.full((len(batch), noise_w.shape[1]), 2 * noise_w)


@compiled
def _utilities(
    cost_w: Array, satisfied: Array, silent: Array, penalty_w: Array, noise_w: Array, rows: Array, agent_of_row: Array
) -> Array:
    """[network, agent]. In NumPy this sum takes as long as the rest of a small network's step."""
    utility_w = -noise_w
    for network in range(len(cost_w)):
        for row, link in enumerate(rows):
            penalties = 1 - satisfied[network, link] + silent[network, link]
            utility_w[network, agent_of_row[row]] -= cost_w[network, link] + penalties * penalty_w[network, link]
    return utility_w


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

    @stackable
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
        batch, roster = measured.batch, measured.batch.roster
        cost_w, silent = measured.sensed_w + measured.caused_w, measured.total_power_w == 0
        penalty_w = batch.derived(_penalty_w if self.power == "agent" else _no_penalty_w)
        noise_w = batch.derived(_noise_terms_w)
        return _utilities(cost_w, measured.satisfied, silent, penalty_w, noise_w, roster.rows, roster.agent_of_row)
