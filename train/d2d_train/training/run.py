"""One training run, from its recipe to its folder."""

import time
import warnings
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from d2d_agents.provenance import TrainedOn
from d2d_agents.storage import DESCRIPTION_FILE, read_record, save_agent
from d2d_env import InputError, Task, stack_part
from d2d_env.base.arrays import Array
from d2d_env.loading import describe_network
from d2d_env.registry import make_task
from d2d_env.world.sources import checked_sources
from d2d_env.world.split import HeldOutWarning, can_split, nothing_held_out
from d2d_train.runtime.records import versions
from d2d_train.runtime.terminal import note
from d2d_train.training.algos import ALGORITHMS, checkpoint
from d2d_train.training.algos.base import LEARNING_OPTIONS, Changes
from d2d_train.training.budget import Budget
from d2d_train.training.curves import AGENT, CSV_FILE, read_curve, write_curve
from d2d_train.training.recipes import Recipe
from d2d_train.training.tensorboard import ScoreWriter
from d2d_train.training.validation import VALIDATION_SEED, Validation, mostly_loses

_RACE_SHARE = 0.25
"""The share of the budget that the entrants of a race divide among them."""
_control_scores: dict[str, dict[str, float]] = {}
"""By what they depend on. The seeds that one process trains meet the same validation networks."""


def _parts(task: Task, network: Any, hold_out: bool) -> tuple[Any, list[Any]]:
    """The drops that training plays, and those kept for validation. Says what is held out."""
    if not network:
        return None, []
    network = checked_sources(task, network)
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


def _in_words(changes: Changes) -> str:
    shown = {name: f"{value:g}" if isinstance(value, float) else value for name, value in changes.items()}
    return " ".join(f"{name}={value}" for name, value in shown.items())


