"""A Stable-Baselines3 model as a run's learner."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

import d2d_baselines
from d2d_agents.agent import Agent
from d2d_env import InputError, Task
from d2d_train.algos import checkpoint
from d2d_train.algos.imitation import imitate
from d2d_train.training.learners import as_agent, make_env, make_model
from d2d_train.training.settings import Settings


class _Between(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self.call = call

    def _on_rollout_start(self) -> None:
        self.call()

    def _on_step(self) -> bool:
        return True


def _teacher(settings: Settings, task: Task) -> d2d_baselines.Policy | None:
    if settings.warm_start is None:
        return None
    teacher = d2d_baselines.make(settings.warm_start)
    teacher.check(task)
    if teacher.is_bound:
        raise InputError(f"{teacher.name!r} is a bound, and has no moves to imitate.")
    return teacher


class Sb3Learner:
    """`run.Learner` documents the members."""

    def __init__(self, task: Task, network: Any, settings: Settings, seed: int, stream: int | None) -> None:
        self.settings, self.seed, self.teacher = settings, seed, _teacher(settings, task)
        self.env = make_env(task, network, settings, training=stream is None)
        self.model: Any = make_model(self.env, settings, seed)
        if stream is not None:
            self.env.seed(stream)

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    def agent(self) -> Agent:
        return as_agent(self.model, self.env, self.settings)

    def is_finite(self) -> bool:
        return all(weights.isfinite().all() for weights in self.model.policy.parameters())

    def save(self, folder: Path) -> None:
        simulator = self.env.simulator
        if simulator.seed is not None:  # Before the first episode there is nothing to go on from.
            checkpoint.save_checkpoint(folder, self.model, simulator.episode + simulator.num_networks)

    def load(self, folder: Path) -> None:
        self.env.links.first_episode, self.teacher = checkpoint.load_checkpoint(folder, self.model), None

    def learn(self, folder: Path, between: Callable[[], None]) -> None:
        model = self.model
        model.set_logger(configure(str(folder / "tensorboard" / "learner"), ["tensorboard"]))
        try:
            if self.teacher is not None:
                imitate(model, self.env, self.teacher, self.settings, self.seed)
            model.learn(max(self.settings.steps - self.steps, 0), _Between(between), reset_num_timesteps=False)
        finally:
            model.logger.close()
