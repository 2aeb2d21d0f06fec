"""What to run: a task with its options, the networks, and the policies to compare."""

import sys
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from d2d_env import InputError, Task, stack_part
from d2d_env.base.errors import invalid, unknown
from d2d_env.files import read_network_file
from d2d_env.options import Count, PositiveCount, import_object
from d2d_env.registry import DEFAULT_TASK, tasks
from d2d_env.world.sources import checked_sources
from d2d_env.world.split import Drop
from d2d_train.evaluation.specs import import_source

_FILE_PREFIX = "network."
_LARGEST_SEED = 2**128
_MOST_SWEPT_VALUES = 1000
_LONGEST_NAME = 100


def holds_code(value: Any) -> bool:
    """Whether an option's value is a function, or a table or list with one. Files and tables show those by name."""
    if isinstance(value, dict):
        return any(map(holds_code, value.values()))
    return any(map(holds_code, value)) if isinstance(value, list | tuple) else callable(value)


def _task_class(text: str) -> type[Task]:
    """Return the class that an id names. After "module:" or "file.py:" comes a class, or an id that it registers."""
    source, _, name = text.rpartition(":")
    module = import_source(source) if source else None
    name = name.removeprefix("d2d/")
    if module is not None and (hasattr(sys.modules[module], name.partition(".")[0]) or name not in tasks()):
        kind = import_object(f"{module}:{name}")
    elif name in tasks():
        kind = tasks()[name]
    else:
        raise InputError(f"{unknown('task', text, tasks())} If a file of yours registers it, write FILE.py:{name}.")
    if not (isinstance(kind, type) and issubclass(kind, Task) and hasattr(kind, "problem")):
        raise InputError(f"{text!r} is not a subclass of d2d_env.Task that declares its `problem`.")
    return kind


class Scenario(BaseModel):
    """What `evaluate` plays. It holds the same as a scenario file, or as the arguments of `d2d evaluate`.

    Every argument is a keyword, and optional. A scenario cannot be changed: `changed` returns a copy.

    Attributes:
        task: A registered id such as "Overlay-v0". Your own may also be "module:Class", "file.py:Class", or
            "file.py:ID" with an id that the file registers.
        options: The task's options. `d2d list TASK` prints them.
        network: A file of your own gains or positions. Without one, the task draws random networks.
        network_options: How to read that file, such as `{"units": "db"}`.
        policies: SPECs, such as "iwf", "runs/agent" or "mine.py:MyPolicy". Empty means the task's usual ones.
        episodes: How many networks each policy plays, at most a million.
        seed: Picks the networks. Episode `i` is that of `env.reset(seed=seed, options={"episode": i})`.
        sweep: At most one option, with the values to play, such as `{"num_rbs": [4, 8]}`.
        reference: The SPEC that differences are taken to. None means the task's own, which is its paper's method.
        controls: Whether the controls, such as `local-rule` and `central`, play beside the named policies.
        names: By SPEC, what tables and figures call that policy.

    Raises:
        InputError: If an argument is unknown or out of range. The task's options are checked by `make_task`.

    Example:
        >>> scenario = Scenario(task="Overlay-v0", policies=["iwf"], sweep={"num_rbs": [4, 8]})
        >>> list(scenario.points())
        ['num_rbs=4', 'num_rbs=8']
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    task: str = DEFAULT_TASK
    options: dict[str, Any] = {}
    network: Path | None = None
    network_options: dict[str, Any] = {}
    policies: list[str] = []
    episodes: Annotated[PositiveCount, Field(le=10**6)] = 100
    seed: Annotated[Count, Field(le=_LARGEST_SEED)] = 0
    sweep: dict[str, list[Any]] = {}
    reference: str | None = None
    controls: bool = True
    names: dict[str, str] = {}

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
            if len(values) > _MOST_SWEPT_VALUES:
                raise InputError(f"give at most {_MOST_SWEPT_VALUES} values")
            if not values or len(set(map(str, values))) < len(values) or max(map(values.count, values)) > 1:
                raise InputError("give at least one value, and each value once")
        return sweep

    @field_validator("names")
    @classmethod
    def _short_names(cls, names: dict[str, str]) -> dict[str, str]:
        if not all(name.strip() and len(name) <= _LONGEST_NAME for name in names.values()):
            raise InputError(f"a name has 1 to {_LONGEST_NAME} characters")
        return names

    def changed(self, **fields: Any) -> Self:
        """Return a copy in which these arguments are replaced."""
        return type(self)(**dict(self) | fields)

    def with_settings(self, settings: dict[str, Any]) -> Self:
        """Return a copy with more task options. A key such as "network.unit" is an option of the network file."""
        of_file = {key: value for key, value in settings.items() if key.startswith(_FILE_PREFIX)}
        return self.changed(
            options=self.options | {key: value for key, value in settings.items() if key not in of_file},
            network_options=self.network_options | {key[len(_FILE_PREFIX) :]: each for key, each in of_file.items()},
        )

    def points(self) -> dict[str, Self]:
        """Return one scenario per swept value, by its label "key=value". Without a sweep, the only label is ""."""
        return {
            f"{key}={value}": self.changed(sweep={}).with_settings({key: value})
            for key, values in self.sweep.items()
            for value in values
        } or {"": self}

    def written_sweep(self) -> dict[str, list[Any]]:
        """Return `sweep` as files and tables show it, where a function stands by its name."""
        points = self.points().values()
        return {
            key: [
                point.make_task().model_dump(mode="json")[key] if holds_code(value) else value
                for value, point in zip(values, points, strict=True)
            ]
            for key, values in self.sweep.items()
        }

    def make_task(self) -> Task:
        """Return the task with its options checked. TOML has no null, so "none" stands for None where that fits."""
        kind = _task_class(self.task)
        optional = {name for name, field in kind.model_fields.items() if type(None) in get_args(field.annotation)}
        unset = {key: None for key, value in self.options.items() if key in optional and value in ("none", "None")}
        try:
            return kind.model_validate(self.options | unset)
        except ValidationError as error:
            raise invalid(self.task, error, kind.model_fields) from None

    def read_network(self) -> Any:
        """Return what to pass as an environment's `network=`: the file's drops, or None for random networks."""
        return self.chosen_part(self.read_whole_file())

    def read_whole_file(self) -> list[Drop] | None:
        """Return all drops of the network file, whatever `network.split` says, or None if there is no file."""
        if self.network is not None:
            options = {key: value for key, value in self.network_options.items() if key != "split"}
            return read_network_file(self.network, **options)
        if self.network_options:
            key = next(iter(self.network_options))
            raise InputError(f"{_FILE_PREFIX}{key} is an option of a network file, but none is given: add --network.")
        return None

    def chosen_part(self, drops: list[Drop] | None) -> list[Drop] | None:
        """Return the part of a file's drops that `network.split` names, as the task plays them."""
        return drops and stack_part(checked_sources(self.make_task(), drops), self.network_options.get("split", "all"))
