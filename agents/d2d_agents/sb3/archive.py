"""A user's own Stable-Baselines3 .zip as a policy."""

import inspect
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file

from d2d_agents.sb3.normalisation import observation_statistics
from d2d_baselines.algorithm import observation_level
from d2d_env import InputError, Task
from d2d_env.base.arrays import Array

_UNUSED = dict.fromkeys(("lr_schedule", "learning_rate", "clip_range", "clip_range_vf", "exploration_schedule"))
"""Schedules are pickled code, which often fails in another version of Python."""


def _load(path: Path) -> tuple[Any, dict[str, Any]]:
    """The archive's policy, and the algorithm's attributes. Playing needs no algorithm, so any may have trained it."""
    with warnings.catch_warnings(record=True, action="always") as lost:
        try:
            data: Any
            weights: Any
            data, weights, _ = load_from_zip_file(path, device="cpu", custom_objects=_UNUSED)
            kind, arguments = data["policy_class"], dict(data["policy_kwargs"])
            if issubclass(kind, ActorCriticPolicy):
                arguments["use_sde"] = data["use_sde"]
            policy = kind(data["observation_space"], data["action_space"], lambda _: 0.0, **arguments)
            policy.load_state_dict(weights["policy"])
        except ModuleNotFoundError as error:
            raise InputError(
                f"Cannot load {path}: it needs the module {error.name}. Install it, or run in the folder that has it."
            ) from None
        except Exception as error:  # The archive's own code runs here, and may raise anything.
            cause = next((each.message for each in lost or () if "deserialize" in str(each.message)), error)
            text = " ".join(str(cause).split())[:200].rstrip(".")
            raise InputError(f"Cannot load {path} as a Stable-Baselines3 model: {text}.") from None
    if "action_masks" in inspect.signature(policy.predict).parameters:
        raise InputError(f"{path} was trained with action masks, which it does not hold. Play it from a policy class.")
    return policy, data


def _components(space: spaces.Space[Any]) -> list[Any]:
    """The range of each number in an action, whatever the action's shape."""
    if isinstance(space, spaces.Box):
        return list(zip(space.low.ravel().tolist(), space.high.ravel().tolist(), strict=True))
    if isinstance(space, spaces.MultiDiscrete):
        return space.nvec.ravel().tolist()
    return [int(space.n) if isinstance(space, spaces.Discrete) else space]


class ArchivePolicy:
    """A model trained on the central view, on `homogeneous=True` agents, or on `LinkVecEnv`; its spaces tell which.

    It plays its most likely action. SB3's format holds pickles, which run code as they load: load only files that you
    trust.
    """

    reads = "own observations"

    def __init__(self, path: Path) -> None:
        self.path, (self.policy, data) = path, _load(path)
        self._statistics, self._remarks = observation_statistics(path, data)

    def remarks(self, task: Task, drops: Sequence[Any] | None) -> list[str]:
        """Sentences to show beside its score."""
        return list(self._remarks)

    def reset(self, env: Any) -> None:
        self._env = env = env.unwrapped
        self._memory: Any = None
        agents, rows_per_agent = env.possible_agents, env.players.sizes
        num_rows, *row = env.join({agent: np.zeros(env.observation_space(agent).shape) for agent in agents}).shape
        most_rows, seen, acts = int(rows_per_agent.max()), self.policy.observation_space.shape, self.policy.action_space
        widest = _components(env.action_space(agents[rows_per_agent.argmax()]))
        for rows in (1, most_rows, num_rows):
            shapes = [(rows, *row), (rows * math.prod(row),), tuple(row) if rows == 1 else ()]
            if seen in shapes and _components(acts) == widest[: len(widest) // most_rows] * rows:
                self._group = rows
                self.reads = "all observations" if rows > most_rows else observation_level(env.task)
                return
        raise InputError(
            f"{self.path} takes observations of the shape {seen} and gives {' '.join(str(acts).split())[:80]}, "
            "which fits no view of this environment. Set the sizes, actions= and interface= that it was trained with."
        )

    def act(self, observations: dict[str, Array]) -> dict[str, Array]:
        env = self._env
        rows, roster = env.join(observations), env.simulator.roster
        slot = np.arange(len(rows))
        if 1 < self._group < len(rows):
            slot = roster.agent_of_row * self._group + slot - roster.starts[roster.agent_of_row]
        padded = np.zeros(((slot[-1] // self._group + 1) * self._group, *rows.shape[1:]), np.float32)
        padded[slot] = rows
        inputs: Any = padded.reshape(-1, *self.policy.observation_space.shape)
        if self._statistics is not None:
            inputs = self._statistics.normalize_obs(inputs)
        starts = np.full(len(inputs), self._memory is None)
        actions, self._memory = self.policy.predict(inputs, self._memory, starts, deterministic=True)
        by_agent = env.split(actions.reshape(len(padded), -1)[slot])
        return {agent: action.reshape(env.action_space(agent).shape) for agent, action in by_agent.items()}
