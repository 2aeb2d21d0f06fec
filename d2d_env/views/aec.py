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
    Under the compact interface an eNB moves when its last link has chosen, and later agents' offers follow each move.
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
        shape = (1, self.players.num_rows)
        self._actions = np.zeros((*shape, *self._row_shape))
        self._request = np.zeros((*shape, self.simulator.actions.width), np.float32)
        self._clipped = np.zeros(shape, bool)

    def observe(self, agent: str) -> Array:
        return self._observations[agent].copy()

    def step(self, action: Any) -> None:
        if not self.agents:
            raise InputError("No episode is running: call reset().")
        agent = self.agent_selection
        simulator = self.simulator
        if self.truncations[agent]:
            self._was_dead_step(action)
            return
        own = self._slices[agent]
        rows = self._rows_of(agent, action)
        actions = self._actions.copy()
        actions[0, own] = rows
        request, clipped = simulator.request(actions)
        self._actions = actions
        receiver = simulator.roster.agent_of_row[own.start]
        family = simulator.roster.slices[receiver]
        self._request[0, family] = request[0, family]
        self._clipped[0, family] = False if clipped is None else clipped[0, family]
        self._cumulative_rewards[agent] = 0.0
        turn = int(self.players.agent_of_row[own.start])
        if turn + 1 < len(self.agents):
            if own.stop == family.stop:
                self._observations = self.split(simulator.take_turn(self._request, receiver)[0])
            self._clear_rewards()
        else:
            step = simulator.play(self._request, self._clipped)
            self._observations, self.infos = self.split(step.observations[0]), self._infos(step)
            self.rewards = dict(zip(self.agents, step.rewards[0].tolist(), strict=True))
            self.truncations = dict.fromkeys(self.agents, step.truncated)
            self._accumulate_rewards()
            self._show()
        self.agent_selection = self.agents[(turn + 1) % len(self.agents)]
