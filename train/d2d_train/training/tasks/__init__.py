"""One TOML file per task, with its training settings and its leaderboard rows. See docs/training-reference.md."""

import tomllib
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from d2d_agents.task_files import find_task_path
from d2d_baselines.objective_record import ObjectiveRecord
from d2d_env import InputError, Task
from d2d_env.base.errors import invalid
from d2d_env.files.text import read_text
from d2d_env.problem import problem_of

SHIPPED = Path(__file__).parent
GENERAL = SHIPPED / "general.toml"


class TrainTable(BaseModel):
    """The table `[train]`. Any further table in it holds the settings of the algorithm that it is named after."""

    model_config = ConfigDict(frozen=True, extra="allow")
    __pydantic_extra__: dict[str, dict[str, Any]] = Field(init=False)

    algo: str = "ppo"
    """The default algorithm."""
    general: bool = False
    """Whether these settings go on top of the general ones, and not on top of the algorithms' defaults."""
    options: dict[str, Any] = {}
    """Task options for the algorithms that learn from rewards."""

    @model_validator(mode="before")
    @classmethod
    def _settings_are_in_tables(cls, given: Any) -> Any:
        for name, value in given.items() if isinstance(given, dict) else ():
            if name not in ("algo", "general") and not isinstance(value, dict):
                raise InputError(f"{name} belongs in the table of an algorithm, such as [train.ppo]")
        return given

    @property
    def by_algorithm(self) -> dict[str, dict[str, Any]]:
        return self.__pydantic_extra__


class TaskFile(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    version: Literal[1] = 1
    pretrained_algo: str | None = None
    """The algorithm that made the task's pretrained agent."""
    train: TrainTable = TrainTable()
    leaderboard: dict[str, Any] = {}


def read_task_file(path: Path) -> TaskFile:
    try:
        return TaskFile(**tomllib.loads(read_text(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    except ValidationError as error:
        raise invalid(str(path), error, TaskFile.model_fields) from None


def task_file(task: Task) -> TaskFile:
    """The file of the task's class, or of the nearest class that it extends. Without one, it is empty."""
    found = find_task_path(task, "settings_file", SHIPPED, ".toml")
    return read_task_file(found.path) if found else TaskFile()


def _state_and_actions(task: Task) -> tuple[object, ...]:
    """Return what a subclass can change about a problem besides its objective, apart from options and the channel."""
    problem = problem_of(task)
    authors = [problem.hooks.get(name) for name in ("start_state", "advance_state")]
    return *authors, problem.extra_actions, problem.power_cap is None


def tuned_table(task: Task) -> TrainTable | None:
    """Return the task's own settings, unless it has none or its problem is not the one that they were tuned for."""
    found = find_task_path(task, "settings_file", SHIPPED, ".toml")
    if found is None:
        return None
    tuned_for = found.owner.model_construct()
    if ObjectiveRecord.of(tuned_for).difference(task) or _state_and_actions(tuned_for) != _state_and_actions(task):
        return None
    file = read_task_file(found.path)
    return file.train if "train" in file.model_fields_set else None


def train_table(task: Task, tuned: bool = True) -> TrainTable:
    """Return the task's own settings if it has any and `tuned` is true, and otherwise the general ones."""
    own = tuned_table(task) if tuned else None
    if own is not None and not own.general:
        return own
    general = read_task_file(GENERAL).train
    if own is None:
        return general
    names = general.by_algorithm | own.by_algorithm
    tables = {name: general.by_algorithm.get(name, {}) | own.by_algorithm.get(name, {}) for name in names}
    return TrainTable(algo=own.algo, general=True, options=general.options | own.options, **tables)
