"""A user's own Stable-Baselines3 .zip as a policy."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3 import DQN, PPO, SAC, TD3

from d2d_env import InputError
from d2d_env.base.arrays import Array
from d2d_env.views.central import central_spaces

_BY_POLICY_MODULE: dict[str, Any] = {"dqn": DQN, "sac": SAC, "td3": TD3}


def _load(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            module = json.loads(archive.read("data"))["policy_class"]["__module__"]
        algorithm = next((kind for name, kind in _BY_POLICY_MODULE.items() if name in module.split(".")), PPO)
        return algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1, "n_envs": 1, "seed": None})
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, ImportError, zipfile.BadZipFile) as error:
        raise InputError(
            f"Cannot load {path} as a Stable-Baselines3 model: {' '.join(str(error).split())[:200]}."
        ) from None


class ArchivePolicy:
    """A model trained on the central view, on `homogeneous=True` agents, or on `LinkVecEnv`; its spaces tell which.

    SB3's format holds pickles, which run code as they load. Load only files that you trust.
    """

    reads = "own observations"

    def __init__(self, path: Path) -> None:
        self.path, self.model = path, _load(path)

    def reset(self, env: Any) -> None:
        self._env = env = env.unwrapped
        simulator = env.simulator
        row = (simulator.num_rbs, simulator.num_features)
        num_rows, most_rows = simulator.roster.rows.size, int(np.diff(simulator.roster.starts).max())
        size = row[0] * row[1]
        views = [(1, row), (most_rows, (most_rows * size,)), (most_rows, (most_rows, *row))]
        views += [(num_rows, central_spaces(simulator)[0].shape), (num_rows, (num_rows * size,))]
        seen, acts = self.model.observation_space.shape, self.model.action_space
        for rows, shape in views:
            if seen == shape and acts in (simulator.actions.space(rows, flat=True), simulator.actions.space(rows)):
                self._group = rows
                self.reads = "all observations" if rows > most_rows else "own observations"
                return
        raise InputError(
            f"{self.path} takes observations of the shape {seen} and gives {' '.join(str(acts).split())[:80]}, "
            "which fits no view of this environment. Set the sizes and actions= that it was trained with."
        )

    def act(self, observations: dict[str, Array]) -> dict[str, Array]:
        rows, roster = self._env.join(observations), self._env.simulator.roster
        slot = np.arange(len(rows))
        if 1 < self._group < len(rows):
            slot = roster.agent_of_row * self._group + slot - roster.starts[roster.agent_of_row]
        padded = np.zeros(((slot[-1] // self._group + 1) * self._group, *rows.shape[1:]), np.float32)
        padded[slot] = rows
        actions, _ = self.model.predict(padded.reshape(-1, *self.model.observation_space.shape), deterministic=True)
        by_row = actions.reshape(len(padded), -1)[slot]
        return self._env.split(by_row[:, 0] if self._env.simulator.actions.discrete else by_row)
