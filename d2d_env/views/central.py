"""The Gymnasium view: one central agent decides for every link."""

import math
from typing import Any

import gymnasium

from d2d_env.base.arrays import Array
from d2d_env.registry import DEFAULT_TASK
from d2d_env.task import Task
from d2d_env.views.base import METADATA, View, checked_action
from d2d_env.views.gymnasium_rules import GymnasiumView


def central_spaces(view: View) -> tuple[gymnasium.spaces.Box, gymnasium.Space[Any]]:
    """The spaces of all rows together. Actions are flat, which is how SB3 wants them."""
    players = view.players
    shape = players.observation_shape(players.num_rows)
    return view.simulator.observation_space(shape), players.action_space(players.num_rows, flat=True)


def central_actions(view: View, actions: Any) -> Array:
    """[network, row, ...] from actions that are flat per network, or already in rows."""
    shape = (view.simulator.num_networks, view.players.num_rows, *view.players.action_shape)
    in_rows = getattr(actions, "shape", None) in (shape, shape[1:] if shape[0] == 1 else shape)
    flat = (shape[0], math.prod(shape[1:]))
    return checked_action(actions, shape if in_rows else flat, "the central agent").reshape(shape)


class CentralEnv(GymnasiumView, gymnasium.Env[Array, Any]):  # type: ignore[misc]
    """The reward is the mean of the agents' rewards."""

    metadata = METADATA

    def __init__(self, task: str | Task = DEFAULT_TASK, **options: Any) -> None:
        super().__init__(task, 1, **options)
        self.observation_space, self.action_space = central_spaces(self)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        observations = self._start(seed, options)
        return observations.reshape(self.observation_space.shape or ()), {"repairs": 0, "score": self.score}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        step = self.simulator.step(central_actions(self, action))
        self._show()
        info = {"repairs": int(step.repairs.sum()), "score": float(step.score[0])}
        if step.truncated:
            info |= {"episode_score": self.score} | self.metrics
        observation = step.observations.reshape(self.observation_space.shape or ())
        return observation, float(step.rewards.mean()), False, step.truncated, info

    def state(self) -> Array:
        return self.simulator.state()[0]
