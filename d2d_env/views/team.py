"""The team view: all agents in one Gymnasium environment, with a tuple entry each. This is EPyMARL's interface."""

import warnings
from typing import Any

import gymnasium
from gymnasium import spaces

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.registry import DEFAULT_TASK
from d2d_env.task import Task
from d2d_env.views.base import METADATA, checked_action
from d2d_env.views.gymnasium_rules import GymnasiumView

Observations = tuple[Array, ...]
_FOR_TRAINING: dict[str, Any] = {"interface": "compact", "reward": "score", "training": True}
"""The defaults. QMIX and VDN maximise the sum of all rewards, which follows the score only under `reward="score"`."""


class TeamEnv(GymnasiumView, gymnasium.Env[Observations, Any]):  # type: ignore[misc]
    """Every link is an agent with one `Discrete` action. The reward is a list, and every info holds only numbers."""

    metadata = METADATA

    def __init__(self, task: str | Task = DEFAULT_TASK, **options: Any) -> None:
        super().__init__(task, 1, **_FOR_TRAINING | options)
        if not self.players.compact:
            raise InputError('A team plays through interface="compact". For the standard one, use parallel_env.')
        self.n_agents = self.players.num_rows
        links = range(self.n_agents)
        self.observation_space = spaces.Tuple([self.simulator.observation_space(self.players.row_shape) for _ in links])
        self.action_space = spaces.Tuple([self.players.action_space(1, flat=True) for _ in links])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        if 0 < self.simulator.time < self.max_cycles:
            warnings.warn(
                f"An episode was cut off after {self.simulator.time} of its {self.max_cycles} steps, and has no score. "
                f"In EPyMARL, set env_args.time_limit={self.max_cycles}.",
                stacklevel=2,
            )
        return tuple(self._start(seed, options)[0]), {}

    def step(self, action: Any) -> tuple[Observations, Any, bool, bool, dict[str, Any]]:
        """The last info has the `episode_score` and the task's metrics. EPyMARL logs the mean of each entry."""
        step = self.simulator.step(checked_action(action, (self.n_agents,), "the team")[None])
        self._show()
        info: dict[str, Any] = {}
        if step.truncated:
            # With `episode_limit`, EPyMARL treats the end as a truncation, and bootstraps from the last observation.
            info = {"episode_score": self.score, "episode_limit": True} | self.metrics
        return tuple(step.observations[0]), step.rewards[0].tolist(), False, step.truncated, info
