"""What `--algo negotiate` climbs in each step: a sum over links of what each one's rate is worth."""

from collections.abc import Callable
from typing import Any

import numpy as np

from d2d_baselines.pricing.negotiation import PER_DELIVERY
from d2d_baselines.problems.traffic.central import packet_worths
from d2d_baselines.problems.v2x.central import rate_worths
from d2d_env import InputError, Task
from d2d_env.sim.simulator import Simulator
from d2d_env.tasks import BUILT_IN
from d2d_train.algos.negotiate.contributions import Utility

_KNOTS_PER_PACKET = 3
_MOST_PACKETS = 8
_KNOTS_TO_TARGET = 24
_SHORTFALL, _CONVEXITY = 10.0, 2.0


Objective = Callable[[Simulator, dict[str, Any], dict[str, float]], Utility]
"""It is called once per step, with a memory that is empty when an episode starts, and with `train.bonus`."""


def _weighted_rate(simulator: Simulator, memory: dict[str, Any], bonus: dict[str, float]) -> Utility:
    weight = simulator.upcoming_batch.stacked("weight")
    return Utility(weight[..., None] * np.arange(2.0) / max(weight.mean(), 1e-300), np.ones(weight.shape))


def _packets(simulator: Simulator, memory: dict[str, Any], bonus: dict[str, float]) -> Utility:
    """What `central` searches for. A packet at its last step counts only if it is completed."""
    task: Any = simulator.task
    state, total = simulator.task_state, packet_worths(simulator.upcoming_batch, simulator.task_state, task.packet_rate)
    served = np.arange(_MOST_PACKETS * _KNOTS_PER_PACKET) / _KNOTS_PER_PACKET
    reach = np.minimum(state["sent"][..., None] + served, state["queued"][..., None])
    done = reach.astype(np.int64)
    below, above = (np.take_along_axis(total, done + more, axis=2) for more in (0, 1))
    part = (reach - done) ** np.where(done < state["waiting"][..., -1:], 3, 1)
    values = below + part * (above - below)
    return Utility(values - values[..., :1], np.full(values.shape[:2], task.packet_rate / _KNOTS_PER_PACKET))


def _payloads(simulator: Simulator, memory: dict[str, Any], bonus: dict[str, float]) -> Utility:
    """What `central` searches for. The bonus for V2I rate sets its `v2i_price`."""
    left, steps = simulator.task_state["left"], simulator.horizon - simulator.time
    v2i_price = bonus.get("v2i_mbps", 0.0) * left.shape[1] / simulator.horizon
    weight, cap = rate_worths(simulator.upcoming_batch, left, steps, memory, v2i_price)
    spacing = np.minimum(cap, 100.0)
    return Utility(PER_DELIVERY * (weight * spacing)[..., None] * np.minimum(np.arange(3), 1), spacing)


def _targets(simulator: Simulator, memory: dict[str, Any], bonus: dict[str, float]) -> Utility:
    """A soft count of met targets, which sharpens during the episode, and a larger reward for the way to the target.

    Without the second, links fall silent too soon, since the count takes the others' powers as fixed. It turns convex
    during the episode, so that an overloaded network gives some links up.
    """
    target = np.maximum(simulator.upcoming_batch.stacked("target_sinr"), 1e-3)[..., None]
    spacing, knots = np.log2(1 + target) / _KNOTS_TO_TARGET, np.arange(3 * _KNOTS_TO_TARGET)
    margin_db = 10 * np.log10(np.expm1(np.log(2) * spacing * knots) / target + 1e-9)
    done = (simulator.time + 1) / simulator.horizon
    met, way = 0.5 + 0.5 * np.tanh(margin_db / 2 / (2 - done)), np.minimum(knots / _KNOTS_TO_TARGET, 1)
    return Utility(met + _SHORTFALL * way ** (1 + _CONVEXITY * done**2), spacing[..., 0].copy())


_OBJECTIVES: dict[str, Objective] = {
    "Multicell-v0": _targets,
    "HetNet-v0": _weighted_rate,
    "LinkScheduling-v0": _weighted_rate,
    "V2X-v0": _payloads,
    "Traffic-v0": _packets,
}


def objective_of(task: Task) -> Objective:
    for name, objective in _OBJECTIVES.items():
        kind = BUILT_IN[name]
        if isinstance(task, kind) and type(task).score is kind.score and task.score_name == kind().score_name:
            return objective
    raise InputError(f"negotiate climbs the default scores of {', '.join(_OBJECTIVES)}. For this one, use evolve.")
