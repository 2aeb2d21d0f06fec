"""The PettingZoo AEC view."""

from typing import Any

import numpy as np
import pettingzoo

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.views.agents import AgentView
from d2d_env.views.base import METADATA


class AECEnv(AgentView, pettingzoo.AECEnv):
    """Agents take turns, and each observes the moves made before its own.

    Time passes and rewards are paid after the last agent's turn, so a cycle equals a Parallel step of the same actions.
    """

    metadata = METADATA | {"is_parallelizable": False}

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        self._observations = self.split(self._start(seed, options)[0])
        self.agents = list(self.possible_agents)
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        self.infos = self._infos(None)
        self.agent_selection = self.agents[0]
        self._skip_agent_selection = None
        num_rows = self.simulator.roster.rows.size
        self._request = np.zeros((1, num_rows, self.simulator.actions.width), np.float32)
        self._clipped = np.zeros((1, num_rows), bool)

    def observe(self, agent: str) -> Array:
        return self._observations[agent].copy()

    def step(self, action: Any) -> None:
        if not self.agents:
            raise InputError("No episode is running: call reset().")
        agent, simulator = self.agent_selection, self.simulator
        if self.truncations[agent]:
            self._was_dead_step(action)
            return
        own, rows = self._slices[agent], self._rows_of(agent, action)
        actions = np.zeros((*self._clipped.shape, *self._row_shape))
        actions[0, own] = rows
        request, clipped = simulator.request(actions)
        self._request[0, own] = request[0, own]
        self._clipped[0, own] = False if clipped is None else clipped[0, own]
        self._cumulative_rewards[agent] = 0.0
        turn = self.possible_agents.index(agent)
        if turn + 1 < len(self.agents):
            self._observations = self.split(simulator.take_turn(self._request, turn)[0])
            self._clear_rewards()
        else:
            step = simulator.play(self._request, self._clipped)
            self._observations, self.infos = self.split(step.observations[0]), self._infos(step)
            self.rewards = dict(zip(self.agents, step.rewards[0].tolist(), strict=True))
            self.truncations = dict.fromkeys(self.agents, step.truncated)
            self._accumulate_rewards()
            self._show()
        self.agent_selection = self.agents[(turn + 1) % len(self.agents)]
