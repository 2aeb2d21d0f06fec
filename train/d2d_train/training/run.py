"""One training run, from its recipe to its folder."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import torch

from d2d_agents.provenance import TrainedOn
from d2d_agents.storage import DESCRIPTION_FILE, AnyAgent, read_record, save_agent
from d2d_env import InputError, Task, stack_part
from d2d_env.loading import describe_network
from d2d_env.world.sources import checked_sources
from d2d_env.world.split import HeldOutWarning, can_split, nothing_held_out
from d2d_train.algos import checkpoint
from d2d_train.algos.evolve import Evolution
from d2d_train.algos.negotiate.ascent import Ascent
from d2d_train.algos.sb3 import Sb3Learner
from d2d_train.records import versions
from d2d_train.terminal import note
from d2d_train.training.curves import VALIDATION_SEED, Curves
from d2d_train.training.settings import Recipe


class Learner(Protocol):
    """It is made from a task, the drops to play, the settings, a seed and a `stream`.

    It plays the seed's training episodes or, if `stream` is not None, the ordinary episodes of that seed.
    """

    @property
    def steps(self) -> int:
        """The decisions made so far."""

    def agent(self) -> AnyAgent:
        """A copy of what it has learned."""

    def is_finite(self) -> bool: ...
    def save(self, folder: Path) -> None: ...
    def load(self, folder: Path) -> None: ...
    def learn(self, folder: Path, between: Callable[[], None]) -> None:
        """Go on to `settings.steps` decisions, and call `between` between updates."""


_OWN_LEARNERS: dict[str, Callable[..., Learner]] = {"evolve": Evolution, "negotiate": Ascent}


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
        self.read = network and describe_network(task, network)
        if self.read:
            note(self.read)
        train, validation = _parts(task, network and checked_sources(task, network), recipe.hold_out)
        self.trained_on = TrainedOn.of(self.settings.variants(task), train, validation)
        # `training=True` would split a stack's parts again. Seeds that no evaluation uses keep their episodes apart.
        is_stack = bool(validation) or can_split(train)
        with warnings.catch_warnings(action="ignore", category=HeldOutWarning):
            kind = _OWN_LEARNERS.get(self.settings.algo, Sb3Learner)
            stream = VALIDATION_SEED + 1 + recipe.seed if is_stack else None
            self.learner: Learner = kind(task, train, self.settings, recipe.seed, stream)
            self.curves = Curves(task, validation or train, self.settings.validation_networks, training=not is_stack)

    def train(self, folder: Path) -> None:
        """Train to `settings.steps`, going on from the folder's checkpoint if it has one."""
        learner, settings = self.learner, self.settings
        earlier = read_record(folder)["training"] if (folder / DESCRIPTION_FILE).exists() else {}
        if earlier.get("finished") and earlier["steps"] >= settings.steps:
            note(f"{folder} has finished its {earlier['steps']:,} steps. To train it further, give more --steps.")
            return
        self._cpu_origin_s = time.process_time() - earlier.get("cpu_s", 0.0)
        resumed = (folder / checkpoint.FILE).exists()
        if resumed:
            learner.load(folder)
            note(f"Resuming {folder} at step {learner.steps:,}.")
        elif earlier.get("steps"):
            raise InputError(f"Cannot resume {folder}: it has weights but no {checkpoint.FILE}.")
        self.curves.open(folder / "tensorboard")
        self._saved_at = time.monotonic()
        try:
            if not resumed:
                self._save(folder)
            learner.learn(folder, lambda: self._save_if_due(folder))
            self._save(folder, finished=True)
        except ValueError:  # As when torch meets a distribution of NaNs.
            self._check_finite(folder)
            raise
        finally:
            self.curves.close()

    def _check_finite(self, folder: Path) -> None:
        if not self.learner.is_finite():
            raise InputError(
                f"Training diverged by step {self.learner.steps:,}; {folder} keeps its last checkpoint. "
                "Lower train.learning_rate, or scale your reward to about 1."
            )

    def _save_if_due(self, folder: Path) -> None:
        if time.monotonic() - self._saved_at >= self.settings.checkpoint_s:
            self._save(folder)
            self._saved_at = time.monotonic()

    def _save(self, folder: Path, finished: bool = False) -> None:
        self._check_finite(folder)
        agent, steps = self.learner.agent(), self.learner.steps
        self.learner.save(folder)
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
