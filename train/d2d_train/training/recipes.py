"""The recipe of a new run, and of one that goes on."""

import json
import os
import shlex
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, SerializeAsAny, field_validator

from d2d_agents.storage import load_provenance
from d2d_baselines.identity import fixed_steps
from d2d_baselines.sources import own_sources
from d2d_env import InputError
from d2d_env.base.errors import unknown
from d2d_env.problem import problem_of
from d2d_env.world.split import PARTS
from d2d_train.compat.legacy_settings import FORMER_GENERAL_OPTIONS
from d2d_train.evaluation.run_folders import asked_recipe
from d2d_train.evaluation.scenario import Scenario
from d2d_train.runtime.records import file_hash, fingerprint
from d2d_train.training.algos.base import Settings
from d2d_train.training.settings import algorithm_name, stored_settings, training_options, tuned_for

_MAY_CHANGE = (
    *("steps", "minutes", "checkpoint_s", "validations", "validation_networks"),
    *("controls", "threads", "memory_limit_gb"),
)


class Recipe(BaseModel):
    """All that determines a run."""

    task: str
    options: dict[str, Any]
    network: str | None = None
    network_options: dict[str, Any] = {}
    network_hash: str | None = None
    hold_out: bool = False
    """Whether a stack is split. The runs of format version 1 played all of it."""
    code_hash: str | None = None
    """Of the user's task and functions."""
    code_gives: list[float] | None = None
    """Sums of what that code gives for a few fixed steps, which show a change in the data that it reads."""
    files_read: dict[str, str] = {}
    """The hash of each file that this code read. Only runs without `code_gives` recorded them."""
    seed: int
    settings: SerializeAsAny[Settings]

    @field_validator("settings", mode="before")
    @classmethod
    def _of_its_algorithm(cls, settings: Any) -> Any:
        return stored_settings(settings) if isinstance(settings, dict) else settings


def _own_code(scenario: Scenario) -> list[Path]:
    """The user's modules behind the task and its options."""
    is_file = scenario.task.rpartition(":")[0].endswith(".py")
    task = f"{type(scenario.make_task()).__module__}:" if is_file else scenario.task
    values = [task, *(value for _, value in sorted(scenario.options.items()) if isinstance(value, str))]
    return own_sources(*(value.partition(":")[0] for value in values if ":" in value[1:]))


def _fixed_sums(scenario: Scenario) -> list[float]:
    """Return the sizes of the observations, rewards and scores, each summed over a few fixed steps."""
    played = [step for step, _ in fixed_steps(scenario.make_task(), scenario.read_network())]
    sizes = [
        [np.abs(each).sum(dtype=float) for each in (step.observations, step.rewards, step.score)] for step in played
    ]
    return np.sum(sizes, axis=0).tolist()


def _gives(scenario: Scenario, sums: list[float]) -> bool:
    """The tolerance allows for another CPU's rounding."""
    return np.allclose(_fixed_sums(scenario), sums, rtol=1e-5, atol=0)


def new_recipe(scenario: Scenario, given: dict[str, Any], seed: int) -> Recipe:
    """`given` holds training settings. Only `network.split=all` counts here, so one scenario serves evaluation too."""
    if scenario.network or scenario.options.keys() - {"memory_limit_gb"}:
        given = {"vary": ()} | given  # The tuned variants surround the task's defaults, and not the user's scenario.
    settings, options = tuned_for(scenario.make_task(), given, scenario.read_network())
    file = scenario.network
    file_options = dict(scenario.network_options)
    code = _own_code(scenario)
    part = file_options.pop("split", "train") if file else "train"
    if part not in PARTS:
        raise unknown("split", part, PARTS)
    recipe = Recipe(
        task=scenario.task.removeprefix("d2d/"),
        options=options | scenario.options,
        network=None if file is None else str(file.resolve()),
        network_options=file_options,
        network_hash=None if file is None else fingerprint([file]),
        hold_out=part != "all",
        code_hash=fingerprint(code) if code else None,
        seed=seed,
        settings=settings,
    )
    if code:
        sums = _fixed_sums(scenario_of(recipe))
        recipe.code_gives = sums if _gives(scenario_of(recipe), sums) else None  # Code that draws at random gives none.
    return recipe


def stored_recipe(folder: Path) -> Recipe:
    """Return the recipe that the run in `folder` was last asked for."""
    asked = asked_recipe(folder)
    try:
        return Recipe(**asked)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{folder} holds no training recipe.") from None


