"""`central` for packets with deadlines."""

import numpy as np

from d2d_baselines.algorithm import Solution
from d2d_baselines.common.effort import Effort
from d2d_baselines.problems.traffic.search import Worth, best_powers_w
from d2d_baselines.stepwise import Now, scheduler
from d2d_env._accel.jit import kernel
from d2d_env.base.arrays import Array
from d2d_env.model.batch import Batch

_LEAST_CHANCE = 0.1
_PACE = 1 / 3
"""The share of its interference-free rate that a link expects to get in later steps."""


@kernel
def _add_up_worths(waiting: Array, sent: Array, pace: Array, total: Array) -> None:
    """Fill `Worth.total`. A packet is worth about the chance that sending it now saves one.

    That chance is 1 at its last step. Before, it rises with the service per step that the rest of the queue would need
    from the next step on, and is about one half where that equals the link's `pace`.
    """
    num_links, deadline = waiting.shape
    for link in range(num_links):
        for packet in range(waiting[link].sum()):
            ahead, need = waiting[link, deadline - 1] - packet, 0.0
            chance = 1.0
            if ahead <= 0:
                for age in range(deadline - 2, -1, -1):
                    ahead += waiting[link, age]
                    need = max(need, (ahead - (sent[link] if packet == 0 else 0.0)) / (deadline - 1 - age))
                chance = _LEAST_CHANCE + (1 - _LEAST_CHANCE) / (1 + (pace[link] / need) ** 2)
            total[link, packet + 1] = total[link, packet] + chance


def packet_worths(batch: Batch, state: dict[str, Array], packet_rate: float) -> Array:
    """[network, link, packet + 1]: `Worth.total` for the queues in a task's `state`."""
    stacked, own, waiting = batch.stacked, batch.roster.home, state["waiting"]
    noise_w = stacked("noise_w")[:, own]
    rbs = np.minimum(stacked("quota"), noise_w.shape[2])
    snr = stacked("mean_gain")[:, np.arange(own.size), own] * stacked("max_power_w") / noise_w.mean(axis=2)
    pace = _PACE * rbs * np.log2(1 + snr / rbs) / packet_rate
    total = np.zeros((pace.size, state["queued"].max() + 2))
    _add_up_worths(waiting.reshape(pace.size, -1), state["sent"].ravel(), pace.ravel(), total)
    return total.reshape(*pace.shape, -1)


@scheduler("central", problems=("traffic",), summary="A search for the step's most urgent service, on the true gains")
def central(now: Now, *, effort: Effort = 1.0) -> Solution:
    """Maximise the packets sent in this step, each weighted by the chance that this saves one from its deadline."""
    simulator, state = now.simulator, now.simulator.task_state
    total = packet_worths(Batch([now.network], simulator.roster), state, simulator.task.packet_rate)[0]
    worth = Worth(total, state["queued"][0], state["sent"][0], state["waiting"][0, :, -1].copy())
    return Solution(best_powers_w(now, now.network, worth, effort))
