"""The SB3 view: every link of every network is one SB3 environment, so all agents share one policy."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from d2d_env import Task
from d2d_env.base.arrays import Array
from d2d_env.registry import DEFAULT_TASK, make_task
from d2d_env.views.base import checked_action
from d2d_env.views.players import Players, make_simulator


class LinkVecEnv(VecEnv):
    """Observations are `[rb, feature]`, and actions are one row of an agent's action.

    A link gets its agent's reward; under `reward="difference"`, its own marginal contribution. Episodes come from the
    training stream, which evaluation never sees, unless `training=False`.
    """

    render_mode = None

    def __init__(
        self,
        task: str | Task = DEFAULT_TASK,
        num_networks: int = 8,
        network: Any = None,
        threads: int | None = None,
        training: bool = True,
        **options: Any,
    ) -> None:
        task = make_task(task, **options)
        self.simulator = simulator = make_simulator(
            task, num_networks, network=network, threads=threads, training=training, credit_links=True
        )
        players = Players(simulator)
        self._row_shape = players.row_shape
        self._seed: int | None = None
        self.first_episode: int | None = None
        """Set this to start the next `reset` at another episode."""
        action_space: spaces.Space[Any] = players.action_space(1, flat=True)
        super().__init__(
            num_networks * simulator.roster.rows.size, simulator.observation_space(self._row_shape), action_space
        )
        self._no_infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._seed = seed
        return [seed] * self.num_envs

    def reset(self) -> Array:
        observations = self.simulator.reset(self._seed, self.first_episode)
        self._seed = self.first_episode = None
        self._returns = np.zeros(self.num_envs)
        return observations.reshape(self.num_envs, *self._row_shape)

    def step_async(self, actions: Array) -> None:
        shape = self.action_space.shape or ()
        actions = checked_action(actions, (self.num_envs, *shape), "the links")
        self._actions = actions.reshape(self.simulator.num_networks, -1, *shape)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        step = self.simulator.step(self._actions)
        observations, rewards = step.observations.reshape(self.num_envs, *self._row_shape), step.rewards.reshape(-1)
        self._returns += rewards
        infos = list(self._no_infos)
        if step.truncated:
            scores = self.simulator.episode_score.repeat(self.simulator.roster.rows.size).tolist()
            infos = [
                {
                    "terminal_observation": last,
                    "TimeLimit.truncated": True,
                    "score": score,
                    "episode": {"r": total, "l": self.simulator.time},
                }
                for last, score, total in zip(observations, scores, self._returns.tolist(), strict=True)
            ]
            observations = self.reset()
        return observations, rewards.astype(np.float32), np.full(self.num_envs, step.truncated), infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        """Calls the method once, since the links share one simulator."""
        result = getattr(self, method_name)(*method_args, **method_kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
