"""Task names, here and in the PettingZoo and Gymnasium registries."""

import pickle
import warnings
from typing import Any, Self

import gymnasium
import pettingzoo
from pydantic import ValidationError

from d2d_env.base.errors import InputError, invalid, unknown
from d2d_env.task import BUILT_IN, Task
from d2d_env.tasks.hard import HARD

DEFAULT_TASK = "Multicell-v0"
_TASKS: dict[str, type[Task]] = {}


class _Id(str):
    """A task's id that takes its class along when it is pickled, since a spawned worker has not registered it."""

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _arrived, (str(self), cloudpickle.dumps(_TASKS[self]))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def _arrived(name: str, pickled: bytes) -> _Id:
    task = pickle.loads(pickled)  # Importing its module may register it.
    if name not in _TASKS:
        register(name, task)
    return _Id(name)


def _announce(name: str) -> None:
    """The other registries hold only the name, so they follow a replacement."""
    identity = f"d2d/{name}"
    named = {"task": name if name in BUILT_IN else _Id(name)}
    gymnasium.register(
        identity, "d2d_env.views.central:CentralEnv", vector_entry_point="d2d_env.views.vector:VectorEnv", kwargs=named
    )
    # Gymnasium's checker takes one reward, and a team gets a list of them.
    gymnasium.register(f"d2d-team/{name}", "d2d_env.views.team:TeamEnv", kwargs=named, disable_env_checker=True)
    if hasattr(pettingzoo, "register"):  # Version 1.26 has no registry.
        pettingzoo.register("parallel", identity, "d2d_env.views.parallel:ParallelEnv", kwargs=named)
        pettingzoo.register("aec", identity, "d2d_env.views.aec:AECEnv", kwargs=named)


def register(name: str, task: type[Task]) -> None:
    """Make a task available by name here, and as "d2d/" + `name` in Gymnasium's and PettingZoo's registries.

    A name of your own may be registered again, as happens when a notebook's cell is run again. That gives a warning.

    Args:
        name: The task's id, such as "Coverage-v0".
        task: A subclass of `Task` that has a `problem`.

    Raises:
        InputError: If `task` is not such a class, or `name` is that of a built-in task. The ids of the hard tasks
            may be taken, with a warning, because users may have had them first.
    """
    if not (isinstance(task, type) and issubclass(task, Task) and hasattr(task, "problem")):
        raise InputError(f"A task must be a subclass of d2d_env.Task that declares its `problem`, not {task!r}.")
    if name not in _TASKS:
        _announce(name)
    elif _TASKS[name] is not task:
        if name in BUILT_IN and BUILT_IN[name] in HARD:
            del BUILT_IN[name]
            with warnings.catch_warnings(action="ignore"):  # Of the other registries' replaced entries.
                _announce(name)
        if name in BUILT_IN:
            raise InputError(f"A task named {name!r} is already registered, and is built in: choose another name.")
        warnings.warn(f"The task {name!r} is replaced by its new definition.", stacklevel=2)
    _TASKS[name] = task


def tasks() -> dict[str, type[Task]]:
    """The registered tasks, by name."""
    return dict(_TASKS)


def make_task(task: str | Task = DEFAULT_TASK, /, **options: Any) -> Task:
    """A task with checked options, from its name or from another instance."""
    inherited: set[str] = set()
    if isinstance(task, Task):
        inherited = task.model_fields_set - options.keys()
        kind = type(task)
        name = type(task).__name__
        options = {key: getattr(task, key) for key in task.model_fields_set} | options
    else:
        name = str(task).removeprefix("d2d/")
        if name not in _TASKS:
            raise unknown("task", task, _TASKS)
        kind = _TASKS[name]
    try:
        return kind.model_validate(options, context=inherited)
    except ValidationError as error:
        raise invalid(name, error, kind.model_fields) from None
