"""One policy's results on a suite: a score for each task, and their aggregate."""

from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from d2d_baselines.levels import highest, observation_level, rank
from d2d_env.base.arrays import Array
from d2d_env.problem import problem_of
from d2d_env.task import BUILT_IN
from d2d_train.evaluation.intervals import Interval, mean_interval, paired_difference, widened
from d2d_train.suite.aggregate import Stratum, aggregate
from d2d_train.suite.definition import ONE, RULE, ZERO, References
from d2d_train.training.curves import Curve


class Estimate(BaseModel):
    """A mean, and the ends of its 95% confidence interval."""

    mean: float
    low: float
    high: float

    @property
    def interval(self) -> Interval:
        return Interval(self.mean, self.low, self.high)


class Lead(Estimate):
    """A mean difference on the same networks, with its median and the shares of networks won and tied."""

    median: float
    wins: float
    ties: float


class TaskScore(BaseModel):
    """One policy on one task."""

    score_name: str
    score: Estimate
    """In the task's own unit."""
    scaled: list[float]
    """For each training seed: 0 at `random`, and 1 at `central:gains=measured`."""
    lead: Lead
    """Over `local-rule`, in the task's own unit."""
    reads: str
    is_local: bool
    """It read no more than the task's observations."""
    messages: float | None
    """The mean per episode, if they can be counted."""
    remarks: list[str] = []
    curve: Curve | None = None
    """Its validation scores during training, if `d2d train` made it."""


class Row(BaseModel):
    """One policy on all tasks."""

    name: str
    score: Estimate | None
    """The aggregate. None unless the policy played every task, each with the same number of seeds."""
    tasks: dict[str, TaskScore]
    failures: dict[str, str] = {}
    """By task: why the policy could not play it."""

    @property
    def seeds(self) -> set[int]:
        """The numbers of training seeds that its tasks have."""
        return {len(each.scaled) for each in self.tasks.values()}

    @property
    def is_local(self) -> bool:
        return all(each.is_local for each in self.tasks.values())

    @property
    def reads(self) -> str:
        """The most that it read in any task. A task's own observations may hold a price."""
        if self.is_local:
            return min(highest(each.reads for each in self.tasks.values()), "own observations", key=rank)
        return highest(each.reads for each in self.tasks.values() if not each.is_local)

    @property
    def messages(self) -> float | None:
        """Per episode, as a mean over the tasks."""
        counts = [each.messages for each in self.tasks.values() if each.messages is not None]
        return float(np.mean(counts)) if len(counts) == len(self.tasks) else None


class Played(NamedTuple):
    """What a policy did on one task's test networks."""

    scores: Array
    """[seed, network]"""
    reads: str
    messages: float | None
    remarks: tuple[str, ...] = ()
    curve: Curve | None = None


def _task_score(name: str, played: Played, stratum: Stratum, rule: list[float]) -> TaskScore:
    task = BUILT_IN[name]()
    by_network = played.scores.mean(axis=0)
    of_seeds = mean_interval(played.scores.mean(axis=1)).half_width
    lead = paired_difference(by_network, rule)
    return TaskScore(
        score_name=problem_of(task).objective.name,
        score=Estimate(**widened(mean_interval(by_network), of_seeds)._asdict()),
        scaled=stratum.scaled().tolist(),
        lead=Lead(**lead._asdict() | widened(lead, of_seeds)._asdict()),
        reads=played.reads,
        is_local=0 <= rank(played.reads) <= rank(observation_level(task)),
        messages=played.messages,
        remarks=list(played.remarks),
        curve=played.curve,
    )


def row_of(name: str, played: dict[str, Played], failures: dict[str, str], references: References) -> Row:
    """`played` and `failures` are by task."""
    strata = []
    tasks = {}
    for task, each in played.items():
        controls = references.tasks[task]
        strata.append(Stratum(each.scores, np.array(controls[ZERO].scores), np.array(controls[ONE].scores)))
        tasks[task] = _task_score(task, each, strata[-1], controls[RULE].scores)
    row = Row(name=name, score=None, tasks=tasks, failures=failures)
    if not failures and len(row.seeds) == 1:  # A task with more seeds would count for more.
        row.score = Estimate(**aggregate(strata)._asdict())
    return row
