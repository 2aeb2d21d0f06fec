"""The native Gymnasium vector view: the central agent on a batch of networks."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.registry import DEFAULT_TASK
from d2d_env.task import Task
from d2d_env.views.base import METADATA, View
from d2d_env.views.central import central_actions, central_spaces


class VectorEnv(View, gymnasium.vector.VectorEnv[Array, Array, Array]):
    """Environment i plays episode i of the seed, then i + num_envs, and so on. All episodes end together."""

    metadata = METADATA | {"autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}
    batch_options = (*View.batch_options, "threads")

    def __init__(self, task: str | Task = DEFAULT_TASK, num_envs: int = 1, **options: Any) -> None:
        super().__init__(task, num_envs, **options)
        self.num_envs = num_envs
        self.single_observation_space, self.single_action_space = central_spaces(self)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def _info(self, repairs: Array, score: Array) -> dict[str, Array]:
        present = np.ones(self.num_envs, bool)
        return {"repairs": repairs, "_repairs": present, "score": score, "_score": present.copy()}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError("The environments of a batch reset together: reset_mask must be true for all.")
        observations = self._start(seed, options)
        gymnasium.vector.VectorEnv.reset(self, seed=None if seed is None else int(seed))
        info = self._info(np.zeros(self.num_envs, np.int64), self.simulator.episode_score.copy())
        return observations.reshape(self.observation_space.shape or ()), info

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        simulator, never = self.simulator, np.zeros(self.num_envs, bool)
        if simulator.time >= simulator.horizon:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), never, never.copy(), info
        step = simulator.step(central_actions(self, actions))
        self._show()
        return (
            step.observations.reshape(self.observation_space.shape or ()),
            step.rewards.mean(axis=1),
            never,
            np.full(self.num_envs, step.truncated),
            self._info(step.repairs.sum(axis=1), step.score),
        )

    def state(self) -> Array:
        return self.simulator.state()

    def render(self) -> Any:
        if self.render_mode == "human":
            return self._frame(0)
        return tuple(self._frame(index) for index in range(self.num_envs))

    def close(self, **unused: Any) -> None:
        super().close()
        self.closed = True
