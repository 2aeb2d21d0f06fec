"""The PPO model that `d2d bench` times."""

from typing import Any

from d2d_env import Task
from d2d_train.algos.ppo import PPOLearner


def make_env(task: Task, network: Any, settings: Any) -> Any:
    learner = PPOLearner(task, network, settings, 0, None)
    learner.env.model = learner.model  # type: ignore[attr-defined]
    return learner.env


def make_model(env: Any, settings: Any, seed: int) -> Any:
    return env.model
