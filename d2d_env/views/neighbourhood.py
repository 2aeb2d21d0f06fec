"""What links measure of their strongest interferers: the edges of `graph()`, in the form that compiled code reads."""

from typing import NamedTuple

import numpy as np

from d2d_env._accel.jit import compiled
from d2d_env.base.arrays import Array
from d2d_env.sim.simulator import Simulator

_RANK_EVERY = 16
"""On a moving channel, the steps after which a link chooses its neighbours anew."""
_FORGOTTEN = 0.15
"""How far a late measurement is drawn towards its mean over the RBs, since fades pass."""


class Edges(NamedTuple):
    """Powers are shares of a link's budget, and gains are the SNRs that the whole budget gives."""

    source: Array
    """[network, row, k]: the rows that disturb this one most."""
    cross: Array
    """[network, row, k, rb]: their gains at its receiver. Zero for one of the same agent, which only pads."""
    floor: Array
    """[network, row, rb]: 1 + the interference from all other links, as it last was."""
    agent_of_row: Array


@compiled
def _received(gain: Array, links: Array, budget_w: Array, home: Array, per_noise: Array) -> Array:
    """[network, row, k, rb]: the SNR of `budget_w[network, row, k]` from `links[network, row, k]` at `home[row]`."""
    snr, per_rb = np.empty((*links.shape, per_noise.shape[2]), np.float32), gain.shape[3] > 1
    for b in range(len(links)):
        for row in range(home.size):
            for k in range(links.shape[2]):
                link, receiver, sent_w = links[b, row, k], home[row], budget_w[b, row, k]
                for rb in range(per_noise.shape[2]):
                    snr[b, row, k, rb] = gain[b, link, receiver, rb * per_rb] * sent_w * per_noise[b, receiver, rb]
    return snr


@compiled
def interference(source: Array, cross: Array, power: Array) -> Array:
    """[network, row, rb]: from the neighbours of `Edges`, if they send `power[network, row, rb]`."""
    total = np.zeros_like(power)
    for b in range(len(source)):
        for row in range(source.shape[1]):
            for k in range(source.shape[2]):
                other = source[b, row, k]
                for rb in range(power.shape[2]):
                    total[b, row, rb] += cross[b, row, k, rb] * power[b, other, rb]
    return total


class Neighbourhood:
    """For one batch of episodes. It knows the gains as the devices do: late, and with their errors."""

    _cross: Array
    _gain: Array

    def __init__(self, simulator: Simulator, neighbours: int) -> None:
        self._simulator, self._neighbours, self._steps = simulator, neighbours, 0
        self.num_rbs = num_rbs = simulator.num_rbs
        self._blur = ((1 - _FORGOTTEN) * np.eye(num_rbs) + _FORGOTTEN / num_rbs).astype(np.float32)

    def _rank(self) -> None:
        """Each row's strongest interferers among other agents' rows, by mean gain at the most power they may send."""
        batch, roster = self._simulator.known_batch, self._simulator.roster
        rows, budget_w = roster.rows, batch.stacked("max_power_w")[:, roster.rows]
        most_w = batch.stacked("rb_power_w")[:, rows].max(axis=2) if batch.has("rule_power_w") else budget_w
        loudness_w = (batch.stacked("mean_gain")[:, rows][..., roster.receivers] * most_w[..., None]).swapaxes(1, 2)
        foreign = roster.agent_of_row != np.arange(roster.receivers.size)[:, None]
        order = np.argsort(np.where(foreign, -loudness_w, np.inf), axis=2, kind="stable")
        source = order[:, roster.agent_of_row, : min(self._neighbours, rows.size - 1)]
        self._source, self._links = np.ascontiguousarray(source, np.uint32), np.ascontiguousarray(rows[source])
        talks = roster.agent_of_row[source] != roster.agent_of_row[:, None]
        self.num_edges = int(talks[0].sum())
        self._budget_w = np.ascontiguousarray(np.take_along_axis(budget_w[:, None], source, axis=2) * talks)

    def measure(self, gain: Array, rise: Array, power: Array) -> tuple[Edges, Array, Array]:
        """Call once per step, with those observed features as linear float32 `[network, row, rb]`.

        Returns the edges, the own gains to expect, and the links' weights `[network, row, 1]` over their median. On a
        still channel, gains are the means of all measurements so far.
        """
        task, roster, stacked = self._simulator.task, self._simulator.roster, self._simulator.known_batch.stacked
        steps, self._steps = self._steps, self._steps + 1
        if not steps or (task.moves and steps % _RANK_EVERY == 0):
            self._rank()
        if not steps or task.moves or task.measurement_error_db:
            paths = self._links, self._budget_w, roster.home[roster.rows]
            self._latest = _received(stacked("stored_gain"), *paths, 1 / stacked("noise_w"))
        # The observed interference is rounded, so a small remainder of a large one means nothing.
        floor = np.maximum(rise * np.float32(1 - 1e-4) - interference(self._source, self._latest, power), 1)
        if task.moves and task.delay_steps:
            self._cross = (self._latest.reshape(-1, gain.shape[2]) @ self._blur).reshape(self._latest.shape)
            self._gain = gain @ self._blur
        elif steps and not task.moves and task.measurement_error_db:
            self._cross = self._cross + (self._latest - self._cross) / (steps + 1)
            self._gain = self._gain + (gain - self._gain) / (steps + 1)
        else:
            self._cross, self._gain = self._latest, gain
        weight = np.maximum(stacked("weight")[:, roster.rows, None], 1e-100)
        edges = Edges(self._source, self._cross, floor, roster.agent_of_row)
        return edges, self._gain, weight / np.median(weight, axis=1, keepdims=True)
