"""The PettingZoo Parallel view."""

from typing import Any

import pettingzoo

from d2d_env.base.arrays import Array
from d2d_env.views.agents import AgentView
from d2d_env.views.base import METADATA

Infos = dict[str, dict[str, Any]]


class ParallelEnv(AgentView, pettingzoo.ParallelEnv):
    """All agents move at once."""

    metadata = METADATA

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Array], Infos]:
        """Start episode 0 of `seed`, or without a seed the next episode. `options={"episode": i}` picks one."""
        observations = self._start(seed, options)
        self.agents = list(self.possible_agents)
        self._flags = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, True)
        return self.split(observations[0]), self._infos(None)

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Array], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        self.simulator.check_running()
        step = self.simulator.step(self._gather(actions))
        agents = self.possible_agents
        if step.truncated:
            self.agents = []
        self._show()
        return (
            self.split(step.observations[0]),
            dict(zip(agents, step.rewards[0].tolist(), strict=True)),
            self._flags[False].copy(),
            self._flags[step.truncated].copy(),
            self._infos(step),
        )
