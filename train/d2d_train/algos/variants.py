"""The simulators on which a steering agent trains: one for each variant of the task."""

from typing import Any

from d2d_env import InputError, Task
from d2d_env.base.errors import unknown
from d2d_env.registry import make_task
from d2d_env.sim.simulator import Simulator
from d2d_train.training.settings import Settings

LEAST_SPREAD = 1e-3
"""An input that varies less over all variants is left out."""


def simulators(task: Task, network: Any, settings: Settings, training: bool, **options: Any) -> list[Simulator]:
    tasks = settings.variants(task)
    if any(each.interface != "standard" or each.observation or callable(each.reward) for each in tasks):
        raise InputError(
            f"{settings.algo} steers a rule to the task's score: drop your own interface, observation or reward."
        )
    for name in settings.bonus.keys() - task.metric_names.keys():
        raise unknown("metric for a bonus", name, task.metric_names)
    tasks = [make_task(each, actions="continuous", reward="score", **options) for each in tasks]
    return [Simulator(each, settings.networks, network, 1, training=training) for each in tasks]
