"""Who the agents are and what shapes their values have, which depends on the interface."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from d2d_env.sim.simulator import Simulator
from d2d_env.task import Task
from d2d_env.views.compact.simulator import CompactSimulator


def make_simulator(task: Task, num_networks: int, **options: Any) -> Simulator:
    """A simulator that is played through the task's `interface`."""
    return (CompactSimulator if task.interface == "compact" else Simulator)(task, num_networks, **options)


class Players:
    """Receivers under the standard interface, and links under the compact one."""

    def __init__(self, simulator: Simulator) -> None:
        roster = simulator.roster
        self._actions = simulator.actions
        self.agents = roster.agents
        self.starts = roster.starts
        self._num_choices = 0
        self.row_shape: tuple[int, ...] = (simulator.num_rbs, simulator.num_features)
        """Of one link's observation."""
        self.action_shape: tuple[int, ...] = () if self._actions.discrete else (self._actions.width,)
        """Of one link's action."""
        if isinstance(simulator, CompactSimulator):
            self.agents = simulator.agents
            self.starts = np.arange(roster.rows.size + 1)
            self.row_shape = (len(simulator.menu.features),)
            self.action_shape = ()
            self._num_choices = simulator.menu.num_choices
        self.compact = self._num_choices > 0
        self.flat = self.compact or simulator.task.homogeneous
        """All agents have one flat space."""
        self.num_rows, self.sizes = roster.rows.size, np.diff(self.starts)
        self.agent_of_row = np.arange(len(self.agents)).repeat(self.sizes)
        bounds = self.starts.tolist()
        self.slices = dict(zip(self.agents, map(slice, bounds, bounds[1:]), strict=True))

    def observation_shape(self, num_rows: int) -> tuple[int, ...]:
        return (num_rows * math.prod(self.row_shape),) if self.flat else (num_rows, *self.row_shape)

    def action_space(self, num_rows: int, flat: bool) -> spaces.Space[Any]:
        if not self.compact:
            return self._actions.space(num_rows, flat)
        choices = self._num_choices
        return spaces.MultiDiscrete([choices] * num_rows) if num_rows > 1 else spaces.Discrete(choices)
