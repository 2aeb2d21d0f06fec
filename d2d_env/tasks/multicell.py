"""Multicell-v0: Katsinis, Tsiropoulou and Papavassiliou. eNBs and D2D receivers pick one RB and a power per link."""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.jit import compiled
from d2d_env.model.batch import Batch
from d2d_env.model.measurements import Measurements, Outcome, least_sinr
from d2d_env.model.network import Network
from d2d_env.options import Compact, Count, Decibels, Exponent, NonNegative, Positive, PositiveCount, Spread, Watts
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
def _count_satisfied(sinr: Array, least_sinr: Array) -> Array:
    """[network, case] from `sinr[network, case, link]`. In NumPy, this and the next take as long as a small step."""
    count = np.zeros(sinr.shape[:2])
    for network in range(len(sinr)):
        for case in range(sinr.shape[1]):
            satisfied = 0
            for link in range(sinr.shape[2]):
                satisfied += sinr[network, case, link] >= least_sinr[network, link]
            count[network, case] = satisfied
    return count


@compiled
def _utilities(
    planes: tuple[Array, ...], least_sinr: Array, penalty_w: Array, noise_w: Array, rows: Array, starts: Array
) -> Array:
    """[network, agent]"""
    (sensed_w, caused_w, sinr, power_w), utility_w = planes, np.empty(noise_w.shape)
    for b in range(len(sinr)):
        for agent in range(noise_w.shape[1]):
            cost_w = noise_w[b, agent]
            for row in range(starts[agent], starts[agent + 1]):
                link = np.uint64(rows[row])
                penalties = (sinr[b, link] < least_sinr[b, link]) + (power_w[b, link] == 0)
                cost_w += sensed_w[b, link] + caused_w[b, link] + penalties * penalty_w[b, link]
            utility_w[b, agent] = -cost_w
    return utility_w


class Multicell(Task):
    """Meet as many SINR targets as possible in three cells that share all RBs."""

    problem = "targets"
    score_name = "users satisfied"
    paper = "katsinis"
    reference_policy = "best-response+foschini-miljanic"
    default_policies = (
        "random",
        "rate-max+foschini-miljanic",
        "best-response",
        reference_policy,
        "feasible-search",
        "local-rule",
        "central",
    )
    one_rb_each = True
    compact = Compact("needed", offsets_db=(1.0, 0.1, 4.0))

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
        sinr, shape = outcome.sinr, outcome.sinr.shape
        return _count_satisfied(sinr.reshape(shape[0], -1, shape[-1]), outcome.batch.derived(least_sinr)).reshape(
            shape[:-1]
        )

    def paper_reward(self, measured: Measurements) -> Array:
        """Eq. 7, in watts: minus the interference that an agent's links sense and cause.

        Silence would maximise that. So where agents set powers, a missed target (constraint 2c) costs a penalty above
        any interference cost, and silence costs it twice: meeting a target beats missing it, which beats silence.
        """
        batch, roster = measured.batch, measured.batch.roster
        planes = measured.sensed_w, measured.caused_w, measured.sinr, measured.total_power_w
        penalty_w = batch.derived(_penalty_w if self.power == "agent" else _no_penalty_w)
        noise_w = batch.derived(_noise_terms_w)
        return _utilities(planes, batch.derived(least_sinr), penalty_w, noise_w, roster.rows, roster.starts)
