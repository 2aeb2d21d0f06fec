"""The score's name in a task with an `objective` option."""

from typing import Any


def by_objective(default: str, **names: str) -> Any:
    """A `score_name` that follows the option. Unlike a property, it is also a text when read from the class."""

    class ScoreName:
        def __get__(self, task: Any, owner: type) -> str:
            return default if task is None else names.get(task.objective, default)

    return ScoreName()
