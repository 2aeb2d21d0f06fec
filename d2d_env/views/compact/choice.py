"""Which menu a task gets: the one that it declares, or a wide one that suits any objective."""

import dataclasses

from d2d_env.model.rate import CAPACITY, RateModel
from d2d_env.options import Compact, is_common_option
from d2d_env.problem import changed_objective, declaring_class, rate_model_of
from d2d_env.task import BUILT_IN_PROBLEMS, Task

WIDE_OFFSETS_DB = (0.0, -6.0, -12.0, -18.0, -24.0, -30.0, -36.0, -42.0, -48.0)
_SCORING_METHODS = frozenset({"score", "episode_score", "rate_model"})


def _is_built_in(kind: type) -> bool:
    return any(kind in task.__mro__ for task in BUILT_IN_PROBLEMS.values())


def _suits_the_objective(task: Task) -> bool:
    """Whether `task.compact` was written for the objective that the task now has."""
    lineage = type(task).__mro__
    author = declaring_class(task, "compact")
    heirs = lineage[: lineage.index(author)]
    if any(_SCORING_METHODS & vars(heir).keys() for heir in heirs if not _is_built_in(heir)):
        return False
    if not _is_built_in(author):
        return True
    if task.objective in task.own_objectives:  # A built-in menu serves all objectives of its task's own.
        task = task.model_copy(update={"objective": task.own_objectives[0]})
    return changed_objective(task) is None


def compact_of(task: Task) -> Compact:
    """The `Compact` in force, as the `menu=` option says.

    The wide one replaces what depends on the objective: the powers. It keeps how the task's own features are read.
    """
    menu = task.menu if is_common_option(type(task), "menu") else "auto"
    if menu == "task" or (menu == "auto" and _suits_the_objective(task)):
        return task.compact
    return dataclasses.replace(task.compact, reference="limit", offsets_db=WIDE_OFFSETS_DB, ceiling=None)


def menu_rate_model(task: Task) -> RateModel:
    """The task's rate model. The menus of built-in tasks use Shannon's capacity until a user names another."""
    model = rate_model_of(task)
    is_as_shipped = _is_built_in(declaring_class(task, "rate_model")) and model == task.rate_model()
    return CAPACITY if is_as_shipped else model
