"""Files that go with a task's class, such as its settings and its pretrained agent."""

import inspect
from pathlib import Path
from typing import NamedTuple

from d2d_env import InputError, Task
from d2d_env.task import BUILT_IN


class TaskPath(NamedTuple):
    path: Path
    owner: type[Task]
    """The class that it was made for: the task's own, or one that it extends."""


def find_task_path(task: Task, attribute: str, shipped: Path, suffix: str = "") -> TaskPath | None:
    """The path of the nearest class, among the task's own and those that it extends, that has one.

    A class names its path in the class variable `attribute`, relative to its module. A built-in task has the entry of
    the folder `shipped` that bears its id and `suffix`, if there is one.
    """
    for owner in type(task).__mro__:
        declared = vars(owner).get(attribute)
        if declared is not None:
            path = _folder_of(owner) / declared
            if not path.exists():
                raise InputError(f"{owner.__name__}.{attribute} names {path}, which does not exist.")
            return TaskPath(path, owner)
        for name, kind in BUILT_IN.items():
            path = shipped / f"{name}{suffix}"
            if kind is owner and path.exists():
                return TaskPath(path, kind)
    return None


def _folder_of(owner: type) -> Path:
    try:
        return Path(inspect.getfile(owner)).parent
    except (OSError, TypeError):  # A notebook's class has no file.
        return Path.cwd()
