"""A rule together with its constants, so that an agent which builds on it is not changed by a later refit."""

from collections.abc import Iterable, Iterator
from typing import Self

from pydantic import BaseModel, ConfigDict

from d2d_baselines.algorithm import LOCAL_RULE, VARIANTS, Algorithm
from d2d_baselines.catalog import make, specialised
from d2d_baselines.params import Fit, Tuning
from d2d_baselines.stage import Stage
from d2d_env import InputError, Task

Constant = bool | int | float | str | None


class PinnedRule(BaseModel):
    """The name's variant for the task's `problem`, whatever its objective. Failing that, its general variant."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = LOCAL_RULE
    tables: dict[str, dict[str, Constant]] = {}
    """The options by `Fit.name`, since a rule may have several tables. A table that is missing is as installed."""
    searches: tuple[Tuning, ...] | None = None
    """The searches that found those options, for an agent's budget. None if they were not recorded."""

    @classmethod
    def installed(cls, tasks: Iterable[Task], name: str = LOCAL_RULE, fit: Fit | None = None) -> Self:
        """The rule as it now plays these tasks, or with the constants of `fit`."""
        tables = {}
        searches = {}
        for task in tasks:
            stage = _stage(name, task, fit)
            table = _table_of(_stage(name, task))
            tables[table] = {key: value for key, value in stage.options.items() if isinstance(value, Constant)}
            searches[table] = stage.fit.tuning if stage.fit else None
        return cls(name=name, tables=tables, searches=tuple(filter(None, searches.values())))

    def after(self, search: Tuning | None) -> Self:
        """Return the same rule, with one more search behind it."""
        return self.model_copy(update={"searches": tuple(filter(None, [*(self.searches or ()), search]))})

    def stage(self, task: Task) -> Stage:
        """`stage.follow(seen)` plays it."""
        installed = _stage(self.name, task)
        for stage in (installed, *_of_sibling_tasks(installed.algorithm, task)):
            if (table := _table_of(stage)) in self.tables:
                return Stage(stage.algorithm, {}).for_task(task, Fit(self.tables[table], name=table))
        return installed


def _of_sibling_tasks(algorithm: Algorithm, task: Task) -> Iterator[Stage]:
    """A hard task and its parent have one problem, but a rule each. An agent keeps its own rule in both."""
    for each in VARIANTS[algorithm.name]:
        if each.params and task.problem in (each.problems or ()) and each.moving == algorithm.moving:
            yield Stage(each, {}, each.params.fit_for(task))


def _table_of(stage: Stage) -> str:
    return stage.fit.name if stage.fit else stage.algorithm.function.__name__


def _stage(name: str, task: Task, fit: Fit | None = None) -> Stage:
    standard = task.model_copy(update={"observation": None})
    policy = specialised(name, standard, fit) or make(name, standard, fit)
    if policy.stages[0].algorithm.kind != "rule":
        raise InputError(
            f"This task's {name} is not a @rule on observations, so it cannot be the base of a residual policy."
        )
    return policy.stages[0]
