"""One training run, from its recipe to its folder."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

import d2d_baselines
from d2d_agents.provenance import TrainedOn
from d2d_agents.storage import DESCRIPTION_FILE, read_record, save_agent
from d2d_env import InputError, Task, stack_part
from d2d_env.loading import describe_network
from d2d_env.world.sources import checked_sources
from d2d_env.world.split import HeldOutWarning, can_split, nothing_held_out
from d2d_train.records import versions
from d2d_train.terminal import note
from d2d_train.training import checkpoint
from d2d_train.training.curves import VALIDATION_SEED, Curves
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


def _parts(task: Task, network: Any, hold_out: bool) -> tuple[Any, list[Any]]:
    """The drops that training plays, and those kept for validation. Says what is held out."""
    if not network:
        return None, []
    if hold_out and can_split(network):
        train, validation, test = (stack_part(network, part) for part in ("train", "validation", "test"))
        note(f"Split the stack: {len(train)} drops to train on, {len(validation)} to validate and {len(test)} to test.")
        return train, validation
    if can_split(network):
        note(f"Training and validating on all {len(network)} drops: evaluate on another file.")
    elif reason := nothing_held_out(task, network):
        warnings.warn(reason, HeldOutWarning, stacklevel=2)
    else:
        note("Each episode draws a new channel on these positions, from a stream that evaluation never uses.")
    return network, []


class TrainingRun:
    """Making one checks the recipe and writes nothing."""

    def __init__(self, recipe: Recipe, task: Task, network: Any) -> None:
        self.recipe, self.settings = recipe, recipe.settings
        torch.set_num_threads(self.settings.threads)
        self.teacher = _teacher(self.settings, task)
        self.read = network and describe_network(task, network)
        if self.read:
            note(self.read)
        train, validation = _parts(task, network and checked_sources(task, network), recipe.hold_out)
        self.trained_on = TrainedOn.of(task, train, validation)
        # `training=True` would split a stack's parts again. Seeds that no evaluation uses keep their episodes apart.
        is_stack = bool(validation) or can_split(train)
        with warnings.catch_warnings(action="ignore", category=HeldOutWarning):
            self.env = make_env(task, train, self.settings, training=not is_stack)
            self.model: Any = make_model(self.env, self.settings, recipe.seed)
            self.curves = Curves(task, validation or train, self.settings.validation_networks, training=not is_stack)
        if is_stack:
            self.env.seed(VALIDATION_SEED + 1 + recipe.seed)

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
                    note(f"First imitating {settings.warm_start} for {settings.warm_start_steps:,} decisions.")
                    imitate(model, self.env, self.teacher, settings, self.recipe.seed)
                    self._save(folder)
            every = _Every(settings.checkpoint_s, lambda: self._save(folder))
            model.learn(max(settings.steps - model.num_timesteps, 0), every, reset_num_timesteps=False)
            self._save(folder, finished=True)
        except ValueError:  # As when torch meets a distribution of NaNs.
            self._check_finite(folder)
            raise
        finally:
            self.curves.close()
            model.logger.close()

    def _check_finite(self, folder: Path) -> None:
        if not all(weights.isfinite().all() for weights in self.model.policy.parameters()):
            raise InputError(
                f"Training diverged by step {self.model.num_timesteps:,}; {folder} keeps its last checkpoint. "
                "Lower train.learning_rate, or scale your reward to about 1."
            )

    def _save(self, folder: Path, finished: bool = False) -> None:
        self._check_finite(folder)
        agent, steps, simulator = (
            as_agent(self.model, self.env, self.settings),
            self.model.num_timesteps,
            self.env.simulator,
        )
        if simulator.seed is not None:  # Before the first episode there is nothing to go on from.
            checkpoint.save_checkpoint(folder, self.model, simulator.episode + simulator.num_networks)
        scores, recipe = self.curves.record(agent, steps), self.recipe.model_dump(mode="json")
        for path in list(recipe["files_read"]):
            if Path(path).resolve().is_relative_to(folder.resolve()):
                del recipe["files_read"][path]
        training = {
            "recipe": recipe,
            "finished": finished,
            "steps": steps,
            "cpu_s": round(time.process_time() - self._cpu_origin_s, 1),
            "validation": scores,
            "versions": versions(),
            "read": self.read,
            "trained_on": self.trained_on.model_dump(),
        }
        save_agent(folder, agent, training)
        shown = ", ".join(f"{name} {score:.4g}" for name, score in scores.items())
        note(f"seed {self.recipe.seed}, {steps:,} of {self.settings.steps:,} steps: {shown}")
