"""A simulator that is played through the compact interface."""

from typing import Any

import numpy as np
from gymnasium import spaces

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.features import BOUND
from d2d_env.model.roster import Roster
from d2d_env.sim.interface import Step
from d2d_env.sim.simulator import Simulator
from d2d_env.task import Task
from d2d_env.views.compact.menu import Menu


def _link_names(roster: Roster) -> list[str]:
    """A pair keeps its agent's name. The links of eNBs come first, and are numbered through."""
    names = [roster.agents[agent] for agent in roster.agent_of_row]
    return [f"cellular_{row}" if name.startswith("enb") else name for row, name in enumerate(names)]


class CompactSimulator(Simulator):
    """Every link is an agent. `observations` and `state()` stay the standard ones."""

    _ready = False
    """False while the base class measures the size of a user's observations."""

    def __init__(self, task: Task, num_networks: int = 1, **options: Any) -> None:
        super().__init__(task, num_networks, **options | {"credit_links": True})
        self.menu = Menu(self)
        self.agents = _link_names(self.roster)
        self._ready = True

    def observation_space(self, shape: tuple[int, ...]) -> spaces.Box:
        return spaces.Box(-BOUND, BOUND, shape, np.float32)

    def reset(self, seed: int | None = None, episode: int | None = None) -> Array:
        observations = super().reset(seed, episode)
        if not self._ready:
            return observations
        self._spans = np.array(self.spans)
        return self.menu.observe(observations)

    def request(self, actions: Array) -> tuple[Array, None]:
        self.check_running()
        self._check_choices(actions)
        return self.menu.request(actions, self._spans), None

    def _check_choices(self, actions: Array) -> None:
        last = self.menu.num_choices - 1
        if actions.dtype.kind != "f" and actions.min() >= 0 and actions.max() <= last:
            return
        with np.errstate(invalid="ignore"):
            valid = (actions >= 0) & (actions <= last) & (actions % 1 == 0)
        if valid.all():
            return
        network, row = np.argwhere(~valid)[0]
        place = f" in environment {network}" if len(actions) > 1 else ""
        raise InputError(
            f"The action of {self.agents[row]}{place} holds {actions[network, row]}; "
            f"it must hold whole numbers from 0 to {last}."
        )

    def take_turn(self, request: Array, agent: int) -> Array:
        return self.menu.observe(super().take_turn(request, agent))

    def play(self, request: Array, clipped: Array | None = None) -> Step:
        observations, *rest = super().play(request, clipped)
        return Step(self.menu.observe(observations), *rest)  # type: ignore[arg-type]