class TrainingRun:
    """Making one checks the recipe and writes nothing."""

    def __init__(self, recipe: Recipe, task: Task, network: Any) -> None:
        self.recipe = recipe
        self.settings = settings = recipe.settings
        torch.set_num_threads(settings.threads)
        self.read = describe_network(task, network) if network else None
        if self.read:
            note(self.read)
        train, validation = _parts(task, network, recipe.hold_out)
        self._train = train
        self.trained_on = TrainedOn.of(settings.variants(task), train, validation)
        # `training=True` would split a stack's parts again. Seeds that no evaluation uses keep their episodes apart.
        is_stack = bool(validation) or can_split(train)
        stream = VALIDATION_SEED + 1 + recipe.seed if is_stack else None
        self._learner_with = partial(self._new_learner, task, stream)
        self.learner = self._learner_with({})
        self.chosen: Changes = {}
        """The settings that won the races."""
        with warnings.catch_warnings(action="ignore", category=HeldOutWarning):
            self.validation = Validation(task, validation or train, settings.validation_networks, not is_stack)
        self._control_specs = self.validation.controls(settings.controls)
        self.curve: list[tuple[int, float]] = []
        """The decisions made and the agent's validation score, at each validation so far."""

    def _new_learner(self, task: Task, stream: int | None, changes: Changes) -> Any:
        if options := {name: changes[name] for name in changes.keys() & LEARNING_OPTIONS}:
            task = make_task(task, **options)
        settings = self.settings.changed(changes)
        with warnings.catch_warnings(action="ignore", category=HeldOutWarning):
            return ALGORITHMS[settings.algo].learner(task, self._train, settings, self.recipe.seed, stream)

    def _score_controls(self) -> dict[str, float]:
        key = self.recipe.model_dump_json(exclude={"seed", "settings"})
        key += self.settings.model_dump_json(include={"controls", "validation_networks"})
        if key not in _control_scores:
            with warnings.catch_warnings(action="ignore", category=HeldOutWarning):
                scores = {spec: self.validation.control_score(spec, self._train) for spec in self._control_specs}
            _control_scores[key] = scores
        return _control_scores[key]

    def train(self, folder: Path) -> None:
        """Train until the budget is spent, going on from the folder's checkpoint if it has one."""
        earlier = read_record(folder)["training"] if (folder / DESCRIPTION_FILE).exists() else {}
        earlier_s = earlier.get("learning_s", earlier.get("cpu_s", 0.0))
        if earlier.get("finished") and Budget(self.settings, earlier_s).spent(earlier["steps"]) >= 1:
            more = "To train it further, give more --steps or --minutes."
            note(f"{folder} has finished its {earlier['steps']:,} steps. {more}")
            return
        self._cpu_origin_s = time.process_time() - earlier.get("cpu_s", 0.0)
        if (folder / checkpoint.FILE).exists():
            self.chosen = earlier.get("chosen", {})
            if self.chosen:
                self.learner = self._learner_with(self.chosen)
            self.learner.load(folder)
            self.curve = [(steps, score) for steps, score in earlier.get("curve", ())]
            note(f"Resuming {folder} at step {self.learner.steps:,}.")
        elif earlier.get("steps"):
            raise InputError(f"Cannot resume {folder}: it has weights but no {checkpoint.FILE}.")
        self.controls = self._score_controls()
        with closing(ScoreWriter(folder / "tensorboard", [AGENT, *self.controls])) as self._writer:
            try:
                with threadpool_limits(self.settings.threads):  # NumPy's rounding depends on its number of threads.
                    self._learn(folder, earlier_s, is_new=not earlier.get("steps"))
            except ValueError:  # As when torch meets a distribution of NaNs.
                self._check_finite(folder)
                raise

    def _learn(self, folder: Path, earlier_s: float, is_new: bool) -> None:
        # The clock starts after the first validation, because that may have to compile the simulator.
        first_score = None if self.curve else self._agent_score(folder)
        self._budget = Budget(self.settings, earlier_s)
        self._validated_stage = self._stage()
        if first_score is not None:
            self._add_to_curve(first_score)
        self._save(folder)
        if self.settings.entrants and is_new:
            self._race(folder)
        self._budget.spend(self.learner, folder, 1, lambda: self._between_updates(folder))
        if self.settings.plays:
            self._choose_how_to_play()
        if self.learner.steps > self.curve[-1][0]:
            self._add_to_curve(self._agent_score(folder))
        self._save(folder, finished=True)

    def _race(self, folder: Path) -> None:
        """Train each entrant for an equal part of the race, and go on with the best. All their decisions count."""
        entrants = self.settings.entrants
        learners: list[Any] = []
        for number, changes in enumerate(entrants, start=1):
            self.learner = self._learner_with(changes)
            self.learner.steps = start = learners[-1].steps if learners else 0
            self._budget.spend(self.learner, folder, _RACE_SHARE * number / len(entrants))
            if learners and self.learner.steps == start:
                note("The budget is too small for the whole race.")
                break
            learners.append(self.learner)
        scores = [self.validation.agent_score(each.agent()) for each in learners]
        self.learner = learners[self._choose(entrants[: len(learners)], scores)]
        self.learner.steps = learners[-1].steps
        self._save(folder)

    def _choose_how_to_play(self) -> None:
        ways = []
        scores: list[Array] = []
        for changes in self.settings.plays:
            self.learner.settings = self.learner.settings.changed(changes)
            by_network = self.validation.agent_scores(self.learner.agent())
            # A few lucky networks can lift the mean of a correction that harms its rule, which is the first way.
            if self.settings.is_residual and scores and mostly_loses(by_network, scores[0]):
                note(f"seed {self.recipe.seed} dropped {_in_words(changes)}, which lost on most validation networks.")
                continue
            ways.append(changes)
            scores.append(by_network)
        best = self._choose(tuple(ways), [float(each.mean()) for each in scores])
        self.learner.settings = self.learner.settings.changed(ways[best])

    def _choose(self, candidates: tuple[Changes, ...], scores: list[float]) -> int:
        """Keep the candidate with the best validation score, say so, and return its index."""
        best = scores.index(max(scores))
        self.chosen |= candidates[best]
        tried = "; ".join(f"{_in_words(each)}: {score:.4g}" for each, score in zip(candidates, scores, strict=True))
        note(f"seed {self.recipe.seed} chose {_in_words(candidates[best])}, by the validation scores ({tried}).")
        return best

    def _between_updates(self, folder: Path) -> None:
        if self._stage() > self._validated_stage:
            self._add_to_curve(self._agent_score(folder))
        if time.monotonic() - self._saved_at >= self.settings.checkpoint_s:
            self._save(folder)

    def _stage(self) -> int:
        """How many of the budget's `validations` equal parts are complete."""
        return int(self._budget.spent(self.learner.steps) * self.settings.validations)

    def _check_finite(self, folder: Path) -> None:
        if not self.learner.is_finite():
            raise InputError(
                f"Training diverged by step {self.learner.steps:,}; {folder} keeps its last checkpoint. "
                "Lower train.learning_rate, or scale your reward to about 1."
            )

    @property
    def _latest_scores(self) -> dict[str, float]:
        return {AGENT: self.curve[-1][1]} | self.controls

    def _agent_score(self, folder: Path) -> float:
        self._check_finite(folder)
        return self.validation.agent_score(self.learner.agent())

    def _add_to_curve(self, score: float) -> None:
        steps = self.learner.steps
        self.curve.append((steps, score))
        self._writer.add(self._latest_scores, steps)
        shown = ", ".join(f"{name} {score:.4g}" for name, score in self._latest_scores.items())
        budget = f"of {self.settings.steps:,} steps"
        if self.settings.minutes:
            budget = f"steps in {self._budget.elapsed_s / 60:.1f} of {self.settings.minutes:g} minutes"
        note(f"seed {self.recipe.seed}, {steps:,} {budget}: {shown}")
        self._validated_stage = self._stage()

    def _save(self, folder: Path, finished: bool = False) -> None:
        self._check_finite(folder)
        self.learner.save(folder)
        training = {
            "recipe": self.recipe.model_dump(mode="json"),
            "finished": finished,
            "steps": self.learner.steps,
            "cpu_s": round(time.process_time() - self._cpu_origin_s, 1),
            "learning_s": self._budget.elapsed_s,
            "chosen": self.chosen,
            "validation": self._latest_scores,
            "curve": self.curve,
            "versions": versions(),
            "read": self.read,
            "trained_on": self.trained_on.model_dump(),
        }
        save_agent(folder, self.learner.agent(), training)
        write_curve(folder / CSV_FILE, read_curve([folder]))
        self._saved_at = time.monotonic()
