"""Scores on the validation networks: the agent's as it learns, and the controls'."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import binom

import d2d_baselines
from d2d_agents.agent import episode_scores
from d2d_agents.storage import AnyAgent
from d2d_baselines.algorithm import BEST_RULE, our_name
from d2d_baselines.controls.general.fitting import needs_fit, pin
from d2d_env import InputError, Task
from d2d_env.base.arrays import Array
from d2d_env.registry import make_task
from d2d_env.sim.simulator import Simulator
from d2d_env.world.split import draws_channels
from d2d_train.evaluation.selection import controls_of
from d2d_train.training.algos.variants import fitted_rule
from d2d_train.training.tasks import tuned_table

VALIDATION_SEED = 2**40
"""Above every training seed: neither learning nor evaluation meets these networks."""


def _with_defaults(task: Task, name: str) -> Task:
    """The task as if that option had not been given."""
    given = task.model_fields_set - {name}
    return type(task).model_validate({key: getattr(task, key) for key in given}, context=given)


def mostly_loses(scores: Array, rival: Array) -> bool:
    """Whether `scores[network]` lose to the rival's on clearly more networks than they win, by a sign test at 5%."""
    wins = np.count_nonzero(scores > rival)
    losses = np.count_nonzero(scores < rival)
    return bool(binom.cdf(wins, wins + losses, 0.5) < 0.05)


class Validation:
    """Plays `count` episodes of `network`, but no fixed channel twice. `training` picks the random stream."""

    def __init__(self, task: Task, network: Any, count: int, training: bool) -> None:
        if network and not draws_channels(task, network[0]):
            count = min(count, len(network))
        task = make_task(_with_defaults(task, "update_probability"), reward="paper", actions="continuous")
        self._task_of_controls = _with_defaults(task, "observation")
        self.network = network
        self.simulator = Simulator(task, count, network, threads=1, training=training)

    def agent_scores(self, agent: AnyAgent) -> Array:
        """[network]"""
        return episode_scores(agent, self.simulator, VALIDATION_SEED)

    def agent_score(self, agent: AnyAgent) -> float:
        return float(self.agent_scores(agent).mean())

    def controls(self, specs: Sequence[str] | None) -> list[str]:
        """`specs`, checked. Without them, the usual controls that fit the task's options.

        For a changed problem, the reference policy says little, and the general search may cost more than training.
        """
        task = self._task_of_controls
        if specs is None:
            is_changed = needs_fit(task) or tuned_table(task) is None
            usual = [our_name(BEST_RULE)] if is_changed else [task.reference_policy, *controls_of(task)]
            return [spec for spec in dict.fromkeys(["random", *usual]) if _fits(spec, task)]
        for spec in specs:
            if d2d_baselines.make(spec, task).is_bound:
                raise InputError(f"train.controls takes policies that can be played, and {spec!r} is a bound.")
        return list(specs)

    def control_score(self, spec: str, train: Any) -> float:
        """If a rule must be fitted to the task, that is done on the drops of `train`."""
        policy = d2d_baselines.make(spec, self._task_of_controls)
        count = self.simulator.num_networks
        batch_size = count if policy.batched else 1
        simulator = Simulator(self._task_of_controls, batch_size, self.network, 1, self.simulator.training)
        name = spec.partition(":")[0]
        if name == our_name(BEST_RULE) or (name in ("local-rule", "central") and needs_fit(self._task_of_controls)):
            pin(simulator, fitted_rule(self._task_of_controls, train))
        firsts = range(0, count, batch_size)
        return sum(float(d2d_baselines.rollout(policy, simulator, VALIDATION_SEED, at).sum()) for at in firsts) / count


def _fits(spec: str, task: Task) -> bool:
    try:
        d2d_baselines.make(spec, task)
    except InputError:  # As when it sets powers, and a power rule does too.
        return False
    return True
