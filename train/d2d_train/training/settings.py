"""A run's settings: the algorithm's defaults, then those of the task's file, then the user's."""

from typing import Any

from pydantic import ValidationError

from d2d_env import InputError, Task
from d2d_env.base.errors import invalid, unknown
from d2d_env.problem import problem_of
from d2d_train.compat.legacy_settings import without_foreign
from d2d_train.training.algos import ALGORITHMS, algorithm_named
from d2d_train.training.algos.base import LEARNING_OPTIONS, Changes, Settings
from d2d_train.training.algos.variants import has_rule_to_correct, learns_from_score
from d2d_train.training.general_ppo import suited_to
from d2d_train.training.tasks import TrainTable, task_file, train_table

PRETRAINED = "pretrained"
"""As an algorithm's name: the one that made the task's pretrained agent."""
FALLBACK = "ppo"
SETTING_NAMES = sorted({name for each in ALGORITHMS.values() for name in each.settings.model_fields})
_DEFAULT_OPTIONS = {"reward": "difference"}


def _table(task: Task, given: dict[str, Any]) -> TrainTable:
    return train_table(task, tuned=given.get("tuned") is not False)


def _can_be_default(algo: str, task: Task, given: dict[str, Any]) -> bool:
    """False if it would ignore or refuse something of the user's that the fallback takes."""
    own = algorithm_named(algo).settings
    if given.keys() & ALGORITHMS[FALLBACK].settings.model_fields.keys() - own.model_fields.keys():
        return False
    if own.learns_from_rewards:
        return True
    if "reward" in task.model_fields_set or not learns_from_score(task):
        return False
    return has_rule_to_correct(task) if own.is_residual else True


def algorithm_name(task: Task, given: dict[str, Any]) -> str:
    """The algorithm that the user's settings ask for, or else the task's default."""
    if "algo" not in given:
        default = _table(task, given).algo
        return default if _can_be_default(default, task, given) else FALLBACK
    if given["algo"] != PRETRAINED:
        return given["algo"]
    name = task_file(task).pretrained_algo
    if name is None:
        raise InputError("This task's file names no pretrained_algo, so choose an algorithm.")
    return name


def _validated(algo: str, values: dict[str, Any]) -> Settings:
    kind = algorithm_named(algo).settings
    try:
        return kind.model_validate(values | {"algo": algo})
    except ValidationError as error:
        raise invalid("training", error, kind.model_fields) from None


def stored_settings(values: dict[str, Any]) -> Settings:
    """Records before version 4 hold the settings of all algorithms. Those of the others had no effect."""
    algo = values["algo"]
    own = algorithm_named(algo).settings.model_fields
    return _validated(algo, {name: value for name, value in values.items() if name in own})


def training_options(task: Task, tuned: bool = True) -> dict[str, Any]:
    """The task options with which an algorithm learns from rewards, unless the user gives others."""
    return _DEFAULT_OPTIONS | train_table(task, tuned).options


def _left_open(candidates: list[Changes], fixed: set[str]) -> list[Changes]:
    """Return the candidates without what the user has `fixed`. If that is all there is to one, none are tried."""
    left = [{name: value for name, value in each.items() if name not in fixed} for each in candidates]
    return left if all(left) else []


def tuned_for(task: Task, given: dict[str, Any], network: Any = None) -> tuple[Settings, dict[str, Any]]:
    """The settings for a task with the user's on top, and the task options that training uses by default."""
    table = _table(task, given)
    tables = table.by_algorithm
    for name in tables:
        if name not in ALGORITHMS:
            raise unknown("algorithm in the task's file", name, ALGORITHMS)
    algo = algorithm_name(task, given)
    defaults = tables.get(algorithm_named(algo).extends or "", {}) | tables.get(algo, {})
    if table.general and "race" in algorithm_named(algo).settings.model_fields:
        defaults = suited_to(task, network) | defaults
    fixed = given.keys() | (task.model_fields_set - {"objective"})
    defaults |= {name: _left_open(defaults[name], fixed) for name in ("race", "plays") if name in defaults}
    settings = _validated(algo, defaults | without_foreign(algo, given, ALGORITHMS))
    for changes in (*settings.entrants, *settings.plays):
        _validated(algo, settings.model_dump() | {name: changes[name] for name in changes.keys() - LEARNING_OPTIONS})
    if (extra := problem_of(task).extra_actions) and not settings.chooses_extra_actions:
        able = ", ".join(name for name, each in ALGORITHMS.items() if each.settings.chooses_extra_actions)
        raise InputError(f"{algo} cannot choose this task's extra actions ({', '.join(extra)}). These can: {able}.")
    return settings, training_options(task, settings.tuned) if settings.learns_from_rewards else {}
