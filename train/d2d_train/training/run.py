"""One training run, from its recipe to its folder."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

import d2d_baselines
from d2d_agents.storage import DESCRIPTION_FILE, read_record, save_agent
from d2d_env import InputError, Task
from d2d_train.records import versions
from d2d_train.terminal import note
from d2d_train.training import checkpoint
from d2d_train.training.curves import Curves
from d2d_train.training.imitation import imitate
from d2d_train.training.learners import as_agent, make_env, make_model
from d2d_train.training.settings import Recipe, Settings


class _Every(BaseCallback):
    """Calls `save` between updates, once `interval_s` has passed."""

    def __init__(self, interval_s: float, save: Callable[[], None]) -> None:
        super().__init__()
        self.interval_s, self.save, self.saved_at = interval_s, save, time.monotonic()

    def _on_rollout_start(self) -> None:
        if time.monotonic() - self.saved_at >= self.interval_s:
            self.save()
            self.saved_at = time.monotonic()

    def _on_step(self) -> bool:
        return True


def _teacher(settings: Settings, task: Task) -> d2d_baselines.Policy | None:
    if settings.warm_start is None:
        return None
    if settings.algo not in ("ppo", "mappo"):
        raise InputError(f"A warm start needs the algorithm ppo or mappo, not {settings.algo}.")
    teacher = d2d_baselines.make(settings.warm_start)
    teacher.check(task)
    if teacher.is_bound:
        raise InputError(f"{teacher.name!r} is a bound, and has no moves to imitate.")
    return teacher


class TrainingRun:
    """Making one checks the recipe and writes nothing."""

    def __init__(self, recipe: Recipe, task: Task, network: Any) -> None:
        self.recipe, self.settings = recipe, recipe.settings
        torch.set_num_threads(self.settings.threads)
        self.teacher = _teacher(self.settings, task)
        self.env = make_env(task, network, self.settings)
        self.model: Any = make_model(self.env, self.settings, recipe.seed)
        self.curves = Curves(task, network, self.settings.validation_networks)

    def train(self, folder: Path) -> None:
        """Train to `settings.steps`, going on from the folder's checkpoint if it has one."""
        model, settings = self.model, self.settings
        earlier = read_record(folder)["training"] if (folder / DESCRIPTION_FILE).exists() else {}
        if earlier.get("finished") and earlier["steps"] >= settings.steps:
            note(f"{folder} has finished its {earlier['steps']:,} steps. To train it further, give more --steps.")
            return
        self._cpu_origin_s = time.process_time() - earlier.get("cpu_s", 0.0)
        resumed = (folder / checkpoint.FILE).exists()
        if resumed:
            self.env.links.first_episode = checkpoint.load_checkpoint(folder, model)
            note(f"Resuming {folder} at step {model.num_timesteps:,}.")
        elif earlier.get("steps"):
            raise InputError(f"Cannot resume {folder}: it has weights but no {checkpoint.FILE}.")
        self.curves.open(folder / "tensorboard")
        model.set_logger(configure(str(folder / "tensorboard" / "learner"), ["tensorboard"]))
        try:
            if not resumed:
                self._save(folder)
                if self.teacher is not None:
                    imitate(model, self.env, self.teacher, settings, self.recipe.seed)
                    self._save(folder)
            every = _Every(settings.checkpoint_s, lambda: self._save(folder))
            model.learn(max(settings.steps - model.num_timesteps, 0), every, reset_num_timesteps=False)
            self._save(folder, finished=True)
        finally:
            self.curves.close()
            model.logger.close()

    def _save(self, folder: Path, finished: bool = False) -> None:
        agent, steps, simulator = (
            as_agent(self.model, self.env, self.settings),
            self.model.num_timesteps,
            self.env.simulator,
        )
        if simulator.seed is not None:  # Before the first episode there is nothing to go on from.
            checkpoint.save_checkpoint(folder, self.model, simulator.episode + simulator.num_networks)
        scores = self.curves.record(agent, steps)
        training = {
            "recipe": self.recipe.model_dump(mode="json"),
            "finished": finished,
            "steps": steps,
            "cpu_s": round(time.process_time() - self._cpu_origin_s, 1),
            "validation": scores,
            "versions": versions(),
        }
        save_agent(folder, agent, training)
        shown = ", ".join(f"{name} {score:.4g}" for name, score in scores.items())
        note(f"seed {self.recipe.seed}, {steps:,} of {self.settings.steps:,} steps: {shown}")