def _changed_file(stored: Recipe, asked: Recipe) -> str | None:
    """Which of the user's files differs from what the run was started with, as the reason for a refusal."""
    if asked.network_hash != stored.network_hash:
        return f"{asked.network} is not the network file that it was started with, or has changed."
    if "code_hash" in stored.model_fields_set and asked.code_hash != stored.code_hash:
        return "the code of your task or functions has changed. Restore it, or start a new run."
    for path, digest in stored.files_read.items():
        if file_hash(path) != digest:
            return f"{path}, which your code read, has changed. Restore it, or start a new run."
    return None


def _changed_value(stored: Recipe, asked: Recipe) -> str | None:
    """Which argument, setting or option contradicts the stored one, as the reason for a refusal."""
    before, now = (dict(each) | dict(each.settings) | each.options for each in (stored, asked))
    for key in sorted(
        now.keys() - {"settings", "options", "network", "code_hash", "code_gives", "files_read", *_MAY_CHANGE}
    ):
        if before.get(key) != now[key]:
            return f"it was started with {key} {before.get(key)!r}, not {now[key]!r}."
    return None


def resumed_recipe(folder: Path, scenario: Scenario, given: dict[str, Any], seed: int | None) -> Recipe:
    """The folder's own recipe. Arguments that are given again, and the files that it names, must agree with it."""
    stored = stored_recipe(folder)
    refusal = f"Cannot resume {folder}:"
    if stored.task.removeprefix("d2d/") != scenario.task.removeprefix("d2d/"):
        raise InputError(f"{refusal} it was started with task {stored.task!r}, not {scenario.task!r}.")
    if scenario.network is None and stored.network and not Path(stored.network).is_file():
        raise InputError(f"{refusal} {stored.network} is gone. Say where it is now with --network.")
    merged = scenario.changed(
        options=stored.options | scenario.options,
        network=scenario.network or stored.network,
        network_options=stored.network_options | scenario.network_options,
    )
    algo = stored.settings.algo
    if "algo" in given and algorithm_name(merged.make_task(), given) != algo:
        raise InputError(f"{refusal} it was started with algo {algo!r}, not {given['algo']!r}.")
    if "steps" in given:  # A budget in decisions replaces one in minutes.
        given = {"minutes": None} | given
    asked = new_recipe(merged, stored.settings.model_dump() | given, stored.seed if seed is None else seed)
    kept = {
        "task": stored.task,
        "options": merged.options,
        "hold_out": asked.hold_out if "split" in scenario.network_options else stored.hold_out,
        "files_read": stored.files_read,
        "code_gives": stored.code_gives,
    }
    asked = asked.model_copy(update=kept)
    if reason := _changed_file(stored, asked) or _changed_value(stored, asked):
        raise InputError(f"{refusal} {reason}")
    if stored.code_gives and not _gives(scenario_of(asked), stored.code_gives):
        raise InputError(f"{refusal} your code gives other numbers, so data that it reads has changed. Restore that.")
    if asked.code_hash and "code_hash" not in stored.model_fields_set:
        warnings.warn(f"{folder} has no record of your code: it must not have changed since.", stacklevel=2)
    return asked


def scenario_of(recipe: Recipe) -> Scenario:
    return Scenario(**recipe.model_dump(include={"task", "options", "network", "network_options"}))


def score_name_of(folder: Path) -> str:
    return problem_of(scenario_of(stored_recipe(folder)).make_task()).objective.name


def evaluate_command(folder: Path, named: dict[str, Any], policies: Sequence[Path] = ()) -> str:
    """The command that scores a run on its own scenario, and on the test part of a stack that it split.

    It leaves out the options that only training uses by default, unless they are among those that the user `named`.
    With `policies`, it scores those instead of the run.
    """
    recipe = stored_recipe(folder)
    trained_on = load_provenance(folder).trained_on
    defaults = training_options(scenario_of(recipe).make_task(), recipe.settings.tuned)
    tuned = [*defaults.items(), *FORMER_GENERAL_OPTIONS.items()]
    options = {key: value for key, value in recipe.options.items() if key in named or (key, value) not in tuned}
    options |= {f"network.{key}": value for key, value in recipe.network_options.items()}
    if trained_on and trained_on.validation:
        options["network.split"] = "test"
    words = ["d2d", "evaluate", recipe.task]
    if recipe.network:
        words += ["--network", recipe.network.removeprefix(os.path.join(Path.cwd().resolve(), ""))]
    for key, value in options.items():
        words += ["--set", f"{key}={value if isinstance(value, str) else json.dumps(value)}"]
    for policy in policies or [folder]:
        words += ["--policy", str(policy)]
    return shlex.join(words)
