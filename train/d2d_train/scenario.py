"""What to run: a task with its options, the networks, and the policies to compare."""

from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from d2d_env import InputError, Task
from d2d_env.base.errors import invalid, unknown
from d2d_env.files import read_network_file
from d2d_env.options import Count, PositiveCount, import_object
from d2d_env.registry import DEFAULT_TASK, tasks

_FILE_PREFIX = "network."


class Scenario(BaseModel):
    """The contents of a scenario file, or of the command line."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    task: str = DEFAULT_TASK
    """A registered name, or module:Class."""
    options: dict[str, Any] = {}
    network: Path | None = None
    network_options: dict[str, Any] = {}
    policies: list[str] = []
    """Empty means the task's usual ones."""
    episodes: Annotated[PositiveCount, Field(le=10**6)] = 100
    seed: Count = 0
    sweep: dict[str, list[Any]] = {}
    """At most one option, with the values to try."""

    def __init__(self, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise invalid("scenario", error, type(self).model_fields) from None

    @field_validator("sweep")
    @classmethod
    def _one_option(cls, sweep: dict[str, list[Any]]) -> dict[str, list[Any]]:
        if len(sweep) > 1:
            raise InputError("sweep one option at a time")
        for values in sweep.values():
            if not values or any(values.count(value) > 1 for value in values):
                raise InputError("give at least one value, and each value once")
        return sweep

    def changed(self, **fields: Any) -> Self:
        return type(self)(**dict(self) | fields)

    def with_settings(self, settings: dict[str, Any]) -> Self:
        """A copy with more task options. A key such as "network.unit" is an option of the network file."""
        of_file = {key: value for key, value in settings.items() if key.startswith(_FILE_PREFIX)}
        return self.changed(
            options=self.options | {key: value for key, value in settings.items() if key not in of_file},
            network_options=self.network_options | {key[len(_FILE_PREFIX) :]: each for key, each in of_file.items()},
        )

    def points(self) -> dict[str, Self]:
        """One scenario per swept value, labelled "key=value". Without a sweep, this one, labelled ""."""
        return {
            f"{key}={value}": self.changed(sweep={}).with_settings({key: value})
            for key, values in self.sweep.items()
            for value in values
        } or {"": self}

    def make_task(self) -> Task:
        """The task with checked options. TOML has no null, so "none" stands for None where an option admits it."""
        known = tasks()
        kind = import_object(self.task) if ":" in self.task else known.get(self.task.removeprefix("d2d/"))
        if kind is None:
            raise unknown("task", self.task, known)
        if not (isinstance(kind, type) and issubclass(kind, Task) and hasattr(kind, "problem")):
            raise InputError(f"{self.task!r} is not a subclass of d2d_env.Task that declares its `problem`.")
        optional = {name for name, field in kind.model_fields.items() if type(None) in get_args(field.annotation)}
        unset = {key: None for key, value in self.options.items() if key in optional and value in ("none", "None")}
        try:
            return kind.model_validate(self.options | unset)
        except ValidationError as error:
            raise invalid(self.task, error, kind.model_fields) from None

    def read_network(self) -> Any:
        """What to pass as an environment's `network=`: the file's contents, or None for the task's random drops."""
        if self.network is not None:
            return read_network_file(self.network, **self.network_options)
        for key in self.network_options:
            raise InputError(f"{_FILE_PREFIX}{key} is an option of a network file, but none is given: add --network.")
        return None
