"""Scores and metrics: of one step, and of the episodes so far."""

import warnings

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.model.checks import checked_result
from d2d_env.model.measurements import Measurements
from d2d_env.model.network import Network
from d2d_env.problem import declaring_class, floors_of, metric_names_of, objective_of, outcome_metrics_of
from d2d_env.task import Task

_NEED_EVERY_LINK = ("max-min", "proportional-fair")


def check_objective(task: Task, network: Network, state: dict[str, Array]) -> None:
    """Refuse rate floors that could have no effect. `state` is that with which an episode starts."""
    floors = floors_of(task)
    is_cellular = network.layout.is_cellular
    if floors and floors.cellular and not is_cellular.any():
        raise InputError("cellular_rate_floor is set, but these networks have no cellular links: use d2d_rate_floor.")
    if floors and floors.d2d and is_cellular.all():
        raise InputError("d2d_rate_floor is set, but these networks have no D2D pairs: use cellular_rate_floor.")
    scores_episodes = state and declaring_class(task, "episode_score") is not Task
    if floors and scores_episodes and not objective_of(task).replaces_score:
        raise InputError(
            f"Rate floors hold in each step, but this task scores whole episodes by their {task.score_name}. Set an "
            'objective too, such as objective="sum-rate".'
        )
    if "active" in state and task.objective in _NEED_EVERY_LINK and objective_of(task).replaces_score:
        warnings.warn(
            f"Under objective={task.objective!r}, a link that has nothing to send counts with a rate of zero.",
            stacklevel=2,
        )


class Scoreboard:
    """An episode's figure is that of its last step or, if `averaged`, the time average over its steps."""

    def __init__(self, task: Task, averaged: bool) -> None:
        self.task = task
        self.objective = objective_of(task)
        self._averaged = averaged
        self._metrics_of = outcome_metrics_of(task)

    def start(self, opening: Measurements) -> None:
        """Until the first step, the figures are those of the opening allocation."""
        self._steps = 0
        self._score = self.objective.score(opening)
        self._score_sum = np.zeros(len(opening.batch))
        self._metrics = self._measure(opening)
        self._metric_sums = dict.fromkeys(self._metrics, self._score_sum.copy())

    def _measure(self, measured: Measurements) -> dict[str, Array]:
        if self._metrics_of is None:
            return {}
        shape = (len(measured.batch),)
        metrics = self._metrics_of(measured)
        for name in metrics.keys() - metric_names_of(self.task).keys():
            raise InputError(f"outcome_metrics gives {name!r}, which needs a heading in metric_names.")
        return {name: checked_result(f"The metric {name!r}", value, shape) for name, value in metrics.items()}

    def add(self, measured: Measurements) -> Array:
        """Count one step, and return its `score[network]`."""
        self._steps += 1
        self._score = self.objective.score(measured)
        self._score_sum += self._score
        if self._metrics_of is not None:
            self._metrics = self._measure(measured)
            self._metric_sums = {name: total + self._metrics[name] for name, total in self._metric_sums.items()}
        return self._score

    def _so_far(self, latest: Array, total: Array) -> Array:
        return total / self._steps if self._averaged and self._steps else latest

    def episode_score(self, state: dict[str, Array]) -> Array:
        score = self._so_far(self._score, self._score_sum)
        if not self.objective.replaces_score:
            score = self.task.episode_score(score, state)
        return np.array(score)

    def episode_metrics(self, state: dict[str, Array]) -> dict[str, Array]:
        of_outcomes = {name: self._so_far(value, self._metric_sums[name]) for name, value in self._metrics.items()}
        return {name: np.array(value) for name, value in (self.task.episode_metrics(state) | of_outcomes).items()}
